"""The comparison of two drafts of a study: the inputs that differ, and how much of each factor's move is due to each.

- `written_out` puts a run into one standard form, and `edits` lists the edits between two such forms.
- `differences` holds one pair of runs with its edits.
- `steps` builds and calibrates the studies that lie between the two drafts.
- `shares` and `effects` split each factor's move among the edits.
- `comparing` joins the results of several pairs of runs.

This package is private.
"""
