"""`calibrate explain`: one component, from what was written to what is analysed.

- `component` assembles the explanation.
- `worked` evaluates formulas for that component, and formats their numbers.
- `variables`, `pulses` and `target` describe a variable, its load history and the target in words.
- `origins` says where each input came from.

This package is private.
"""
