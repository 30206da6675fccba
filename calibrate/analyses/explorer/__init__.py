"""The runs behind explorer.html: one for each combination of the values that its controls offer.

- `controls` decides what a reader can move, and refuses a study that asks for too much.
- `command_line` finds the words of the command that reproduces an answer.
- `variant` solves the answers that differ only in their target, as one job.
- `exploration` lists those jobs, runs them, and gathers the record.

This package is private.
"""
