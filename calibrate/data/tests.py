"""Test results as ratios, for `calibrate fit` and for variables that name a data file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError, Notice
from ..files.dates import find_dates
from ..files.layout import title
from ..files.table import Table
from ..probability.marginal import Array
from . import fit_warnings, ranking
from .columns import DataKeys, groups_of, read_flags, read_values
from .formulas import columns_in, computed, kept_rows
from .likelihood import Observed
from .marks import is_code, refuse_marks

#: The fewest results that give statistics, and the fewest that a fit to the lower tail needs.
FEWEST, FEWEST_IN_TAIL = 3, 5
#: Rows look like a dated series if there are so many, on more than so many days a year. A weekly series has more.
_FEWEST_DAYS, _DAYS_IN_A_YEAR = 300, 45
#: Ratios whose range is below this share of their size differ only by rounding.
_CONSTANT = 1e-12
#: A smaller ratio counts as zero, so that its powers cannot underflow.
_LEAST_RATIO = 1e-100
#: A greater ratio counts as infinite, so that its powers cannot overflow.
_GREATEST_RATIO = 1e100


@dataclass(frozen=True)
class Sample:
    """The test results of one group, as ratios of the measured to the predicted value."""

    name: str
    values: Array
    #: Each result's row in the file, and whether it is only a lower bound.
    rows: Array
    is_censored: Array
    #: What the values are the ratios to, where that is known.
    predicted: Array | None = None
    #: How many rows had no result.
    left_out: int = 0
    #: The years that the rows span, if they are a series of days, and so may be meant as a record.
    years_of_days: int = 0
    #: Warnings about the table's other columns.
    doubts: Sequence[Notice] = ()

    @classmethod
    def empty(cls, name: str) -> Sample:
        return cls(name, np.empty(0), np.empty(0, int), np.empty(0, bool))

    @property
    def censored(self) -> int:
        """The number of results that are only lower bounds."""
        return int(np.count_nonzero(self.is_censored))

    @property
    def omissions(self) -> list[str]:
        """The sentence that counts the rows without a result, if there are any."""
        return [f"{self.left_out} row(s) without a result are left out."] * bool(self.left_out)

    def check(self, tail: float | None = None, advice: str = "") -> None:
        """Raise an InputError if the results, or those in the lower `tail`, are too few, or if all are equal.

        `advice` is added to the message about too few results.
        """
        name, exact_values = self.name, self.values[~self.is_censored]
        if exact_values.size < FEWEST:
            qualifier = " that are not censored" * bool(self.censored)
            raise InputError(
                f"{name}: {exact_values.size} result(s){qualifier} are too few for statistics; at least {FEWEST} are "
                f"needed{advice}"
            )
        if np.ptp(exact_values) <= _CONSTANT * exact_values.max():
            raise InputError(f"{name}: all ratios are equal, so there is no spread to fit; check the columns")
        if tail is not None and self.count_in(tail) < FEWEST_IN_TAIL:
            raise InputError(f"{name}: a tail of {tail:g} holds fewer than {FEWEST_IN_TAIL} results; widen it")

    def count_in(self, tail: float) -> int:
        """Return the number of uncensored results in this lower share of the sample."""
        return self.observed(tail).values.size

    def observed(self, tail: float | None = None) -> Observed:
        """Return the sample as the likelihood sees it, whole or as its lower `tail`."""
        if tail not in self._observed:
            self._observed[tail] = Observed.of(self.values, self.is_censored, tail)
        return self._observed[tail]

    def ranked(self, tail: float | None = None) -> list[ranking.Fit]:
        """Return the fits to the sample or to its lower `tail`, best first."""
        return ranking.ranked(self.observed(tail))

    @cached_property
    def _observed(self) -> dict[float | None, Observed]:
        return {}

    @cached_property
    def trend(self) -> fit_warnings.Trend | None:
        """The rank correlation of the ratio with the prediction, and its p-value.

        It is None under censoring, because a rig's capacity gives the largest specimens the lowest bounds.
        """
        return None if self.censored else ranking.trend(self.values, self.predicted)

    def notices(self) -> list[Notice]:
        """Return the warnings about the sample that hold whatever family is fitted."""
        notices = fit_warnings.trend_with_prediction(self.name, self.trend)
        notices += fit_warnings.outliers(self.name, self.values[~self.is_censored], self.rows[~self.is_censored])
        if self.years_of_days:
            notices.append(fit_warnings.series_as_tests(self.name, self.values.size, self.years_of_days))
        if not self.censored:
            measured = self.values if self.predicted is None else np.float32(self.values * self.predicted)
            notices += fit_warnings.stopped_tests(self.name, np.asarray(measured))
        return [*notices, *self.doubts]


class Database:
    """A table of tests, whole or by group."""

    def __init__(self, table: Table, keys: DataKeys) -> None:
        if (keys.column and (keys.measured or keys.predicted)) or (keys.predicted and not keys.measured):
            raise InputError(f"{table.name}: name measured and predicted, or one column of ratios")
        self.table, self._missing = (table := kept_rows(table, keys.rows)), keys.missing
        self.groups = groups_of(table, keys)
        header = keys.measured or table.find(keys.column or _only_column(table, keys))
        header, self.values, self.predicted = *self._read(header), None
        if header in table.cells and not np.any(self.values <= 0):  # those get a message of their own
            refuse_marks(table, header, self.values, is_series=bool(keys.predicted))
        if keys.predicted:
            predicted_header, self.predicted = self._read(keys.predicted, may_be_merged=True)
            if np.any(is_zero := (self.predicted == 0) & ~np.isnan(self.values)):
                raise InputError(f"{table.place(predicted_header, is_zero.argmax())}: the prediction is zero")
            with np.errstate(all="ignore"):
                self.values = self.values / self.predicted
        if np.any(is_refused := (self.values <= _LEAST_RATIO) | (self.values >= _GREATEST_RATIO)):
            raise InputError(
                f"{table.place(header, is_refused.argmax())}: the ratio is {self.values[is_refused.argmax()]:g}, "
                "but must be "
                "positive; if this marks a missing test, name the mark with missing (--missing for fit), or delete "
                "the row. For a record of maxima, use --maxima, or give a period"
            )
        self.is_censored = read_flags(table, keys.censored, self.values.size)
        self._run_outs = None if keys.censored else _marks_of_run_outs(table, columns_in(table, keys.rows))
        self.dates = None
        if not keys.measured and self.values.size >= _FEWEST_DAYS:
            with suppress(InputError):  # tests need no dates
                self.dates = find_dates(table, None, [header, *keys.others(table)])

    def _read(self, text: str, *, may_be_merged: bool = False) -> tuple[str, Array]:
        """Return the header and values of the column that `text` names, or else the text and its formula's values."""
        table = self.table
        if any(header.casefold() == title(text.strip()).casefold() for header in table.cells):
            header = table.find(text)
            return header, read_values(table, header, self._missing, may_be_merged=may_be_merged)
        return text, computed(table, text, self._read_input)

    def _read_input(self, header: str) -> Array:
        """Return a column that a formula uses.

        Its values may well be negative or far from the rest, so only the usual codes count as marks.
        """
        values = read_values(self.table, header, self._missing, may_be_merged=True)
        if any(map(is_code, (np.fmin.reduce(values), np.fmax.reduce(values)))):
            refuse_marks(self.table, header, values, is_series=True)
        return values

    def _years_of_days(self, rows: Array) -> int:
        """Return the number of years that these rows span if they are a series of days, and otherwise 0."""
        if self.dates is None or self.dates.month is None or self.dates.day is None or rows.size < _FEWEST_DAYS:
            return 0
        years = self.dates.year[rows].astype(np.int64)
        days = np.unique((years * 12 + self.dates.month[rows]) * 31 + self.dates.day[rows]).size
        return int(np.ptp(years) + 1) * bool(np.ptp(years) >= 2 and days > _DAYS_IN_A_YEAR * np.ptp(years))

    def sample(self, label: str | None) -> Sample:
        """Return the sample of the group with this label, without its missing results."""
        name, group_rows, _ = self.groups[label]
        rows = group_rows[~np.isnan(self.values[group_rows])]
        if not rows.size:
            raise InputError(f"{name}: every result is missing")
        predicted = None if self.predicted is None else self.predicted[rows]
        row_numbers = np.array([self.table.rows[row] for row in rows.tolist()], dtype=int)
        left_out, years = group_rows.size - rows.size, self._years_of_days(rows)
        header, is_run_out = self._run_outs or ("", self.is_censored)
        doubts = fit_warnings.unnamed_run_outs(name, header, int(np.count_nonzero(is_run_out[rows]))) if header else []
        return Sample(name, self.values[rows], row_numbers, self.is_censored[rows], predicted, left_out, years, doubts)


def _marks_of_run_outs(table: Table, used_headers: list[str]) -> tuple[str, Array] | None:
    """Return the header and the flags of a column that seems to mark run-outs, or None."""
    for header in table.cells:
        if header not in used_headers and re.search(r"run[\W_]?outs?|censor|durchläufer", header, re.IGNORECASE):
            with suppress(InputError):
                return header, read_flags(table, header, len(table.rows))
    return None


def _only_column(table: Table, keys: DataKeys) -> str:
    """Return the header of the only numeric column. Raise an InputError if there is not just one."""
    numeric = [header for header in table.cells if header not in keys.others(table) and table.mostly_numeric(header)]
    if len(numeric) != 1:
        raise InputError(
            f"{table.name}: name the measured and predicted columns, or one column of ratios; "
            f"the columns are {', '.join(table.cells)}. A record of maxima takes period = 1 (in fit, --maxima)"
        )
    return numeric[0]
