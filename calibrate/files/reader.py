"""The one table reader: from a file's bytes, or data in memory, to a `Table`."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from .agencies import agency_table
from .cells import Coded
from .layout import (
    PREVIEW_ROWS,
    choose_sheet,
    find_header,
    find_layout,
    is_field_widths,
    is_units,
    title,
    without_side_notes,
)
from .long_tables import LONG_BYTES, LONG_ROWS, Progress, coded_frame, coded_text, holds
from .numbers import is_number
from .rows import Grid, as_frame, frame_rows, text_rows
from .table import Table
from .text import decode
from .workbooks import Sheet, is_workbook, read_sheets, uncalculated

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|somme|suma|totale|totaal|mean|average|mittelwert):?", re.I)
_OPENING = 1_000_000  # bytes of a long text in which its header is looked for
#: A long file may repeat its header for each station. So many repeats are looked for.
_MOST_REPEATED_HEADERS = 100_000
#: A row that is too long within so many rows of the header suggests that the header is the wrong row.
_NEAR_THE_HEADER = 20


def read_table(
    source: Any,
    name: str,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    expected: Collection[str] = (),
    progress: Progress | None = None,
) -> Table:
    """Return the table in `source`, which is a file's bytes or data in memory such as a DataFrame.

    `name` stands for it in messages. The `expected` names help to find the sheet and to tell the header from title
    rows. A table that cannot be read without a guess is an InputError.
    """
    wanted = {title(word.strip()).casefold() for word in expected}
    if not isinstance(source, bytes):
        table = _from_frame(as_frame(source), name)
    elif is_workbook(source):
        sheet_name, contents = choose_sheet(read_sheets(source, name, sheet), name, wanted)
        table = _from_sheet(f"{name}, sheet '{sheet_name}'", contents, wanted)
    elif sheet is not None:
        raise InputError(f"{name}: 'sheet' applies only to workbooks; remove it")
    else:
        notes = list[str]()
        if (
            not source.isascii()
            or b"\0" in source
            or encoding
            or source.count(b"\r") != source.count(b"\r\n")
            or source[-1:] == b"\x1a"
        ):
            text, guessed_encoding = decode(source, name, encoding, expected)
            notes += [f"{name}: not UTF-8, so read as {guessed_encoding}; if names look wrong, set encoding"] * bool(
                guessed_encoding
            )
            source = text.encode()
            del text
        table = _from_any_text(source, name, wanted, progress)
        table.notes[:0] = notes
    _refuse_summary(table)
    return replace(table, decimal=decimal or table.decimal)


def _from_frame(frame: Any, name: str) -> Table:
    """Return a DataFrame as a table, with coded columns if it is long."""
    if len(frame) <= LONG_ROWS:
        return _assemble(name, frame_rows(frame), 0)
    opening = _assemble(name, frame_rows(frame[:PREVIEW_ROWS]), 0)
    return _with_body(
        opening, list(map(title, map(str.strip, map(str, frame)))), coded_frame(frame[opening.rows[0] - 2 :])
    ) or _assemble(name, frame_rows(frame), 0)


def _from_any_text(data: bytes, name: str, wanted: Collection[str], progress: Progress | None) -> Table:
    """Return the table in UTF-8 text of any length or format, with the lines above its header as its heading."""
    if (table := agency_table(data, name)) is not None:
        return table
    long_table = _from_long_text(data, name, wanted, progress) if len(data) > LONG_BYTES else None
    table = long_table or _from_text(data, name, wanted)
    table.heading = b"\n".join(data[:_OPENING].split(b"\n")[: table.rows[0] - 2]).decode(errors="replace")
    return table


def _from_text(data: bytes, name: str, wanted: Collection[str]) -> Table:
    text, delimiter, _ = find_layout(data.decode().replace("\r\n", "\n"), name, wanted)
    grid, note_rows = without_side_notes(text_rows(text, name, delimiter), wanted)
    return _assemble(name, grid, find_header(grid, wanted)[1], delimiter, note_rows)


def _from_long_text(data: bytes, name: str, wanted: Collection[str], progress: Progress | None) -> Table | None:
    """Return the table in a long text, or None if its rows are not plain.

    Its opening is read as any text is, and settles the layout.
    """
    opening = data[: data.rfind(b"\n", 0, _OPENING) + 1]
    layout = find_layout(opening.decode().replace("\r\n", "\n"), name, wanted)
    grid = text_rows(layout.text, name, layout.delimiter, most=PREVIEW_ROWS)
    if (index := find_header(grid, wanted)[1]) is None:
        return None
    width = max(len(row) for _, row in grid[index:])
    headers = [*map(title, grid[index][1]), *[""] * width][:width]
    table = _assemble(name, grid, index, layout.delimiter)

    start = len(opening) - len(opening.split(b"\n", table.rows[0] - 1)[-1])
    if opening.count(b'"', 0, start) and any("\n" in cell for _, row in grid[: index + 2] for cell in row):
        return None  # a cell above the body has two lines, so lines are not rows
    columns = coded_text(memoryview(data)[start:], width, layout.delimiter, layout.has_comments, progress)
    return (columns and _with_body(table, headers, columns)) or None


def _with_body(opening: Table, headers: Sequence[str], columns: Sequence[Coded]) -> Table | None:
    """Return the table whose opening has been read, with these columns as its whole body.

    Blank rows and repeated headers are left out. Return None if a column after the first has values but no header.
    """
    is_blank = [holds(column, "") for column in columns]
    if any(not header and not blanks.all() for header, blanks in list(zip(headers, is_blank))[1:]):
        return None
    is_kept = ~np.all(is_blank, axis=0)
    for row in np.flatnonzero(holds(columns[0], headers[0]) & is_kept & bool(headers[0]) & (len(headers) > 1))[
        :_MOST_REPEATED_HEADERS
    ].tolist():
        if [title(column[row]) for column in columns] == list(headers):
            is_kept[row] = False
            is_kept[row + 1 : row + 2] &= not is_field_widths(
                [column[min(row + 1, len(column) - 1)] for column in columns]
            )

    rows = np.flatnonzero(is_kept)
    if rows.size > limits.TABLE_ROWS:
        raise InputError(f"{opening.name}: more than the limit of {limits.TABLE_ROWS:,} rows")
    selection = slice(None) if is_kept.all() else rows
    cells = {header: Coded(column.codes[selection], column.texts) for header, column in zip(headers, columns) if header}
    return replace(opening, rows=(rows + opening.rows[0]).astype(np.int32), cells=dict(cells))


def _from_sheet(name: str, sheet: Sheet, wanted: Collection[str]) -> Table:
    """Return the table on a workbook's sheet. A formula that was never calculated is an InputError."""
    grid, note_rows = without_side_notes(sheet.grid, wanted)
    index = find_header(grid, wanted)[1]
    header_number, headers = grid[index or 0]
    for number, column in sorted(place for place in sheet.uncalculated if place[0] >= header_number)[:1]:
        raise uncalculated(name, number, column, title(headers[column]) if column < len(headers) else "")
    # In a sheet no stray delimiter can have pushed a cell out, so text beside the last column is a note.
    width = max(i for i, cell in enumerate(headers) if cell != "") + 1
    for number, row in grid[(index or 0) + 1 :] if index is not None else ():
        if any(cell != "" for cell in row[width:]) and not any(map(is_number, row[width:])):
            note_rows.append(number)
            del row[width:]

    table = _assemble(name, [(number, row) for number, row in grid if row.count("") < len(row)], index, None, note_rows)
    table.heading = " ".join(str(cell) for _, row in grid[:index] for cell in row)
    for number, column in sorted(sheet.merged):
        if number in table.rows and column < len(headers):
            table.merged.setdefault(title(headers[column]), list(table.rows).index(number))
    return table


def _assemble(
    name: str, grid: Grid, index: int | None, delimiter: str | None = None, note_rows: Sequence[int] = ()
) -> Table:
    """Return the table whose header is the grid's row `index`, with notes on all that is skipped.

    `note_rows` are the numbers of the rows that had a note beside the table.
    """
    if index is None or index + 1 >= len(grid):
        raise InputError(f"{name}: a table needs a row of column names with at least one row of values below it")
    (header_number, names), body, notes = grid[index], grid[index + 1 :], list[str]()
    headers = [title(cell) for cell in names]
    if repeated := [header for header, count in Counter(headers).items() if header and count > 1]:
        raise InputError(
            f"{name}, row {header_number}: the header '{repeated[0]}' is a duplicate; rename or delete one column"
        )
    if index:
        notes.append(f"{name}: row {header_number} is the header; {index} row(s) above it are taken as a title")
    if note_rows:
        notes.append(f"{name}: what stands beside the table, first in row {min(note_rows)}, is taken as a note")

    if len(body) > 1 and is_field_widths(body[0][1]):  # a USGS file repeats both rows for each station
        body = [(number, row) for number, row in body if row != names and not is_field_widths(row)] or body
    elif len(body) > 1 and is_units(body[0][1], headers, body[1:]):
        units = ", ".join(cell for cell in body[0][1] if cell)
        notes.append(f"{name}: row {body[0][0]} is taken as units ({units[:80]}) and skipped; nothing is converted")
        body = body[1:]
    if provisional := [
        row.pop() for _, row in body if row[len(headers) :] == ["Provisional"]
    ]:  # as the Met Office has it
        notes.append(f"{name}: {len(provisional):,} row(s) are marked as provisional, and count like the others")
    for number, row in body:
        if len(row) > len(headers) and row[len(headers) :].count("") < len(row) - len(headers):
            hint = "; a number with a comma in it must be in quotes" if delimiter == "," else ""
            hint += (
                f". Row {header_number} was taken as the header; if the table starts lower, delete the rows above it"
                * bool(number - header_number < _NEAR_THE_HEADER)
            )
            raise InputError(f"{name}, row {number}: {len(row)} cells, but the header has {len(headers)}{hint}")
        row.extend([""] * (len(headers) - len(row)))
    rows, cells = [number for number, _ in body], dict[str, Sequence[Any]]()
    for i, header in enumerate(headers):
        column = [row[i] for _, row in body]
        if header:
            cells[header] = column
        elif column.count("") < len(column) and i == 0:
            notes.append(f"{name}: the first column has no header and is ignored")
        elif column.count("") < len(column):
            number = next(number for number, cell in zip(rows, column) if cell != "")
            raise InputError(f"{name}, row {number}, column {i + 1}: a value under no header; name the column")
    return Table(name, rows, cells, delimiter, notes=notes)


def _refuse_summary(table: Table) -> None:
    """Raise an InputError if the last row is labelled as a total or a mean."""
    for header, column in table.cells.items():
        last = column[-1]
        if len(column) > 2 and isinstance(last, str) and _SUMMARY.fullmatch(last) and list(column).count(last) == 1:
            raise InputError(f"{table.place(header, -1)}: '{last}' marks a summary row; delete it")
