"""The way from resolved inputs to formulas, to the case of each run, and to its population.

- `compiled_study` holds a whole study, `plan` one scenario, and `group_plan` one group.
- `space_plan`, `space_tables` and `cells` read a group's design space.
- `kinds` splits a group whose distributions are named in a column.
- `members` writes out the factors with `per`, and `maps` tells whether their members interact.
- `aims` compiles the targets, and `constraints` the constraints.
- `cases` applies the settings of each run, which `formats` and `setting_warnings` check.
- `populate` makes the population of a case.

This package is private.
"""
