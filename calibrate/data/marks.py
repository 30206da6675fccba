"""Numbers that stand for no observation, such as −999, or 997 to 999 for three kinds of snow cover."""

import re

import numpy as np

from ..errors import InputError
from ..files.table import Table
from ..probability.marginal import Array

#: The usual codes for a missing value: nines, the limits of 16-bit integers, and huge fill values.
_CODE = re.compile(r"-?9{2,}(\.9*)?|-?3276[78]|65535|-?(9\.9\d*|1)e\+[23]\d")
_NEAR_A_CODE = re.compile(r"-?(9{2,}\.?\d|7{3,}(\.7)?|8{3,}(\.8)?)")
_FAR_OUT = 8  # a mark lies more than so many median absolute deviations from the median
_OFTEN_HIGH, _OFTEN_LOW = 3, 10  # a high value, or a negative one, recurs if so many rows have it
_MOST_MARKS = 6  # at one end
LOOKED_AT = 200_000  # so many values of a long column are enough to judge it
#: There is a gap below a high mark if the next value is under this share of it. That is enough for a code that recurs.
_GAP = 0.8
#: There is a wide gap if the next value is under this share. Real maxima are hardly ever so far apart.
_WIDE_GAP = 0.4
#: Several marks lie side by side if the farthest is less than this multiple of the nearest.
_CLOSE_TOGETHER = 1.2
#: Outside a series of days, a far code that is at least this large is a mark even without a gap below it.
_SURE_CODE = 999
#: Negative marks lie more than so many usual steps between the lowest values below those values.
_NEGATIVE_GAP = 5
#: A column with more different negative values than this has real ones.
_MOST_NEGATIVE_MARKS = 3


def refuse_marks(table: Table, header: str, values: Array, *, is_series: bool, observed: Array | None = None) -> None:
    """Raise an InputError if some values of a column look like marks for a missing value. It names them all.

    `is_series` makes the test milder, since a high 99.9 may well be real in a series of days. `observed` are the values
    of a record that are neither missing nor censored. Among those, any value that recurs far from the rest is a mark.
    """
    remaining, marks = values[~np.isnan(values)], list[float]()
    while (
        remaining.size and len(marks) < 2 * _MOST_MARKS and (new_marks := _next_marks(remaining, is_series, observed))
    ):
        marks += new_marks
        remaining = remaining[~np.isin(remaining, new_marks)]
        observed = None if observed is None else observed[~np.isin(observed, new_marks)]
    if not marks:
        return
    is_marked, texts = np.isin(values, marks), [f"{mark:.15g}" for mark in sorted(marks)]
    count, flags = int(np.count_nonzero(is_marked)), " ".join(f"--missing {text}" for text in texts)
    if len(marks) == 1:
        finding = f"{texts[0]} looks like a mark for a missing value" + f", and is there {count:,} times" * (count > 1)
        key, otherwise = texts[0], "If it is a real value"
    else:
        finding = f"{', '.join(texts[:-1])} and {texts[-1]} look like marks for missing values, in {count:,} rows"
        key, otherwise = f"[{', '.join(texts)}]", "If one is a real value"
    raise InputError(
        f"{table.place(header, is_marked.argmax())}: {finding}; say so with {flags} (in a study, missing = {key}). "
        f"{otherwise}, change its last digit"
    )


def is_code(value: float) -> bool:
    """Return whether a value has the digits of a usual code for a missing value, such as −999."""
    return bool(_CODE.fullmatch(f"{value:g}"))


def _next_marks(values: Array, is_series: bool, observed: Array | None) -> list[float]:
    """Return the next mark among the values, or the next set of neighbouring marks, or an empty list.

    Marks that lie side by side hide each other, so each few at an end are also tried as if they were one.
    """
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
    """Return the sets of two or more values at the top (`side` 1) or the bottom (−1) that could all be marks.

    Each such value has the digits of a code, or recurs, or is the next whole number to another. Storms do none of that.
    """
    distinct, counts = np.unique(side * values, return_counts=True)
    extremes, counts, candidates = distinct[::-1][: _MOST_MARKS + 1], counts[::-1], []
    for size in range(1, extremes.size):
        extreme = float(side * extremes[size - 1])
        is_beside = extreme == round(extreme) and bool(np.any(np.abs(extremes - side * extreme) == 1))
        if not (
            is_code(extreme) or _NEAR_A_CODE.fullmatch(f"{extreme:g}") or counts[size - 1] >= _OFTEN_HIGH or is_beside
        ):
            break
        # The gap to the real values must be wide from the nearest mark too.
        if (
            size > 1
            and extremes[size - 1] > 0
            and extremes[size] < _GAP * extremes[size - 1]
            and counts[:size].sum() < values.size / 2
        ):
            is_apart = (
                extremes[size] < _WIDE_GAP * extremes[size - 1] or extremes[0] < _CLOSE_TOGETHER * extremes[size - 1]
            )
            candidates += [(side * extremes[:size]).tolist()] * bool(is_apart)
    return candidates


def _mark_in(values: Array, is_series: bool) -> float | None:
    """Return the lowest or the highest value if it looks like a mark, or else None.

    A mark is a code that lies far from the rest. The only negative value is one too, if it is far out, or if it is a
    whole number and the column is not one of small whole numbers that run through zero.
    """
    subsample = values[:: values.size // LOOKED_AT + 1]
    median = np.median(subsample)
    median_deviation = np.median(np.abs(subsample - median))
    low, high = float(values.min()), float(values.max())
    if low == high:
        return None
    next_lowest, next_highest = values[values > low].min(), values[values < high].max()

    is_apart = low < 2 * min(next_lowest, 0) or _CODE.fullmatch(f"{next_lowest:g}")
    if low < 0 and _CODE.fullmatch(f"{low:g}") and median - low > _FAR_OUT * median_deviation and is_apart:
        return low
    if low < 0 <= next_lowest:  # the only negative value
        if next_lowest > 0 and not is_series and median - low > _FAR_OUT * median_deviation:
            return low
        zero_count, one_count = (np.count_nonzero(subsample == number) for number in (0, 1))
        runs_through_zero = (
            np.all(subsample == np.round(subsample)) and low >= -2 and 0 < zero_count <= 2 * one_count + 2
        )
        if low == round(low) and not runs_through_zero and next_lowest - low > 0.5 * median_deviation:
            return low
    if _CODE.fullmatch(f"{high:g}") and high - median > _FAR_OUT * median_deviation:
        is_repeated = np.count_nonzero(values == high) > 1
        if (high >= _SURE_CODE and not is_series) or next_highest < (_GAP if is_repeated else _WIDE_GAP) * high:
            return high
    return None


def _repeated_mark(values: Array) -> float | None:
    """Return a value that recurs far from all the others, whatever its digits, or else None.

    Measurements do not repeat themselves in that way.
    """
    high = float(values.max())
    others = values[values < high]
    is_spread = others.size > 0 and others.max() > max(others.min(), 0)
    if is_spread and values.size - others.size >= _OFTEN_HIGH and others.max() < _WIDE_GAP * high:
        return high

    is_negative = values < 0
    if not _OFTEN_LOW <= np.count_nonzero(is_negative) < values.size:
        return None
    negatives, counts = np.unique(values[is_negative], return_counts=True)
    lowest = np.unique(values[~is_negative][:LOOKED_AT])[:10]
    is_apart = lowest.size > 1 and lowest[0] - negatives[-1] > _NEGATIVE_GAP * np.median(np.diff(lowest))
    return (
        float(negatives[counts.argmax()])
        if negatives.size <= _MOST_NEGATIVE_MARKS and is_apart and counts.max() >= _OFTEN_LOW
        else None
    )
