"""Tables as the sheets of a workbook.

XlsxWriter writes the workbook, as it writes the calculator. It takes about 4 µs a cell, so the rows of the
components, which may be a million, are written as XML here, ten times as fast, and streamed into the sheets that it has
prepared.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from xlsxwriter import Workbook

from ...files.columns import ROWS_AT_ONCE, number_texts
from ..calculator.book import write_text
from ..tables.table import EXCEL_CHARACTERS, Number, clean, show

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
_WIDEST = 70  # characters of a column
_CHARACTER_PIXELS = 7  # the width of a digit in Excel's usual font
_USED_RANGE = re.compile(rb"<dimension [^>]*/>")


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


def write_workbook(path: Path, sheets: Iterable[Sheet], most_rows: int = EXCEL_ROWS) -> None:
    """Write each table as a sheet of an xlsx file. A table with more rows than Excel takes continues on more sheets."""
    prepared, long_rows = io.BytesIO(), dict[str, Iterator[str]]()
    book = Workbook(prepared, {"in_memory": True})
    for name, header, rows in sheets:
        size = rows.size if isinstance(rows, LongRows) else len(rows)
        lines = _xml_rows(rows) if isinstance(rows, LongRows) else iter(())
        for page, first in enumerate(range(0, size, most_rows - 1), 1):
            page_rows = [] if isinstance(rows, LongRows) else rows[first : first + most_rows - 1]
            _add_sheet(book, name if page == 1 else f"{name} {page}", header[:EXCEL_COLUMNS], page_rows)
            if isinstance(rows, LongRows):
                long_rows[f"xl/worksheets/sheet{len(book.worksheets())}.xml"] = islice(lines, most_rows - 1)
    book.close()
    _copy_with_rows(prepared, path, long_rows)


def _copy_with_rows(prepared: io.BytesIO, path: Path, long_rows: dict[str, Iterator[str]]) -> None:
    """Copy a workbook to `path`, and add rows of XML to its sheets. `long_rows` has them by the sheet's zip entry."""
    with (
        zipfile.ZipFile(prepared) as source,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for entry in source.namelist():
            if entry not in long_rows:
                target.writestr(entry, source.read(entry))
        for entry, lines in long_rows.items():  # the sheets of one table draw on the same rows, so the order matters
            head, end, tail = source.read(entry).partition(b"</sheetData>")
            with target.open(entry, "w") as file:
                # The recorded range holds only the header, and a reader that trusted it would miss the rows.
                file.write(_USED_RANGE.sub(b"", head))
                while part := "".join(islice(lines, ROWS_AT_ONCE)):
                    file.write(part.encode())
                file.write(end + tail)


def _xml_rows(rows: LongRows) -> Iterator[str]:
    """Yield the XML of each row of a long table."""
    for columns in rows.parts:
        yield from map("".join, zip(repeat("<row>"), *columns[:EXCEL_COLUMNS], repeat("</row>")))


def _add_sheet(book: Workbook, title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Add a sheet with a bold header that stays in view. A title that is taken gets a number."""
    taken = {sheet.name.lower() for sheet in book.worksheets()}
    titles = (f"{title}{number or ''}" for number in count())
    sheet = book.add_worksheet(next(free for free in titles if free.lower() not in taken))
    sheet.freeze_panes(1, 0)
    for column, (label, first) in enumerate(zip(header, rows[0] if rows else repeat(None))):
        width = max(len(label), len(first) if isinstance(first, str) else 0, 10)
        sheet.set_column_pixels(column, column, min(width + 3, _WIDEST) * _CHARACTER_PIXELS)
    bold = book.add_format({"bold": True})
    for column, label in enumerate(header):
        write_text(sheet, 0, column, label, bold)
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values[:EXCEL_COLUMNS]):
            _write_cell(sheet, row, column, value.value if isinstance(value, Number) else value)


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    """Write a text, a tuple as text, a truth value or a number. None, or a number that is not finite, stays empty."""
    if isinstance(value, str | tuple):
        write_text(sheet, row, column, value if isinstance(value, str) else show(value))
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif value is not None and math.isfinite(value):
        sheet.write_number(row, column, value)
