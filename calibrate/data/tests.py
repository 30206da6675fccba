"""Test results as ratios, for `calibrate fit` and for variables that name a data file."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError, Notice
from ..files.table import Table
from ..probability.marginal import Array
from . import fit_warnings, ranking

FEWEST, FEWEST_IN_TAIL = 3, 5


@dataclass(frozen=True)
class Sample:
    name: str
    values: Array
    #: What the values are the ratios to, where that is known.
    predicted: Array | None = None

    def part(self, name: str, rows: Array) -> Sample:
        return Sample(name, self.values[rows], None if self.predicted is None else self.predicted[rows])

    def check(self, tail: float | None = None, advice: str = "") -> None:
        name, count = self.name, self.values.size
        if count < FEWEST:
            raise InputError(
                f"{name}: {count} result(s) are too few for statistics; at least {FEWEST} are needed{advice}"
            )
        if np.ptp(self.values) <= 1e-12 * self.values.max():
            raise InputError(f"{name}: all ratios are equal, so there is no spread to fit; check the columns")
        if tail is not None and self.count_in(tail) < FEWEST_IN_TAIL:
            raise InputError(f"{name}: a tail of {tail:g} holds fewer than {FEWEST_IN_TAIL} results; widen it")

    def count_in(self, tail: float) -> int:
        return math.ceil(tail * self.values.size)

    def ranked(self, tail: float | None = None) -> list[ranking.Fit]:
        if tail not in self._rankings:
            self._rankings[tail] = ranking.ranked(self.values, tail)
        return self._rankings[tail]

    @cached_property
    def _rankings(self) -> dict[float | None, list[ranking.Fit]]:
        return {}

    @cached_property
    def trend(self) -> fit_warnings.Trend | None:
        return ranking.trend(self.values, self.predicted)

    def notices(self) -> list[Notice]:
        return fit_warnings.trend_with_prediction(self.name, self.trend)


def read_sample(
    table: Table, column: str | None, measured: str | None, predicted: str | None, besides: str | None = None
) -> Sample:
    """By default, the one numeric column `besides` that one."""
    if (column and (measured or predicted)) or (predicted and not measured):
        raise InputError(f"{table.name}: name measured and predicted, or one column of ratios")
    if not (column or measured):
        numeric = [header for header in table.cells if header != besides and table.mostly_numeric(header)]
        if len(numeric) != 1:
            raise InputError(
                f"{table.name}: name the measured and predicted columns, or one column of ratios; "
                f"the columns are {', '.join(table.cells)}. A record of maxima takes period = 1 (in fit, --maxima)"
            )
        column = numeric[0]
    header = table.find(column or measured or "")
    values, basis = table.amounts(header), None
    if predicted:
        basis = table.numbers(table.find(predicted))
        if not basis.all():
            raise InputError(f"{table.place(table.find(predicted), (basis == 0).argmax())}: the prediction is zero")
        with np.errstate(all="ignore"):
            values = values / basis
    if np.any(bad := ~((values > 1e-100) & (values < 1e100))):
        raise InputError(
            f"{table.place(header, bad.argmax())}: the ratio is {values[bad.argmax()]:g}, but must be positive; "
            "if this marks a missing test, delete the row. For a record of maxima, use --maxima, or give a period"
        )
    return Sample(table.name, values, basis)
