"""Private. The one way from a limit state to β and its slopes."""
