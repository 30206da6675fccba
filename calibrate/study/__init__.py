"""The way from a study file and its settings to the case of each run.

- `file/` reads the study as it is written, and validates its keys.
- `resolve/` gives each input its one meaning.
- `compile/` makes the formulas, the case of each run, and its population.
- `entries` and `schema` keep older import paths working.

This package is private.
"""
