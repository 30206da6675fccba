"""The calibration of a map: a factor with many members, such as one for each site, that do not interact.

Each member is calibrated alone, but all are analysed in the same batches.

- `layout` says which member owns each component, and analyses the components of chosen members.
- `ranges` gives the values that each member may take.
- `local` turns one analysis into each member's objective and Newton step.
- `search` takes the steps, and `starts` looks for other optima.
- `final_analyses` analyses the map by the chosen method, at its optimum and today.
- `holds` finds the limits that hold members, and `record` runs the whole calibration and writes its record.

This package is private.
"""
