"""Private. From resolved inputs to formulas, to the case of each run, and to its population."""
