"""Results as tables, figures, documents and calculators. A user's text stays plain text in all of them.

- `tables` turns a result into tables and sentences, in no particular format.
- `figures` draws its figures, and the SVG charts of the workbench.
- `documents` writes tables and figures as files and as terminal text, with the HTML and CSS in `templates`.
- `calculator` writes calculator.xlsx, in which a reader types factors and sees β.
- `explorer` makes explorer.html.

This package is private.
"""
