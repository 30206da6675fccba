"""Private. A result as figures."""
