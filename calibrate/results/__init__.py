"""Private. What an analysis found, as frozen records, and their JSON format."""
