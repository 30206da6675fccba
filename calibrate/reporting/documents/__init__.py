"""Private. Tables and figures as files and terminal text."""
