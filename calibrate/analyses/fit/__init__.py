"""`calibrate fit`: statistics from test results, or from a record of maxima.

- `request` holds and checks the options.
- `command` fits a table, whole or by group.
- `of_tests` and `of_maxima` give the record of one sample of test results, and of one station's maxima.

This package is private.
"""
