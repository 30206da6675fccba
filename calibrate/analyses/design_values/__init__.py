"""`calibrate design-values`: partial factors from the design points of designs that meet the target exactly.

- `target_design` finds those designs.
- `factors` derives the factors from their design points, and checks the β that the factors give.

This package is private.
"""
