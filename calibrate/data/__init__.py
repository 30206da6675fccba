"""From a table of test results, of maxima or of hazard curves to a fitted model.

- Reading: `columns` has the keys that describe a table, `formulas` evaluates formulas of its columns, and `marks` finds
  numbers that stand for a missing value.
- Test results: `tests` makes samples of ratios, `annex_d` applies EN 1990 Annex D, and `predictive` allows for a small
  sample.
- Records of maxima: `stations` reads each station's rows, `other_columns` checks the unused columns, `annual` reduces
  dated rows to annual maxima, `linear_trend` removes a trend, and `records` fits the result.
- Statistics: `laws` has the families, `likelihood` fits them, `ranking` compares the fits, `posterior` gives their
  uncertainty, and `fit_warnings` gives reasons to doubt them.
- Results: `fitted` holds the model that a variable takes, and `hazard` reads hazard curves.

This package is private.
"""
