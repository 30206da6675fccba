"""A study as it is written, before its inputs are given a meaning.

- `source` opens a study, and holds the bytes of all its inputs.
- `fields` reads single values, `entries` types each entry, and `schema` validates the whole study.
- `library` finds the shipped studies, target tables and models of variables.
- `plugins` loads the user's Python functions.
- `copies` saves the inputs beside a result, and reads them back.

This package is private.
"""
