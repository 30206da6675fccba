"""The one table reader: it finds the header, and settles each column's decimal mark or says that it cannot."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, _suggest
from .numbers import Array, Readings, is_number
from .rows import DELIMITERS, Grid, as_frame, declared_delimiter, frame_rows, text_rows
from .text import decode
from .workbooks import Sheet, is_workbook, read_sheets, uncalculated

_HEADER_ROWS = 60
_ONE_UNIT = (
    r"([kMGmcµμdh]?(N|Pa|m|g|J|W|s)m?|t|in\.?|ft|kips?|lbf?|[kp]s[if]|[kp]lf|pcf|bar|h|years?|yr|days?|deg|rad|°[CF]?"
    r"|K|Hz|mph|kn|kt|knots|%|‰)(\^?[234²³⁴])?"
)
#: A dash, anything in brackets that is no number, or a product of usual units.
_UNIT = re.compile(rf"[-–—]+|\[[^0-9].*\]|\([^0-9].*\)|\[1\]|[Uu]nits?:?|(1/)?{_ONE_UNIT}([-/·*. ]{_ONE_UNIT})*")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|somme|suma|totale|totaal|mean|average|mittelwert):?", re.I)


@dataclass
class Table:
    name: str
    rows: list[int]  # the file's row numbers
    cells: dict[str, list[Any]]
    delimiter: str | None = None
    decimal: str | None = None
    #: What was skipped or assumed, for the user to see.
    notes: list[str] = field(default_factory=list)
    #: By header, the first row that has its value from a merged cell.
    merged: dict[str, int] = field(default_factory=dict)

    def find(self, wanted: str) -> str:
        """The header that is `wanted`, or differs from it only by letter case."""
        close = [header for header in self.cells if header.casefold() == wanted.strip().casefold()]
        if wanted in self.cells or len(close) == 1:
            return wanted if wanted in self.cells else close[0]
        if close:
            raise InputError(f"{self.name}: '{wanted}' could be any of the columns {', '.join(close)}; match the case")
        raise InputError(f"{self.name}: there is no column '{wanted}'. {_suggest(wanted, self.cells)}")

    def place(self, header: str, index: Any) -> str:
        return f"{self.name}, row {self.rows[int(index)]}, column '{header}'"

    def labels(self, header: str) -> Array:
        return np.array([c if isinstance(c, str) else f"{c:.15g}" for c in self.cells[header]], dtype=object)

    @cached_property
    def _readings(self) -> dict[str, Readings]:
        return {header: Readings.of(cells) for header, cells in self.cells.items()}

    def mostly_numeric(self, header: str) -> bool:
        return bool(self._readings[header].unreadable.mean() <= 0.5)

    def numbers(self, header: str) -> Array:
        cells, readings = self.cells[header], self._readings[header]
        bad = readings.unreadable
        if self.decimal is not None:
            bad = np.isnan(readings.point if self.decimal == "." else readings.comma)
        if bad.any():
            cell, more = cells[int(bad.argmax())], np.count_nonzero(bad) - 1
            what = "the cell is empty" if cell == "" else f"{str(cell)[:40]!r} is not a number"
            what += f" with decimal = '{self.decimal}'" if not readings.unreadable[bad.argmax()] else ""
            others = f" ({more} more in this column)" if more else ""
            raise InputError(f"{self.place(header, bad.argmax())}: {what}{others}; enter a number or delete the row")
        return readings.values(self.decimal or (self._mark(header) if readings.ambiguous.any() else "."))

    def amounts(self, header: str) -> Array:
        """Numbers that count once each, such as weights and test results. A merged cell would count many times."""
        if header in self.merged:
            raise InputError(
                f"{self.place(header, self.merged[header])}: the cell is merged; give each row its own value"
            )
        return self.numbers(header)

    def _mark(self, header: str) -> str:
        """What 1.234 or 1,234 means: by the column's other cells, else the other columns, else the delimiter."""
        readings = self._readings[header]
        marks = readings.marks or set().union(*(r.marks for r in self._readings.values() if not r.unreadable.any()))
        index = int(readings.ambiguous.argmax())
        cell = self.cells[header][index]
        shown = {mark for i in np.flatnonzero(readings.ambiguous) for mark in ".," if mark in self.cells[header][i]}
        if not marks and len(shown) == 1:
            usual = {",": ".", ";": ","}.get(self.delimiter or "")
            if usual in shown or (usual is None and shown == {"."} and readings.ambiguous.all()):
                marks = shown
                if usual is None:
                    self.notes.append(f"{self.place(header, index)}: the point in {cell!r} is read as a decimal mark")
        if len(marks) != 1:
            raise InputError(
                f"{self.place(header, index)}: {cell!r} is ambiguous: it may be {readings.point[index]:g} or "
                f'{readings.comma[index]:g}; name the decimal mark with decimal = "." or "," (--decimal for fit)'
            )
        return marks.pop()


def read_table(
    source: Any,
    name: str,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    expected: Collection[str] = (),
) -> Table:
    """`source` is a file's bytes, or data in memory. `expected` names help to tell the header from title rows."""
    wanted = {word.strip().casefold() for word in expected}
    notes = list[str]()
    if not isinstance(source, bytes):
        return _assemble(name, frame_rows(as_frame(source)), 0, None, decimal, notes)
    if is_workbook(source):
        title, found = _choose_sheet(read_sheets(source, name, sheet), name, wanted)
        return _from_sheet(f"{name}, sheet '{title}'", found, wanted, decimal)
    if sheet is not None:
        raise InputError(f"{name}: 'sheet' applies only to workbooks; remove it")
    text, guessed = decode(source, name, encoding, expected)
    if guessed:
        notes.append(f"{name}: not UTF-8, so read as {guessed}; if names look wrong, set encoding")
    text, delimiter = declared_delimiter(text)
    delimiter = delimiter or _choose_delimiter(text, name, wanted)
    grid = text_rows(text, name, delimiter)
    return _assemble(name, grid, _header(grid, wanted)[1], delimiter, decimal, notes)


def _from_sheet(name: str, sheet: Sheet, wanted: Collection[str], decimal: str | None) -> Table:
    index = _header(sheet.grid, wanted)[1]
    top, headers = sheet.grid[index or 0]
    for number, column in sorted(place for place in sheet.uncalculated if place[0] >= top)[:1]:
        raise uncalculated(name, number, column, _title(headers[column]) if column < len(headers) else "")
    table = _assemble(name, sheet.grid, index, None, decimal, [])
    for number, column in sorted(sheet.merged):
        if number >= table.rows[0] and column < len(headers):
            table.merged.setdefault(_title(headers[column]), table.rows.index(number))
    return table


def _is_units(row: list[Any], headers: list[str], below: Grid) -> bool:
    """A header cell that is merged over this row shows in it again."""
    cells = [cell for cell, header in zip(row, headers) if cell not in ("", header)]
    named = all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in cells)
    return named and any(str(cell).strip("-–—") for cell in cells) and any(map(is_number, below[0][1]))


def _title(cell: Any) -> str:
    return unicodedata.normalize("NFC", cell) if isinstance(cell, str) else f"{cell:.15g}"


def _header(grid: Grid, wanted: Collection[str]) -> tuple[int, int | None]:
    """The count of expected names in the likeliest header, and its index: the first full row of names."""
    counts = Counter(len(row) - row.count("") for _, row in grid[: 4 * _HEADER_ROWS])
    usual = max(counts, key=lambda width: (counts[width], width), default=0)
    best: tuple[int, int | None] = 0, None
    for index, (_, row) in enumerate(grid[:_HEADER_ROWS]):
        filled = [cell for cell in row if cell != ""]
        matches = sum(_title(cell).casefold() in wanted for cell in filled)
        numeric = sum(map(is_number, filled))
        if matches > best[0] and not (numeric and best[0]):
            best = matches, index
        elif best[1] is None and len(filled) >= usual - (row[0] == "") and not numeric:
            best = 0, index
        elif best[1] is None and numeric == len(filled) >= usual and not wanted:
            break  # numbers before any header
    return best


def _choose_delimiter(text: str, name: str, wanted: Collection[str]) -> str | None:
    def merit(delimiter: str | None) -> tuple[int, bool, float, int]:
        grid = text_rows(text, name, delimiter, most=4 * _HEADER_ROWS)
        matches, index = _header(grid, wanted)
        if index is None or (delimiter is not None and len(grid[index][1]) < 2):
            return -1, False, 0, 0
        width, body = len(grid[index][1]), [row for _, row in grid[index + 1 :]]
        regular = sum(len(row) == width for row in body) / max(len(body), 1)
        cells = [cell for row in body for cell in row]
        return matches, delimiter is not None and regular > 0.5, sum(map(is_number, cells)) / max(len(cells), 1), width

    return max([*DELIMITERS, None], key=merit)


def _choose_sheet(sheets: dict[str, Sheet], name: str, wanted: Collection[str]) -> tuple[str, Sheet]:
    fitting = [title for title, own in sheets.items() if len(sheets) == 1 or _header(own.grid, wanted)[0]]
    if not sheets:
        raise InputError(f"{name}: the sheet is empty")
    if len(fitting) != 1:
        raise InputError(f'{name}: choose one of the sheets {", ".join(sheets)} with sheet = "…" (--sheet for fit)')
    return fitting[0], sheets[fitting[0]]


def _assemble(
    name: str, grid: Grid, index: int | None, delimiter: str | None, decimal: str | None, notes: list[str]
) -> Table:
    if index is None or index + 1 >= len(grid):
        raise InputError(f"{name}: a table needs a row of column names with at least one row of values below it")
    (top, names), body = grid[index], grid[index + 1 :]
    headers = [_title(cell) for cell in names]
    if repeated := [header for header, count in Counter(headers).items() if header and count > 1]:
        raise InputError(f"{name}, row {top}: the header '{repeated[0]}' is a duplicate; rename or delete one column")
    if index:
        notes.append(f"{name}: row {top} is the header; {index} row(s) above it are taken as a title")
    if len(body) > 1 and _is_units(body[0][1], headers, body[1:]):
        units = ", ".join(cell for cell in body[0][1] if cell)
        notes.append(f"{name}: row {body[0][0]} is taken as units ({units[:80]}) and skipped; nothing is converted")
        body = body[1:]
    for number, row in body:
        if len(row) > len(headers) and row[len(headers) :].count("") < len(row) - len(headers):
            hint = "; a number with a comma in it must be in quotes" if delimiter == "," else ""
            raise InputError(f"{name}, row {number}: {len(row)} cells, but the header has {len(headers)}{hint}")
        row.extend([""] * (len(headers) - len(row)))
    rows, cells = [number for number, _ in body], {}
    for i, header in enumerate(headers):
        column = [row[i] for _, row in body]
        if header:
            cells[header] = column
        elif column.count("") < len(column) and i == 0:
            notes.append(f"{name}: the first column has no header and is ignored")
        elif column.count("") < len(column):
            number = next(number for number, cell in zip(rows, column) if cell != "")
            raise InputError(f"{name}, row {number}, column {i + 1}: a value under no header; name the column")
    for header, column in cells.items():
        if (
            len(column) > 2
            and isinstance(column[-1], str)
            and _SUMMARY.fullmatch(column[-1])
            and column.count(column[-1]) == 1
        ):
            raise InputError(
                f"{name}, row {rows[-1]}, column '{header}': '{column[-1]}' marks a summary row; delete it"
            )
    return Table(name, rows, cells, delimiter, decimal, notes)
