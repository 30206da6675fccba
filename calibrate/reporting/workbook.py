"""Tables as the sheets of a workbook."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from .tables import Number, clean, show

EXCEL_ROWS, EXCEL_COLUMNS, EXCEL_CHARACTERS = 1_048_576, 16_384, 32_767
Sheet = tuple[str, Sequence[str], Iterable[Sequence[Any]]]  # name, header, rows


def _cell(sheet: Any, value: Any, *, bold: bool = False) -> Any:
    if isinstance(value, Number):
        value = value.value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if not isinstance(value, str | tuple):
        return value
    cell = WriteOnlyCell(sheet, str(clean(value) if isinstance(value, str) else show(value))[:EXCEL_CHARACTERS])
    cell.data_type = "s"  # text, even if it starts with =
    if bold:
        cell.font = Font(bold=True)
    return cell


def write_workbook(path: Path, sheets: Iterable[Sheet], most_rows: int = EXCEL_ROWS) -> None:
    """A table with more rows than Excel takes continues on further sheets."""
    book = Workbook(write_only=True)
    for name, header, rows in sheets:
        header, sheet, used, pages = header[:EXCEL_COLUMNS], None, 0, 0
        for row in rows:
            if sheet is None or used == most_rows:
                used, pages = 1, pages + 1
                sheet = book.create_sheet(name if pages == 1 else f"{name} {pages}")
                sheet.freeze_panes = "A2"
                for i, (label, first) in enumerate(zip(header, row), 1):
                    width = max(len(label), len(first) if isinstance(first, str) else 0, 10)
                    sheet.column_dimensions[get_column_letter(i)].width = min(width + 3, 70)
                sheet.append([_cell(sheet, label, bold=True) for label in header])
            sheet.append([_cell(sheet, value) for value in row[:EXCEL_COLUMNS]])
            used += 1
    book.save(path)
