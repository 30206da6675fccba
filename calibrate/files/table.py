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

    def find(self, wanted: str) -> str:
        """The header that is `wanted`, or differs from it only by letter case."""
        close = [header for header in self.cells if header.casefold() == title(wanted.strip()).casefold()]
        if wanted in self.cells or len(close) == 1:
            return wanted if wanted in self.cells else close[0]
        if close:
            raise InputError(f"{self.name}: '{wanted}' could be any of the columns {', '.join(close)}; match the case")
        raise InputError(f"{self.name}: there is no column '{wanted}'. {_suggest(wanted, self.cells)}")

    def place(self, header: str, index: Any) -> str:
        return f"{self.name}, row {self.rows[int(index)]}, column '{header}'"

    def labels(self, header: str) -> Array:
        return each(self.cells[header], lambda cells: np.array(list(map(_label, cells)), dtype=object))

    def groups(self, header: str) -> dict[str, Array]:
        """The rows of each label, in the order in which the labels first appear."""
        import pandas as pd

        labels = self.labels(header)
        if np.any(is_blank := labels == ""):
            raise InputError(f"{self.place(header, is_blank.argmax())}: the cell is empty; name its group")
        codes, names = pd.factorize(labels)
        del labels
        return dict(zip(names, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])))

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
