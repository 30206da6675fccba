"""Private. `calibrate design-values`: the design at the target, and the factors of its design point."""
