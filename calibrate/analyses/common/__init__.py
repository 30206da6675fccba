"""What the commands share: a case's components and targets, today's code, and the parts of a run's record.

- `structures` holds a case's components as a function of its free factors.
- `targets` gives each limit state of each component its target β.
- `today` gives the designs and β under today's code, and `pairs` matches components with those of a baseline.
- `summary`, `histogram` and `labels` give the statistics of β, its distribution and its means by label.
- `material` gives the change in the designs from today.
- `components` and `pulse_loads` give the results for each component.
- `life` gives β against the years, and `code_tables` gives the tables that the code would print.
- `provenance` records the inputs on which a result rests.

This package is private.
"""
