"""A run as formulas and curves that a spreadsheet or the explorer can evaluate for any typed factors.

The design rule becomes cell formulas. β needs a search, which no cell can do. But β mostly depends on the factors
through one number alone, such as the design value. That number is called the *lever* of β, and a short table of β
against it replaces the search. Where there are several levers, a polynomial in them replaces it.

A *piece* is one batch of components, which share their formulas, taken as a function of the factors within their
ranges. A *leaf* is a named input of a formula, and a *point* gives each component a value of each factor. The *known*
points are the sets of factors that the report shows. Each piece becomes one `Part` of the record.

- `record` chooses the ranges of the factors and builds the whole `Calculator`.
- `piece` evaluates a batch's formulas and β at any points.
- `levers` finds the levers of a value, and `curves` fits a table, a series or a polynomial to them.
- `columns` splits formulas into columns that are short enough for a cell.
- `sheet` adds the columns of labels, designs and β, and `judging` those of targets, statistics and the objective.
- `limits` writes the study's limits as formulas.

This package is private.
"""
