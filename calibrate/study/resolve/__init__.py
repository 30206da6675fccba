"""Private. What each input means. Nothing outside this folder decides that."""
