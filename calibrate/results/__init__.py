"""The results of analyses as frozen records, and their JSON format.

- `records` has the records of result.json, and `base` what all records share.
- `components` holds a run's components as columns, in *blocks* of consecutive components of one group.
- `calculator` has the formulas and curves of calculator.xlsx and the explorer, and evaluates them.
- `fits` has the records of fit.json, and `drafts` those of a comparison of two results and of a rerun.
- `format` writes and reads result.json, and gives its JSON Schema.
- `archive` packs a finished run into bytes, so that an interrupted command can resume.

The β that *count* are those that enter the statistics and the objective: one for each component, or one for each of its
limit states under combine = "each".

This package is private.
"""
