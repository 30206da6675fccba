"""Tables as the sheets of a workbook.

openpyxl writes the workbook. It takes about 10 µs a cell, so the rows of the components, which may be a million, are
written as XML here and put into the sheets that it has prepared.
"""

import io
import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, repeat
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ...files.columns import ROWS_AT_ONCE, number_texts
from ..tables.table import EXCEL_CHARACTERS, Number, clean, show

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_WIDEST = 70  # characters of a column


class LongRows(NamedTuple):
    """The rows of a long table, which are made piece by piece. `size` is their count."""

    size: int
    #: Some rows at a time, as a list of `xml_cells` for each column.
    parts: Iterable[list[list[str]]]


Sheet = tuple[str, Sequence[str], Sequence[Sequence[Any]] | LongRows]  # name, header, rows


def xml_cells(column: Any) -> list[str]:
    """Return the XML of a sheet's cell for each value of an array. A number that is not finite gives an empty cell."""
    if column.dtype.kind in "fiu":
        cells = "<c><v>" + "</v></c>\n<c><v>".join(number_texts(column)) + "</v></c>"
        return cells.replace("<v>null</v>", "").split("\n")
    values = column.tolist()
    texts = {value: _xml_cell(value) for value in set(values)}
    return [texts[value] for value in values]


def _xml_cell(value: Any) -> str:
    """Return the XML of a cell that holds a text, a truth value, a number or nothing."""
    if isinstance(value, str):  # text, even if it starts with =
        return f'<c t="inlineStr"><is><t xml:space="preserve">{escape(clean(value)[:EXCEL_CHARACTERS])}</t></is></c>'
    if isinstance(value, bool):
        return f'<c t="b"><v>{value:d}</v></c>'
    return f"<c><v>{value}</v></c>" if value is not None and math.isfinite(value) else "<c/>"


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
    """Write each table as a sheet of an xlsx file. A table with more rows than Excel takes continues on more sheets."""
    book, long_rows = Workbook(write_only=True), dict[str, Iterator[str]]()
    for name, header, rows in sheets:
        size = rows.size if isinstance(rows, LongRows) else len(rows)
        lines = _xml_rows(rows) if isinstance(rows, LongRows) else iter(())
        for page, first in enumerate(range(0, size, most_rows - 1), 1):
            page_rows = [] if isinstance(rows, LongRows) else rows[first : first + most_rows - 1]
            _add_sheet(book, name if page == 1 else f"{name} {page}", header[:EXCEL_COLUMNS], page_rows)
            if isinstance(rows, LongRows):
                long_rows[f"xl/worksheets/sheet{len(book.worksheets)}.xml"] = islice(lines, most_rows - 1)
    prepared = io.BytesIO()
    book.save(prepared)
    with (
        zipfile.ZipFile(prepared) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for entry in sorted(
            source.namelist(), key=lambda entry: list(long_rows).index(entry) + 1 if entry in long_rows else 0
        ):
            head, end, tail = source.read(entry).partition(b"</sheetData>")
            with target.open(entry, "w") as file:
                file.write(head)
                while part := "".join(islice(long_rows.get(entry, ()), ROWS_AT_ONCE)):
                    file.write(part.encode())
                file.write(end + tail)


def _xml_rows(rows: LongRows) -> Iterator[str]:
    """Yield the XML of each row of a long table."""
    for columns in rows.parts:
        yield from map("".join, zip(repeat("<row>"), *columns[:EXCEL_COLUMNS], repeat("</row>")))


def _add_sheet(book: Workbook, title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    sheet = book.create_sheet(title)
    sheet.freeze_panes = "A2"
    for i, (label, first) in enumerate(zip(header, rows[0] if rows else repeat(None)), 1):
        width = max(len(label), len(first) if isinstance(first, str) else 0, 10)
        sheet.column_dimensions[get_column_letter(i)].width = min(width + 3, _WIDEST)
    sheet.append([_cell(sheet, label, bold=True) for label in header])
    for row in rows:
        sheet.append([_cell(sheet, value) for value in row[:EXCEL_COLUMNS]])
