"""A table that has been read. It settles each column's decimal mark, or says that it cannot."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, Notice, _suggest
from .cells import Coded, map_cells, spread_of
from .layout import title
from .numbers import Array, Readings


@dataclass
class Table:
    """Columns of cells by their headers, with each row's place in the file for messages.

    Methods take and give rows as indices from 0. Only `rows`, `rows_of` and `rows_by_column` hold the file's numbers.
    """

    name: str
    rows: Sequence[int] | Array  # the file's row numbers
    cells: dict[str, Sequence[Any]]
    delimiter: str | None = None
    decimal: str | None = None
    #: What was skipped or assumed, for the user to see.
    notes: list[str] = field(default_factory=list)
    #: By header, the first row that has its value from a merged cell.
    merged: dict[str, int] = field(default_factory=dict)
    #: The comments and titles above the header.
    heading: str = ""
    #: Where one row is made of several: by header, the file's row of each cell, or 0 if it has none.
    rows_by_column: dict[str, Array] = field(default_factory=dict)
    #: By header, the table and the column that it is a part of. That has more cells to show the decimal mark.
    taken_from: dict[str, tuple["Table", str]] = field(default_factory=dict, repr=False)

    def find(self, wanted: str) -> str:
        """Return the header that is `wanted`, or differs from it only by letter case. Otherwise raise an InputError."""
        matches = [header for header in self.cells if header.casefold() == title(wanted.strip()).casefold()]
        if wanted in self.cells or len(matches) == 1:
            return wanted if wanted in self.cells else matches[0]
        if matches:
            raise InputError(
                f"{self.name}: '{wanted}' could be any of the columns {', '.join(matches)}; match the case"
            )
        raise InputError(f"{self.name}: there is no column '{wanted}'. {_suggest(wanted, self.cells)}")

    def place(self, header: str, index: Any) -> str:
        """Return the file, row and column of a cell, as a message names them."""
        source, column = self, header
        while column in source.taken_from:
            source, column = source.taken_from[column]
        return f"{self.name}, row {self.rows_by_column.get(header, self.rows)[int(index)]}, column '{column}'"

    def rows_of(self, header: str) -> Array:
        """Return the file's row number of each cell of a column."""
        return np.asarray(self.rows_by_column.get(header, self.rows))

    def describe(self, headers: Sequence[str], index: Any) -> str:
        """Return some cells of one row for a message, as in "span = 20, material = RC"."""
        return ", ".join(
            f"{header} = {_label(self.cells[header][int(index)]) or 'an empty cell'}" for header in headers
        )

    def labels(self, header: str) -> Array:
        """Return a column's cells as texts."""
        return map_cells(self.cells[header], lambda cells: np.array(list(map(_label, cells)), dtype=object))

    def is_empty(self, header: str) -> Array:
        return map_cells(self.cells[header], lambda cells: [cell == "" for cell in cells])

    def is_number(self, header: str) -> Array:
        return ~self._readings(header).unreadable

    def codes(self, headers: Sequence[str]) -> Array:
        """Return a number for each row that is the same for the same labels. They count from 0 as they first appear."""
        import pandas as pd

        codes = np.zeros(len(self.rows), np.int32)
        for position, header in enumerate(headers):
            if isinstance(cells := self.cells[header], Coded):
                column_codes = pd.factorize(np.array(list(map(_label, cells.texts.tolist())), dtype=object))[0]
                column_codes = column_codes.astype(np.int32)[cells.codes]
            else:
                column_codes = pd.factorize(self.labels(header))[0]
            codes = pd.factorize(
                codes * (np.int64(column_codes.max()) + 1) + column_codes if position else column_codes
            )[0].astype(np.int32)
        return codes

    def rows_alike(self, headers: Sequence[str]) -> list[Array]:
        """Return the rows that have the same labels in these columns, in the order of the `codes`."""
        codes = self.codes(headers)
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def refuse_unnamed(self, header: str) -> None:
        """Raise an InputError if a column of group labels has an empty cell."""
        if np.any(is_blank := self.is_empty(header)):
            raise InputError(f"{self.place(header, is_blank.argmax())}: the cell is empty; name its group")

    def groups(self, headers: Sequence[str]) -> dict[tuple[str, ...], Array]:
        """Return the rows of each set of labels, in the order in which those first appear."""
        for header in headers:
            self.refuse_unnamed(header)
        groups = self.rows_alike(headers)
        return {tuple(_label(self.cells[header][int(rows[0])]) for header in headers): rows for rows in groups}

    def spelt_twice(self, header: str, labels: Sequence[str]) -> list[Notice]:
        """Return a warning if two labels differ only in letter case. They stay apart, as A and a may."""
        first_spellings: dict[str, str] = {}
        for label in labels:
            if (other := first_spellings.setdefault(label.casefold(), label)) != label:
                message = (
                    f"{self.name}, column '{header}': '{other}' and '{label}' differ only in letter case, and are "
                    "taken as two labels. If they mean the same, spell them alike"
                )
                return [Notice("ambiguous", message)]
        return []

    @cached_property
    def _readings_by_header(self) -> dict[str, Readings]:
        return {}

    def _readings(self, header: str, *, whole: bool = True) -> Readings:
        """Return a column read with both decimal marks. Without `whole`, a sample stands for a long column."""
        if isinstance(cells := self.cells[header], Coded):
            return (
                Readings(*map_cells(cells, lambda block: [*vars(Readings.of(block)).values()]))
                if whole
                else Readings.of(spread_of(cells))
            )
        if header not in self._readings_by_header:
            self._readings_by_header[header] = Readings.of(cells)
        return self._readings_by_header[header]

    def mostly_numeric(self, header: str) -> bool:
        """Return whether at least half of a column's cells are numbers."""
        return bool(self._readings(header, whole=False).unreadable.mean() <= 0.5)

    def numbers(self, header: str, skipped: Array | None = None, advice: str = "delete the row") -> Array:
        """Return a column as numbers, with NaN in the rows that are `skipped`.

        Any other cell that is no number is an InputError, whose message ends with `advice`.
        """
        cells, readings = self.cells[header], self._readings(header)
        if skipped is not None:
            readings = Readings(*(np.where(skipped, 0, reading) for reading in (readings.point, readings.comma)))
        is_unreadable = readings.unreadable
        if self.decimal is not None:
            is_unreadable = np.isnan(readings.point if self.decimal == "." else readings.comma)
        if is_unreadable.any():
            cell, more = cells[int(is_unreadable.argmax())], np.count_nonzero(is_unreadable) - 1
            fault = "the cell is empty" if cell == "" else f"{str(cell)[:40]!r} is not a number"
            fault += f" with decimal = '{self.decimal}'" if not readings.unreadable[is_unreadable.argmax()] else ""
            others = f" ({more} more in this column)" if more else ""
            raise InputError(
                f"{self.place(header, is_unreadable.argmax())}: {fault}{others}; enter a number or {advice}"
            )
        values = readings.values(
            self.decimal or (self._decimal_mark(header, readings) if readings.ambiguous.any() else ".")
        )
        return values if skipped is None else np.where(skipped, np.nan, values)

    def amounts(self, header: str, skipped: Array | None = None, advice: str = "delete the row") -> Array:
        """Return a column of numbers that must each count once, such as weights or test results.

        This is `numbers`, except that a merged cell is refused because it would count many times.
        """
        if header in self.merged:
            raise InputError(
                f"{self.place(header, self.merged[header])}: the cell is merged; give each row its own value"
            )
        return self.numbers(header, skipped, advice)

    def _decimal_mark(self, header: str, readings: Readings) -> str:
        """Return the decimal mark of a column with cells such as 1.234 or 1,234, or raise an InputError.

        The column's other cells decide, or else the other columns, or else the delimiter.
        """
        if header in self.taken_from:
            source, column = self.taken_from[header]
            mark = source._decimal_mark(column, source._readings(column))
            self.notes += [note for note in source.notes if note not in self.notes]
            return mark
        other_readings = (self._readings(other, whole=False) for other in self.cells)
        marks = readings.marks or set().union(
            *(reading.marks for reading in other_readings if not reading.unreadable.any())
        )
        index = int(readings.ambiguous.argmax())
        cell = self.cells[header][index]
        has_marks = map_cells(
            self.cells[header], lambda cells: [[mark in str(cell) for cell in cells] for mark in ".,"]
        )
        marks_shown = {mark for mark, has_mark in zip(".,", has_marks) if np.any(has_mark & readings.ambiguous)}
        if not marks and len(marks_shown) == 1:
            usual_mark = {",": ".", ";": ","}.get(self.delimiter or "")
            if usual_mark in marks_shown or (usual_mark is None and marks_shown == {"."} and readings.ambiguous.all()):
                marks = marks_shown
                if usual_mark is None:
                    self.notes.append(f"{self.place(header, index)}: the point in {cell!r} is read as a decimal mark")
        if len(marks) != 1:
            raise InputError(
                f"{self.place(header, index)}: {cell!r} is ambiguous: it may be {readings.point[index]:g} or "
                f'{readings.comma[index]:g}; name the decimal mark with decimal = "." or "," (--decimal for fit)'
            )
        return marks.pop()


def _label(cell: Any) -> str:
    """Return a cell as a label. An accent becomes one sign, also where a Mac has written it as two."""
    return unicodedata.normalize("NFC", cell) if isinstance(cell, str) else f"{cell:.15g}"
