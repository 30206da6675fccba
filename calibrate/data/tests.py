"""Test results as ratios, for `calibrate fit` and for variables that name a data file."""

import math

import numpy as np

from ..errors import InputError, Notice
from ..files.table import Table
from ..probability.marginal import Array

FEWEST, FEWEST_IN_TAIL = 3, 5
_TREND_LEVEL = 0.01


def ratios(
    table: Table, column: str | None, measured: str | None, predicted: str | None, besides: str | None = None
) -> tuple[Array, Array | None]:
    """The ratios, and the predictions if there are any. By default, the one numeric column `besides` that one."""
    if (column and (measured or predicted)) or (predicted and not measured):
        raise InputError(f"{table.name}: name measured and predicted, or one column of ratios")
    if not (column or measured):
        numeric = [header for header in table.cells if header != besides and table.mostly_numeric(header)]
        if len(numeric) != 1:
            raise InputError(
                f"{table.name}: name the measured and predicted columns, or one column of ratios; "
                f"the columns are {', '.join(table.cells)}"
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
    return values, basis


def check_sample(sample: Array, name: str, tail: float | None = None, advice: str = "") -> None:
    if sample.size < FEWEST:
        raise InputError(
            f"{name}: {sample.size} result(s) are too few for statistics; at least {FEWEST} are needed{advice}"
        )
    if np.ptp(sample) <= 1e-12 * sample.max():
        raise InputError(f"{name}: all ratios are equal, so there is no spread to fit; check the columns")
    if tail is not None and math.ceil(tail * sample.size) < FEWEST_IN_TAIL:
        raise InputError(f"{name}: a tail of {tail:g} holds fewer than {FEWEST_IN_TAIL} results; widen it")


def trend_warnings(slope: tuple[float, float] | None, name: str) -> list[Notice]:
    """`slope` is the trend of the ratios with the prediction, and its p-value."""
    found = []
    if slope is not None and slope[1] < _TREND_LEVEL:
        message = (
            f"{name}: there is a trend: the bias {'rises' if slope[0] > 0 else 'falls'} with the prediction (rank "
            f"correlation {slope[0]:.2f}, p = {slope[1]:.1g}), so one bias and CoV do not suit all sizes; split the "
            "data or improve the model"
        )
        found.append(Notice("trend", message))
    return found
