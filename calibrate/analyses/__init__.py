"""The analyses that a study can be asked for. Each takes one case, which is the inputs of one run, and returns a
record.

`commands` turns a request into cases and jobs, and `check` examines a study without calibrating it.

The commands:
- `run` calibrates the partial factors. `routes` says which search it uses, and `uncertainty` adds intervals.
- `assess` finds β at given factors, and `proposal` does so for factors that a user proposes.
- `moments`, `design_values`, `explain` and `fit` serve the commands of the same names.
- `drafts` compares two drafts of a study.
- `calculator` prepares the spreadsheet calculator, and `explorer` solves the what-ifs of explorer.html.

What the commands build on:
- `calibration` searches for the factors. `maps` and `formats` are the searches for a map and for a code format.
- `checks` looks for reasons to doubt a result.
- `heading` and `common` hold a case's components, its targets, today's code and the parts of a run's record.

This package is private.
"""
