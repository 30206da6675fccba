"""Private. A result as tables and sentences, in no particular format."""
