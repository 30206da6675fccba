"""The classes and functions that `calibrate` exports. They call the analyses and the reports, and add little.

- `study` has `Study`, which is loaded or built and then run.
- `result` has `Result`, with its tables, figures and files.
- `fit` has `fit` and `FitResult`, for statistics from test results and records of maxima.
- `drafts` has `changes`, which compares two results, and `rerun`, which solves a saved one again.

This package is private: import these names from `calibrate` itself.
"""
