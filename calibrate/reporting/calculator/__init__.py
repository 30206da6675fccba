"""calculator.xlsx, in which a reader types factors and sees β.

Every formula is saved with its value, so that previews show numbers. A *part* is a set of components that share their
formulas. A *lever* is the number, such as a design value, against which β is read from a table. A *stage* is a set of
factors that the report shows, such as today's. A *look* is a cell format.

- `front` writes the workbook and its first sheet, where the factors are typed.
- `summary` gives the statistics of that sheet, each as a formula and as a value.
- `components` writes the sheets with a row for each component.
- `checks` writes the sheet that notices harmful edits.
- `names` chooses the defined names of the cells, and `book` writes single cells.

This package is private.
"""
