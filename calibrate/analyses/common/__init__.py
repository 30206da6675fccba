"""Private. What the commands share: a case's structures and targets, and the parts of a run's record."""
