"""Formulas: parsed, checked, differentiated and evaluated on arrays. They are never run as Python.

- `parser` reads the text, and `build` turns it into the nodes of `graph`, which also differentiates them.
- `program` evaluates a graph on arrays.
- `operations`, `interpolation` and `incomplete_gamma` hold the functions that a formula may call.
- `labels` compares columns of text, and `defined` writes out a study's own functions.
- `implicit` solves equations and design checks, and `external` calls Python functions.
- `kinks` takes a formula apart into smooth pieces.
- `spreadsheet` writes a formula into a cell.

This package is private.
"""
