"""Private. Bytes to text to tables. Nothing here knows what a study is."""
