"""The meaning of each input. Nothing outside this package decides that.

- `layers`, `scenarios` and `extends` lay the parts of a study over each other.
- `settings` says what a sweep or `--set` addresses, and `what_ifs` makes constants of such inputs.
- `variables` resolves a random variable, with `variable_rules`, `models` and `data`.
- `targets` resolves the target of each limit state.
- `baseline` says which scenario is today's code.
- `beliefs` reads [uncertainty], and `draws` samples it.
- `reading` holds what all of these share while a study is read.

This package is private.
"""
