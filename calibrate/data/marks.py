"""Numbers that stand for no observation, such as −999, or 997 to 999 for three kinds of snow cover."""

import re

import numpy as np

from ..errors import InputError
from ..files.table import Table
from ..probability.marginal import Array

_CODE = re.compile(r"-?9{2,}(\.9*)?|-?3276[78]|65535|-?(9\.9\d*|1)e\+[23]\d")
_NEAR_A_CODE = re.compile(r"-?(9{2,}\.?\d|7{3,}(\.7)?|8{3,}(\.8)?)")
_FAR_OUT = 8  # median absolute deviations
_OFTEN_HIGH, _OFTEN_LOW = 3, 10  # rows
_MOST_MARKS = 6  # at one end
LOOKED_AT = 200_000  # values of a long column, for its spread


def refuse_marks(table: Table, header: str, values: Array, *, is_series: bool, observed: Array | None = None) -> None:
    """In a series of days, a high 99.9 may well be real.

    `observed` are the values of a record that are neither missing nor censored.
    """
    known, marks = values[~np.isnan(values)], list[float]()
    while known.size and len(marks) < 2 * _MOST_MARKS and (more := _next_marks(known, is_series, observed)):
        marks += more
        known = known[~np.isin(known, more)]
        observed = None if observed is None else observed[~np.isin(observed, more)]
    if not marks:
        return
    is_marked, texts = np.isin(values, marks), [f"{mark:.15g}" for mark in sorted(marks)]
    count, flags = int(np.count_nonzero(is_marked)), " ".join(f"--missing {text}" for text in texts)
    if len(marks) == 1:
        what = f"{texts[0]} looks like a mark for a missing value" + f", and is there {count:,} times" * (count > 1)
        key, otherwise = texts[0], "If it is a real value"
    else:
        what = f"{', '.join(texts[:-1])} and {texts[-1]} look like marks for missing values, in {count:,} rows"
        key, otherwise = f"[{', '.join(texts)}]", "If one is a real value"
    raise InputError(
        f"{table.place(header, is_marked.argmax())}: {what}; say so with {flags} (in a study, missing = {key}). "
        f"{otherwise}, change its last digit"
    )


def is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:g}"))


def _next_marks(values: Array, is_series: bool, observed: Array | None) -> list[float]:
    """Marks that lie side by side hide each other, so each few at an end are also tried as if they were one."""
    for members in [[], *_neighbours(values, 1), *_neighbours(values, -1)]:
        stand_in = next(filter(is_code, members), members[-1]) if members else np.nan

        def as_one(column: Array, members: list[float] = members, stand_in: float = stand_in) -> Array:
            return np.where(np.isin(column, members), stand_in, column) if members else column

        mark = _mark_in(as_one(values), is_series)
        if mark is None and observed is not None and observed.size:
            mark = _repeated_mark(as_one(observed))
        if mark is not None:
            return members if mark == stand_in else [mark]
    return []


def _neighbours(values: Array, side: int) -> list[list[float]]:
    """The two, three or more values at the top (`side` 1) or the bottom that could all be marks.

    Each has the digits of a code, or recurs, or is the next whole number to another. Storms do none of that.
    """
    distinct, counts = np.unique(side * values, return_counts=True)
    ends, counts, sets = distinct[::-1][: _MOST_MARKS + 1], counts[::-1], []
    for size in range(1, ends.size):
        end = float(side * ends[size - 1])
        is_beside = end == round(end) and bool(np.any(np.abs(ends - side * end) == 1))
        if not (is_code(end) or _NEAR_A_CODE.fullmatch(f"{end:g}") or counts[size - 1] >= _OFTEN_HIGH or is_beside):
            break
        # The gap to the real values must be wide from the nearest mark too.
        if (
            size > 1
            and ends[size - 1] > 0
            and ends[size] < 0.8 * ends[size - 1]
            and counts[:size].sum() < values.size / 2
        ):
            is_apart = ends[size] < 0.4 * ends[size - 1] or ends[0] < 1.2 * ends[size - 1]
            sets += [(side * ends[:size]).tolist()] * bool(is_apart)
    return sets


def _mark_in(values: Array, is_series: bool) -> float | None:
    some = values[:: values.size // LOOKED_AT + 1]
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
    lowest = np.unique(values[~is_negative][:LOOKED_AT])[:10]
    is_apart = lowest.size > 1 and lowest[0] - negatives[-1] > 5 * np.median(np.diff(lowest))
    return (
        float(negatives[counts.argmax()]) if negatives.size <= 3 and is_apart and counts.max() >= _OFTEN_LOW else None
    )
