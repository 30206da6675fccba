"""A run as formulas and curves that a spreadsheet can hold.

The design rule becomes cell formulas. β needs a search, which no cell can do; but it mostly follows the factors through
one number alone, such as the design value. That number is β's *lever*, and a short table of β against it stands in
for the search.
"""
