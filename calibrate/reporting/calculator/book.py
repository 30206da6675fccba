"""The workbook, and how a cell is written into it."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from xlsxwriter import Workbook

from ..tables.table import EXCEL_CHARACTERS, clean

HEADER = {"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom"}


class Book:
    """A workbook that is being written, with its cell formats."""

    def __init__(self, path: Path) -> None:
        self.file = Workbook(path, {"in_memory": True})
        self.file.set_properties({"created": datetime(2000, 1, 1)})  # one result always gives the same bytes
        self._formats: dict[str, Any] = {}

    def look(self, **properties: Any) -> Any:
        """Return the cell format with these XlsxWriter properties, which is created on first use."""
        if (key := repr(properties)) not in self._formats:
            self._formats[key] = self.file.add_format(properties)
        return self._formats[key]


def write_text(sheet: Any, row: int, column: int, text: str, cell_format: Any = None) -> None:
    """Write a text as it is, even if it looks like a formula, a link or XML."""
    text = str(clean(text))[:EXCEL_CHARACTERS]
    if not text:
        sheet.write_blank(row, column, None, cell_format)
    elif text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own XML of a rich text. Given in three pieces or more, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *filter(None, [cell_format]))
    else:
        sheet.write_string(row, column, text, cell_format)


def put(sheet: Any, row: int, column: int, value: Any, look: Any = None) -> None:
    """Write a text or a finite number into a cell. Text stays text, even if it starts with "="."""
    if isinstance(value, str):
        write_text(sheet, row, column, value, look)
    elif value is not None and np.isfinite(value):
        sheet.write_number(row, column, value, look)


def put_formula(sheet: Any, row: int, column: int, text: str, saved_value: Any, look: Any = None) -> None:
    """Write a formula with the value that shows until it is recalculated. A number that is not finite is #N/A."""
    value = saved_value if isinstance(saved_value, str) else float(saved_value) if np.isfinite(saved_value) else "#N/A"
    sheet.write_formula(row, column, text, look, value)
