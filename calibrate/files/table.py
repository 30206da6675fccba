"""A table that has been read. It settles each column's decimal mark, or says that it cannot."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, Notice, _suggest
from .cells import Coded, each, spread_of
from .layout import title
from .numbers import Array, Readings


@dataclass
class Table:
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
        """The header that is `wanted`, or differs from it only by letter case."""
        close = [header for header in self.cells if header.casefold() == title(wanted.strip()).casefold()]
        if wanted in self.cells or len(close) == 1:
            return wanted if wanted in self.cells else close[0]
        if close:
            raise InputError(f"{self.name}: '{wanted}' could be any of the columns {', '.join(close)}; match the case")
        raise InputError(f"{self.name}: there is no column '{wanted}'. {_suggest(wanted, self.cells)}")

    def place(self, header: str, index: Any) -> str:
        whole, column = self, header
        while column in whole.taken_from:
            whole, column = whole.taken_from[column]
        return f"{self.name}, row {self.rows_by_column.get(header, self.rows)[int(index)]}, column '{column}'"

    def rows_of(self, header: str) -> Array:
        """The file's row of each cell."""
        return np.asarray(self.rows_by_column.get(header, self.rows))

    def describe(self, headers: Sequence[str], index: Any) -> str:
        """Some cells of one row."""
        return ", ".join(
            f"{header} = {_label(self.cells[header][int(index)]) or 'an empty cell'}" for header in headers
        )

    def labels(self, header: str) -> Array:
        return each(self.cells[header], lambda cells: np.array(list(map(_label, cells)), dtype=object))

    def is_empty(self, header: str) -> Array:
        return each(self.cells[header], lambda cells: [cell == "" for cell in cells])

    def is_number(self, header: str) -> Array:
        return ~self._readings(header).unreadable

    def codes(self, headers: Sequence[str]) -> Array:
        """A number for each row that is the same for the same labels. They count from 0 as they first appear."""
        import pandas as pd

        codes = np.zeros(len(self.rows), np.int32)
        for place, header in enumerate(headers):
            if isinstance(cells := self.cells[header], Coded):
                own = pd.factorize(np.array(list(map(_label, cells.texts.tolist())), dtype=object))[0]
                own = own.astype(np.int32)[cells.codes]
            else:
                own = pd.factorize(self.labels(header))[0]
            codes = pd.factorize(codes * (np.int64(own.max()) + 1) + own if place else own)[0].astype(np.int32)
        return codes

    def rows_alike(self, headers: Sequence[str]) -> list[Array]:
        """The rows of each of the `codes`."""
        codes = self.codes(headers)
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def refuse_unnamed(self, header: str) -> None:
        if np.any(is_blank := self.is_empty(header)):
            raise InputError(f"{self.place(header, is_blank.argmax())}: the cell is empty; name its group")

    def groups(self, headers: Sequence[str]) -> dict[tuple[str, ...], Array]:
        """The rows of each set of labels, in the order in which those first appear."""
        for header in headers:
            self.refuse_unnamed(header)
        groups = self.rows_alike(headers)
        return {tuple(_label(self.cells[header][int(rows[0])]) for header in headers): rows for rows in groups}

    def spelt_twice(self, header: str, labels: Sequence[str]) -> list[Notice]:
        """Labels that differ only in their letter case stay apart, as A and a may."""
        first: dict[str, str] = {}
        for label in labels:
            if (other := first.setdefault(label.casefold(), label)) != label:
                message = (
                    f"{self.name}, column '{header}': '{other}' and '{label}' differ only in letter case, and are "
                    "taken as two labels; spell them alike if they are one"
                )
                return [Notice("ambiguous", message)]
        return []

    @cached_property
    def _known(self) -> dict[str, Readings]:
        return {}

    def _readings(self, header: str, *, whole: bool = True) -> Readings:
        """Of a long column, a few cells may do."""
        if isinstance(cells := self.cells[header], Coded):
            return (
                Readings(*each(cells, lambda own: [*vars(Readings.of(own)).values()]))
                if whole
                else Readings.of(spread_of(cells))
            )
        if header not in self._known:
            self._known[header] = Readings.of(cells)
        return self._known[header]

    def mostly_numeric(self, header: str) -> bool:
        return bool(self._readings(header, whole=False).unreadable.mean() <= 0.5)

    def numbers(self, header: str, skipped: Array | None = None, advice: str = "delete the row") -> Array:
        """NaN in the rows that are `skipped`."""
        cells, readings = self.cells[header], self._readings(header)
        if skipped is not None:
            readings = Readings(*(np.where(skipped, 0, own) for own in (readings.point, readings.comma)))
        bad = readings.unreadable
        if self.decimal is not None:
            bad = np.isnan(readings.point if self.decimal == "." else readings.comma)
        if bad.any():
            cell, more = cells[int(bad.argmax())], np.count_nonzero(bad) - 1
            what = "the cell is empty" if cell == "" else f"{str(cell)[:40]!r} is not a number"
            what += f" with decimal = '{self.decimal}'" if not readings.unreadable[bad.argmax()] else ""
            others = f" ({more} more in this column)" if more else ""
            raise InputError(f"{self.place(header, bad.argmax())}: {what}{others}; enter a number or {advice}")
        values = readings.values(self.decimal or (self._mark(header, readings) if readings.ambiguous.any() else "."))
        return values if skipped is None else np.where(skipped, np.nan, values)

    def amounts(self, header: str, skipped: Array | None = None, advice: str = "delete the row") -> Array:
        """Numbers that count once each, such as weights and test results. A merged cell would count many times."""
        if header in self.merged:
            raise InputError(
                f"{self.place(header, self.merged[header])}: the cell is merged; give each row its own value"
            )
        return self.numbers(header, skipped, advice)

    def _mark(self, header: str, readings: Readings) -> str:
        """What 1.234 or 1,234 means: by the column's other cells, else the other columns, else the delimiter."""
        if header in self.taken_from:
            whole, column = self.taken_from[header]
            mark = whole._mark(column, whole._readings(column))
            self.notes += [note for note in whole.notes if note not in self.notes]
            return mark
        others = (self._readings(other, whole=False) for other in self.cells)
        marks = readings.marks or set().union(*(own.marks for own in others if not own.unreadable.any()))
        index = int(readings.ambiguous.argmax())
        cell = self.cells[header][index]
        has = each(self.cells[header], lambda cells: [[mark in str(cell) for cell in cells] for mark in ".,"])
        shown = {mark for mark, own in zip(".,", has) if np.any(own & readings.ambiguous)}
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


def _label(cell: Any) -> str:
    """An accent may be one sign or two, as a Mac writes it."""
    return unicodedata.normalize("NFC", cell) if isinstance(cell, str) else f"{cell:.15g}"
