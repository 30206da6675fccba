"""The sheet that notices edits which would make the numbers wrong, such as a deleted row or one column sorted alone."""

from typing import Any

from ..tables.table import clean
from .book import HEADER, Book, put, put_formula

CHECKS = "checks"
FAILED = f"{CHECKS}!$B$1"  # the number of checks that fail
#: The number of formulas that were deleted. Those formulas ask for `FAILED`, so this cannot be a part of that.
EMPTIED = f"{CHECKS}!$B$2"
LABEL = "\0"  # stands in a formula for the cell that holds the check's label
_ROUNDING = 1e-11  # of a sum's terms: far above the last digit of 5,000 of them, and far below any edit


class Checks:
    """The checks of a workbook. Each compares a formula's present value with the value it had when it was written."""

    def __init__(self) -> None:
        #: What is checked, a formula, the value that it had, how far it may be from that, and any label that it names.
        self._rows: list[tuple[str, str, float | str, float, str | None]] = []
        self._blanks = "0"

    def expect_blanks(self, columns: list[str], count: int) -> None:
        """Set how many cells of these columns are blank. Each cell that is inserted or emptied adds one."""
        self._blanks = "+".join(f"COUNTBLANK({cells})" for cells in columns) + f"-{count}"

    def add_sum(self, description: str, formula: str, terms: Any, label: str | None = None) -> None:
        """Check that a formula still gives the sum of `terms`. Where it has `LABEL`, it reads the text `label`."""
        self._rows.append((description, formula, float(terms.sum()), _ROUNDING * float(abs(terms).sum()), label))

    def add_label(self, cell: str, text: str) -> None:
        """Check that a cell still holds its label. Formulas find the cell beside it by place, so it must not move."""
        self._rows.append(("the place of a row of the first sheet", cell, text, 0.0, None))

    def write(self, book: Book) -> None:
        """Add the protected sheet of checks to the workbook."""
        sheet = book.file.add_worksheet(CHECKS)
        put(sheet, 0, 0, "checks that fail", book.look(bold=True))
        put_formula(sheet, 0, 1, f"SUM(D4:D{len(self._rows) + 3})", 0)
        put(sheet, 1, 0, "cells of the components that were emptied", book.look(bold=True))
        put_formula(sheet, 1, 1, f"MAX({self._blanks},0)", 0)
        for column, header in enumerate(["what is checked", "as it was written", "as it is now", "fails", "label"]):
            put(sheet, 2, column, header, book.look(**HEADER))

        for row, (description, formula, saved_value, tolerance, label) in enumerate(self._rows, 3):
            saved_cell, live_cell = f"B{row + 1}", f"C{row + 1}"
            is_same = (
                f"EXACT({live_cell},{saved_cell})"
                if isinstance(saved_value, str)
                else f"ABS({live_cell}-{saved_cell})<={tolerance:.1E}"
            )
            put(sheet, row, 0, description)
            put(sheet, row, 1, saved_value)
            put(sheet, row, 4, label)
            put_formula(
                sheet,
                row,
                2,
                formula.replace(LABEL, f"E{row + 1}"),
                clean(saved_value) if isinstance(saved_value, str) else saved_value,
            )
            put_formula(sheet, row, 3, f"IF(ISERROR({is_same}),1,IF({is_same},0,1))", 0)
        sheet.set_column(0, 0, 50)
        sheet.set_column(1, 3, 20)
        sheet.protect()
