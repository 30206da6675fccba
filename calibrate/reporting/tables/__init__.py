"""A result as tables and sentences, in no particular format.

- Shared parts: `table` is the table itself, `wording` puts runs, targets and warnings into words, `stages` gives a
  run's sets of factors, and `measures` what each set achieves.
- The answer: `findings` chooses the tables of each command. It takes them from `calibrated`, `code_tables`, `formats`
  and `maps`. `opening` and `scenarios` give the answer in sentences.
- Its support: `evidence`, `by_label`, `basis` and `explanation`.
- Other commands: `fits` is for `calibrate fit`, and `comparison` and `changes` are for two results or two drafts.
- `frames` gives the flat columns of the DataFrames, the CSV files and the workbook.

This package is private.
"""
