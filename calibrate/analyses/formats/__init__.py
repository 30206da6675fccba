"""The search for a code's format: which factors change, and which members share a value.

- `menu` lists the formats that a run may choose among.
- `search` compares them, and calibrates the best.
- `record` gives the keys and the warnings that the run reports about its format.

This package is private.
"""
