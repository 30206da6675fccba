"""explorer.html: one page that holds every answer, and a script that shows the one that the controls choose.

- `page` puts the file together, with the data that its scripts read.
- `answers` makes the tables and charts of each answer, with the same functions as the report.
- `command` writes the command that reproduces an answer.
- `typed` prepares the curves and limits by which the script judges factors that a reader types.

The markup, styles and scripts are in templates/explorer/. This package is private.
"""
