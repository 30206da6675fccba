"""Private. A study as it is written: its text, its keys and their schema, and the shipped library."""
