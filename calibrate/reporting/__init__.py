"""Results as tables, figures, documents and calculators. A user's text stays plain text in all of them.

- `tables` turns a result into tables and sentences, in no particular format.
- `figures` draws its figures, and the SVG charts of the workbench and the explorer.
- `markup` fills the HTML templates in `templates`.
- `documents` writes tables and figures as files and as terminal text.
- `calculator` writes calculator.xlsx, in which a reader types factors and sees β.
- `explorer` makes explorer.html.

This package is private.
"""
