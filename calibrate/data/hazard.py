"""A hazard curve from a table of levels and their annual rates of exceedance."""

import re

import numpy as np

from ..errors import InputError, Notice
from ..files.table import Table
from ..probability.curves import Curve

_RATE = re.compile(r"rate|freq|exceed|lambda|λ|\b(m?afe|afoe|aep|poe|prob)", re.I)
_PROBABILITY = re.compile(r"prob|\b(aep|poe)\b|\b([2-9]|\d{2,})[ -]?(y|yrs?|years?|a)\b", re.I)
_RETURN_PERIOD = re.compile(r"return|period|recurrence|^(mri|ari|rp)\b", re.I)
_MOST_POINTS = 2000
_FLAT = 1e-6  # relative: equal rates are taken to fall by this, which puts no probability to speak of between them


def read_curve(table: Table, column: str | None) -> tuple[Curve, list[Notice]]:
    """Points with a level or a rate of zero have no place in log-log, and are left out."""
    level, rate = _columns(table, column)
    levels, rates = table.amounts(level), table.amounts(rate)
    for header, values in ((level, levels), (rate, rates)):
        if np.any(values < 0):
            raise InputError(f"{table.place(header, values.argmin())}: this must not be negative; give no logarithms")

    rows = np.argsort(levels, kind="stable")
    if np.any(is_twice := np.diff(levels[rows]) == 0):
        row = rows[is_twice.argmax() + 1]
        raise InputError(
            f"{table.place(level, row)}: the level {levels[row]:g} is there twice; give one curve in each file"
        )
    if np.any(rises := np.diff(rates[rows]) > 0):
        before, row = rows[rises.argmax() :][:2]
        raise InputError(
            f"{table.place(rate, row)}: the rate rises with the level, from {rates[before]:g} to {rates[row]:g}. "
            "It must be the annual rate at which the level is exceeded, which is about 1 / the return period"
        )

    rows = rows[(levels[rows] > 0) & (rates[rows] > 0)]
    # A level stretch at either end would be continued for ever.
    falls = np.flatnonzero(np.diff(rates[rows]) < 0)
    if not falls.size or rows.size > _MOST_POINTS:
        raise InputError(
            f"{table.name}: a hazard curve needs from 2 to {_MOST_POINTS:,} points, with rates that fall and are "
            "above zero"
        )
    rows = rows[falls[0] : falls[-1] + 2]
    ties = np.cumsum(np.diff(rates[rows], prepend=0) == 0)
    curve = Curve(tuple(levels[rows].tolist()), tuple((rates[rows] * (1 - _FLAT) ** ties).tolist()))

    message = (
        f"{table.name}: '{rate}' is taken as annual rates. If it holds probabilities p in t years, convert them by "
        "rate = -ln(1 - p) / t; call the column rate in either case"
    )
    return curve, [Notice("ambiguous", message)] * bool(_PROBABILITY.search(rate.replace("_", " ")))


def _columns(table: Table, column: str | None) -> tuple[str, str]:
    numeric = [header for header in table.cells if table.mostly_numeric(header)]
    named = [table.find(column)] if column else [header for header in numeric if _RATE.search(header.replace("_", " "))]
    if len(numeric) < 2 or (len(numeric) > 2 and len(named) != 1):
        raise InputError(
            f"{table.name}: a hazard curve has a column of levels and one of rates, and this has "
            f"{', '.join(table.cells)}" + "; name that of the rates with column" * (len(numeric) > 2)
        )
    rate = named[0] if len(named) == 1 else numeric[1]
    if not named and (periods := next(filter(_RETURN_PERIOD.search, numeric), None)):
        raise InputError(f"{table.name}: '{periods}' holds return periods; add a column called rate, with 1 / each")
    # Latitude and longitude are the same all through one curve.
    others = [h for h in numeric if h != rate and len(set(table.cells[h])) > 1 and not _RETURN_PERIOD.search(h)]
    if len(others) > 1:  # a column may only number the points
        others = [h for h in others if np.any(np.abs(np.diff(table.numbers(h))) != 1)] or others
    others = [h for h in others if not _RATE.search(h.replace("_", " "))] or others
    if len(others) > 1:
        raise InputError(f"{table.name}: {' and '.join(others)} could each be the levels; keep one, and the rates")
    return next(iter(others or [h for h in numeric if h != rate])), rate
