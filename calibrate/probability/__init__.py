"""Private. Distributions whose parameters are arrays, and their map from standard normal space."""
