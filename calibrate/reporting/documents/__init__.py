"""Tables and figures as files and as terminal text.

- What is written: `output` lists the files of `--out`, and `file_names` has their names.
- The formats: `page` makes the HTML report, `word` report.docx, `workbook` the sheets of tables, `latex` LaTeX, and
  `plain_text` Markdown and CSV.
- The terminal: `terminal` shows results, and `library_listing` the studies, targets and models that ship with
  calibrate.
- Safe writing: `folder` puts a set of files in place without harm to others. It first writes them into a hidden folder
  from `scratch`, and consults the *ledger*, the folder's list of the files that calibrate wrote (`ledger`).

This package is private.
"""
