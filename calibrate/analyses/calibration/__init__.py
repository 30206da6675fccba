"""Private. The search for the factors: scoring, the optimum, its slopes, and uncertainty draws."""
