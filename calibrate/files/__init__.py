"""From the bytes of a file, or data in memory, to a table. Nothing here knows what a study is.

- `reader` is the way in, and `table` holds what it returns.
- `text` decodes bytes, `workbooks` opens spreadsheets, and `agencies` reads two formats of station files.
- `rows` splits text into cells, `layout` finds the delimiter and the header, and `long_tables` reads very many rows
  into the compact columns of `cells`.
- `numbers` and `dates` interpret the cells, and `reshape` makes new tables from a table.
- `columns` goes the other way, and writes long columns of numbers as text.

This package is private.
"""
