"""Private. `calibrate explain`: one component, from what was written to what is analysed."""
