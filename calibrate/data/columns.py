"""What `calibrate fit` and a variable with `data` are told about a table, and the columns that both read alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.cells import each
from ..files.numbers import read_number
from ..files.table import Table
from ..probability.marginal import Array

_BLANK = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", "---"}
_YES = {
    "1",
    "true",
    "yes",
    "y",
    "x",
    "t",
    "ja",
    "j",
    "oui",
    "si",
    "sí",
    "wahr",
    "runout",
    "run-out",
    "run out",
    "censored",
    ">",
}
_NO = {"", "0", "false", "no", "n", "f", "nein", "non", "falsch", "failed", "failure", "-"}
_CODE = re.compile(r"-?9{2,}(\.9*)?|-?3276[78]|65535|-?(9\.9\d*|1)e\+[23]\d")
_FAR_OUT = 8  # median absolute deviations
_OFTEN_HIGH, _OFTEN_LOW = 3, 10  # rows
_LOOKED_AT = 200_000  # values of a long column, for its spread


@dataclass(frozen=True, kw_only=True)
class DataKeys:
    """The flags of `calibrate fit`, which are also the keys of a variable."""

    column: str | None = None
    measured: str | None = None
    predicted: str | None = None
    by: str | None = None
    date: str | None = None
    year: str | None = None
    year_starts: int | None = None
    missing: Sequence[float | str] = ()
    censored: str | None = None
    detrend: bool = False
    basic_cov: float | None = None

    @property
    def headers(self) -> list[str]:
        named = self.column, self.measured, self.predicted, self.by, self.year, self.censored
        return list(filter(None, [*named, *(self.date or "").split(",")]))

    def clash(self) -> str | None:
        """A message about keys that do not go together, with a place for the name of each."""
        if self.basic_cov is not None and not (self.measured and self.predicted):
            return "{basic_cov} is for a resistance model, and needs {measured} and {predicted}"
        if self.censored and self.basic_cov is not None:
            return "EN 1990 D8 has no place for censored results; remove {censored} or {basic_cov}"
        if self.censored and self.detrend:
            return "a line cannot be fitted through lower bounds by least squares; remove {censored} or {detrend}"
        return None

    def others(self, table: Table) -> list[str]:
        """The columns that hold neither values nor dates."""
        return [table.find(name) for name in (self.by, self.censored) if name]


def read_values(
    table: Table,
    header: str,
    missing: Sequence[float | str],
    *,
    may_be_blank: bool = False,
    may_be_merged: bool = False,
) -> Array:
    """NaN where there is no observation."""
    texts = {str(mark).strip().casefold() for mark in missing} | (_BLANK if may_be_blank else set())
    numbers = [read_number(mark.strip() if isinstance(mark, str) else mark, own) for mark in missing for own in ".,"]
    skipped = None
    if texts:
        skipped = each(table.cells[header], lambda cells: [isinstance(c, str) and c.casefold() in texts for c in cells])
    advice = "delete the row, or name this mark with missing (--missing for fit)"
    if any(isinstance(cell, str) and cell.startswith((">", "≥")) for cell in table.cells[header][:_LOOKED_AT]):
        advice = "its lower bound, marked in a column that censored (--censored for fit) names"
    values = (table.numbers if may_be_merged else table.amounts)(header, skipped, advice)
    return np.where(np.isin(values, numbers), np.nan, values) if numbers else values


def refuse_marks(table: Table, header: str, values: Array, *, is_series: bool, observed: Array | None = None) -> None:
    """A value such as −999 or −1 that stands for none. In a series of days, a high 99.9 may well be real.

    `observed` are the values of a record that are neither missing nor censored.
    """
    known = values[~np.isnan(values)]
    mark = _mark_in(known, is_series) if known.size else None
    if mark is None and observed is not None and observed.size:
        mark = _repeated_mark(observed)
    if mark is not None:
        count = int(np.count_nonzero(known == mark))
        raise InputError(
            f"{table.place(header, np.argmax(values == mark))}: {mark:g} looks like a mark for a missing value"
            f"{f', and is there {count:,} times' * (count > 1)}; say so with --missing {mark:g} (in a study, missing = "
            f"{mark:g}). If it is a real value, change its last digit"
        )


def _mark_in(values: Array, is_series: bool) -> float | None:
    some = values[:: values.size // _LOOKED_AT + 1]
    middle = np.median(some)
    usual = np.median(np.abs(some - middle))
    low, high = float(values.min()), float(values.max())
    if low == high:
        return None
    above, below = values[values > low].min(), values[values < high].max()

    is_apart = low < 2 * min(above, 0) or _CODE.fullmatch(f"{above:g}")
    if low < 0 and _CODE.fullmatch(f"{low:g}") and middle - low > _FAR_OUT * usual and is_apart:
        return low
    if low < 0 <= above:  # the only negative value
        if above > 0 and not is_series and middle - low > _FAR_OUT * usual:
            return low
        zeros, ones = (np.count_nonzero(some == own) for own in (0, 1))
        runs_through_zero = np.all(some == np.round(some)) and low >= -2 and 0 < zeros <= 2 * ones + 2
        if low == round(low) and not runs_through_zero and above - low > 0.5 * usual:
            return low
    if _CODE.fullmatch(f"{high:g}") and high - middle > _FAR_OUT * usual:
        is_repeated = np.count_nonzero(values == high) > 1
        if (high >= 999 and not is_series) or below < (0.8 if is_repeated else 0.4) * high:
            return high
    return None


def _repeated_mark(values: Array) -> float | None:
    """Whatever its digits: nature does not repeat one value again and again, far from all the others."""
    high = float(values.max())
    others = values[values < high]
    is_spread = others.size > 0 and others.max() > max(others.min(), 0)
    if is_spread and values.size - others.size >= _OFTEN_HIGH and others.max() < 0.4 * high:
        return high

    is_negative = values < 0
    if not _OFTEN_LOW <= np.count_nonzero(is_negative) < values.size:
        return None
    negatives, counts = np.unique(values[is_negative], return_counts=True)
    lowest = np.unique(values[~is_negative][:_LOOKED_AT])[:10]
    is_apart = lowest.size > 1 and lowest[0] - negatives[-1] > 5 * np.median(np.diff(lowest))
    return (
        float(negatives[counts.argmax()]) if negatives.size <= 3 and is_apart and counts.max() >= _OFTEN_LOW else None
    )


def read_flags(table: Table, name: str | None, size: int) -> Array:
    """Whether each row is censored."""
    if name is None:
        return np.zeros(size, bool)

    def meaning(cell: Any) -> int:
        text = cell.casefold() if isinstance(cell, str) else f"{cell:g}"
        return 1 if text in _YES else 0 if text in _NO else -1

    header = table.find(name)
    flags = each(table.cells[header], lambda cells: np.array(list(map(meaning, cells)), np.int8))
    if np.any(flags < 0):
        row = int(flags.argmin())
        raise InputError(
            f"{table.place(header, row)}: {str(table.cells[header][row])[:40]!r} does not say whether the result "
            "is only a lower bound; write yes or no"
        )
    return flags == 1


def groups_of(table: Table, by: str | None) -> dict[str | None, tuple[str, Array]]:
    """Each group's name in a message, and its rows."""
    if not by:
        return {None: (table.name, np.arange(len(table.rows)))}
    return {label: (f"{table.name}, {by} = {label}", rows) for label, rows in table.groups(table.find(by)).items()}
