"""Private. What is analysed: the space, the variables, the design rules and the limit states."""
