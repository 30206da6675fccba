"""`calibrate serve`: a local page over the same studies and results as the command. It has no analysis of its own."""
