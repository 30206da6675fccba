"""Reduces one station's dated rows to its annual maxima.

The rows are of one of three kinds: annual maxima already, a regular series such as daily values, or a list of events.
The kind decides what a year with few rows or none means.
"""

from calendar import month_name
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import special

from ..errors import InputError, Notice
from ..files.dates import Dates
from ..probability.marginal import Array

Kind = Literal["annual", "series", "events"]
#: A year counts if it has this share of its season's usual observations. The months that hold most maxima weigh more.
_COMPLETE = 0.85
#: A month is in season if its chance of a high value is at least this share of the likeliest month's.
_IN_SEASON = 0.1
#: Rows are a series if this share of them are evenly spaced, or if they fill more than so many days a year.
_EVENLY_SPACED_SHARE, _DENSE_DAYS = 0.6, 60
_SPARSE = 0.6  # a list with rows for a smaller share of its years may be one of rare events
#: Rows are annual maxima if this share of them have a year of their own and follow year by year. It takes so many
#: rows to tell that from a list of random events.
_YEARLY_SHARE, _FEWEST_PEAKS = 0.85, 15
#: A warning is given if more than this share of the years with rows are incomplete, not counting the first and last.
_OFTEN_INCOMPLETE = 0.2
_WATER_YEAR = 10  # the month in which the hydrologists' year starts
_BY_CHANCE = 0.01  # years without an event are taken as such, unless so many are less likely than this
#: With more rows than this for each year of their span, too many years have two rows for a list of annual maxima.
_MOST_ROWS_A_YEAR = 1.2
#: New Year splits a season if three things hold. First, December and January both lie this far up the seasonal range.
_HIGH_AT_NEW_YEAR = 0.4
#: Second, the seasonal range is more than this many standard errors of a month's mean, and so is no chance.
_CLEAR_SEASON = 3.5
#: Third, November to March hold more than this share of the annual maxima.
_WINTER_SHARE = 0.6
#: A month is quiet if it lies within this share of the seasonal range above the lowest.
_QUIET_SHARE = 0.02
#: The quiet month nearest to this is proposed as the start of the year: August, or else the earlier of two.
_BEST_START = 7.9


@dataclass(frozen=True)
class Annual:
    """One station's annual maxima, with what was done to its rows to get them."""

    kind: Kind
    #: Each year is named by the calendar year in which it starts.
    years: Array
    values: Array
    #: The index of each maximum among the rows, or −1; and whether the year's is only a lower bound.
    rows: Array
    is_censored: Array
    #: The first month of a year, from 1 for January.
    starts: int = 1
    left_out: list[int] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    #: For a figure: the middle of each month in years, and its highest value.
    monthly: tuple[Array, Array] | None = None
    #: The years that count as zero because they have no row.
    without_events: list[int] = field(default_factory=list)
    #: The years of floods from outside the record, which are left out; and what else every result should state.
    historic: list[int] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def annual_maxima(name: str, dates: Dates, values: Array, is_censored: Array, starts: int | None) -> Annual:
    """Return the annual maxima of one station's rows. `name` is the station's name in messages.

    `values` are NaN where there is no observation. `starts` is the first month of a year, if the user gave one.
    """
    months = dates.year.astype(np.int32) * 12 + (5 if dates.month is None else dates.month - 1)
    observed_rows = np.flatnonzero(~np.isnan(values)).astype(np.int32)
    if not observed_rows.size:
        raise InputError(f"{name}: every value is missing")
    if dates.doubt and (starts not in (None, 1) or not _has_no_repeats(months // 12)):
        raise InputError(dates.doubt)

    # A list by water year may have two rows in one calendar year.
    start_months = [starts] if starts else [1, _WATER_YEAR, 7, 8, 9, 6, 11, 4, 5, 12, 3, 2]
    for start_month in start_months if months.size <= np.ptp(months) // 12 + 2 else ():
        if _has_no_repeats(years := (months - start_month + 1) // 12) and (
            start_month == (starts or 1) or not _is_sparse(years)
        ):
            return _from_annual_rows(name, dates, years, values, is_censored, start_month)

    if (fitting_start := _nearly_annual(months, start_months)) is not None:
        return _one_for_each_year(name, dates, (months - fitting_start + 1) // 12, values, is_censored, fitting_start)
    if starts and (other_start := _nearly_annual(months, list(range(1, 13)))) is not None:
        raise InputError(
            f"{name}: its rows are the maxima of years from 1 {month_name[other_start]} already, and cannot give the "
            f"maxima of years from 1 {month_name[starts]}; remove year_starts (--year-starts for fit)"
        )

    days = months * 31 + (0 if dates.day is None else dates.day - 1)
    order = (
        observed_rows
        if np.all(np.diff(days[observed_rows]) >= 0)
        else observed_rows[np.argsort(days[observed_rows], kind="stable")]
    )
    calendar = _Calendar(days[order], values[order], starts or 1, (months.min(), months.max()))
    if dates.day is not None and _is_series(np.flatnonzero(np.bincount(days - days.min())), calendar.years.size):
        kind: Kind = "series"
        is_kept, steps, notices = calendar.complete_years(name, is_mostly_marked=2 * observed_rows.size < values.size)
    else:
        kind = "events"
        is_kept, steps, notices = calendar.years_of_events()
    if starts is None and dates.month is not None:
        notices += calendar.split_season(name, is_kept)

    highest_rows, censored = calendar.highest_rows(), np.zeros(calendar.years.size, bool)
    censored[calendar.year_of_row[is_censored[order]]] = True
    rows = np.where(highest_rows < 0, -1, order[highest_rows])[is_kept]
    from_month = f", from 1 {month_name[calendar.starts]}" * (calendar.starts > 1)
    opening = (
        f"{observed_rows.size:,} rows, dated by {', '.join(dates.columns)}, are reduced to "
        f"the maximum of each year{from_month}."
    )
    return Annual(
        kind,
        calendar.years[is_kept],
        np.where(rows < 0, 0, values[rows]),
        rows,
        censored[is_kept],
        calendar.starts,
        calendar.years[~is_kept].tolist(),
        [opening, *steps],
        notices,
        calendar.monthly(),
        calendar.years[is_kept][rows < 0].tolist(),
    )


def _has_no_repeats(years: Array) -> bool:
    return years.size <= np.ptp(years) + 1 and np.unique(years).size == years.size


def _nearly_annual(months: Array, start_months: list[int]) -> int | None:
    """Return the start month for which nearly all years have one row and follow one another, or None.

    Random events do not fall so regularly. `months` counts each row's month from the year 0.
    """
    if not _FEWEST_PEAKS <= months.size <= _MOST_ROWS_A_YEAR * (np.ptp(months) // 12 + 2):
        return None
    start_month = max(start_months, key=lambda start_month: np.unique((months - start_month + 1) // 12).size)
    years = np.unique((months - start_month + 1) // 12)
    return (
        start_month
        if years.size >= _YEARLY_SHARE * months.size and np.mean(np.diff(years) == 1) >= _YEARLY_SHARE
        else None
    )


def _one_for_each_year(name: str, dates: Dates, years: Array, values: Array, is_censored: Array, starts: int) -> Annual:
    """Return the annual maxima of rows that are nearly one to a year.

    Of several rows in a year, the highest counts. A year without a row was not observed.
    """
    order = np.lexsort((-np.nan_to_num(values, nan=-np.inf), years))
    rows = order[_run_starts(years[order])]
    annual = _from_annual_rows(name, dates, years[rows], values[rows], is_censored[rows], starts)
    absent_years = np.setdiff1d(np.arange(years.min(), years.max() + 1), years).tolist()
    repeated_years = np.unique(np.delete(years, rows)).tolist()
    steps = (
        [*annual.steps, f"Of several rows in one year, the highest is taken: {listed(repeated_years)}."]
        if repeated_years
        else annual.steps
    )
    return replace(annual, rows=rows[annual.rows], left_out=sorted([*annual.left_out, *absent_years]), steps=steps)


def _is_sparse(years: Array) -> bool:
    return bool(years.size < _SPARSE * (np.ptp(years) + 1))


def _from_annual_rows(name: str, dates: Dates, years: Array, values: Array, is_censored: Array, starts: int) -> Annual:
    """Return rows that are annual maxima already, without those that have no value."""
    rows = np.flatnonzero(~np.isnan(values))
    steps, notices = [f"Each row is the maximum of a year from 1 {month_name[starts]}."] * (starts > 1), []
    if dates.month is not None and _is_sparse(years):
        message = (
            f"{name}: only {years.size} of its {np.ptp(years) + 1} years have a row, and the others are taken as not "
            "observed. If they had no event, give each a row with the value 0"
        )
        notices.append(Notice("ambiguous", message))
    left_out = sorted(years[np.isnan(values)].tolist())
    return Annual("annual", years[rows], values[rows], rows, is_censored[rows], starts, left_out, steps, notices)


def _is_series(days: Array, year_count: int) -> bool:
    """Return whether the observed days are dense or evenly spaced, as in a series and unlike a list of events.

    `days` are sorted and distinct, and are counted as if every month had 31.
    """
    gaps = np.diff(days)
    return days.size > _DENSE_DAYS * year_count or bool(
        gaps.size and np.bincount(gaps).max() >= _EVENLY_SPACED_SHARE * gaps.size
    )


def _run_starts(ordered: Array) -> Array:
    """Return the index at which each run of equal values starts."""
    return np.append(0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


class _Calendar:
    """One station's observations, arranged by year and month. They are given in the order of their dates."""

    def __init__(self, days: Array, values: Array, starts: int, span: tuple[int, int]) -> None:
        """`days` are sorted, and count from the year 0 with 31 to a month. `span` is the first and last month."""
        first, last = ((month - starts + 1) // 12 for month in span)
        self.starts, self.years, self.values = starts, np.arange(first, last + 1), values
        month_of_row = days // 31 - int(starts - 1 + 12 * first)
        self.year_of_row = month_of_row // 12

        #: As (years, months from the start): how many days were observed, and the highest value or −∞.
        self.days = np.bincount(month_of_row[_run_starts(days)], minlength=12 * self.years.size).reshape(-1, 12)
        self.highest = np.full(self.days.shape, -np.inf)
        first_rows = _run_starts(month_of_row)
        self.highest.flat[month_of_row[first_rows]] = np.maximum.reduceat(values, first_rows)

    def highest_rows(self) -> Array:
        """Return the first row at which each year has its maximum, or −1 for a year without a row."""
        rows = np.full(self.years.size, -1)
        at_maximum = np.flatnonzero(self.values == self.highest.max(axis=1)[self.year_of_row])[::-1]
        rows[self.year_of_row[at_maximum]] = at_maximum
        return rows

    def monthly(self) -> tuple[Array, Array]:
        """Return the middle of each month in years, and its highest value. That is NaN for a month without a row."""
        times = self.years[0] + (np.arange(self.days.size) + self.starts - 0.5) / 12
        return times, np.where(self.days > 0, self.highest, np.nan).ravel()

    def _peak_months(self, is_chosen: Array) -> Array:
        """Return the share of the chosen years' maxima that each month holds. Months that tie share their year."""
        highest = self.highest[is_chosen]
        is_peak = (highest == highest.max(axis=1, keepdims=True)) & np.isfinite(highest)
        shares = (is_peak / np.maximum(is_peak.sum(axis=1, keepdims=True), 1)).sum(axis=0)
        return shares / max(shares.sum(), 1e-300)

    def _season(self) -> Array:
        """Return whether each month is in season, which means that it has a fair chance to pass a usual year's maximum.

        The chance comes from a Gumbel distribution of the month's highest value. A short record has months that only
        happen to hold no maximum, and this tells them from those out of season.
        """
        highest = np.ma.masked_invalid(self.highest)
        usual_maximum = np.ma.median(highest.max(axis=1))
        scale = np.sqrt(6) / np.pi * highest.std(axis=0).filled(0)
        with np.errstate(all="ignore"):
            rates = np.exp((highest.mean(axis=0).filled(-np.inf) - usual_maximum) / scale - np.euler_gamma)
        chances = -np.expm1(-np.nan_to_num(rates, nan=1.0))
        return chances >= _IN_SEASON * chances.max()

    def complete_years(self, name: str, *, is_mostly_marked: bool) -> tuple[Array, list[str], list[Notice]]:
        """Return which years of a series are complete enough to count, the steps to report, and the warnings.

        A year is compared with the station's own usual number of observations in each month, because a station may
        report only in winter, or every third day. `is_mostly_marked` says that most rows are marked as missing.
        """
        has_rows = self.days.sum(axis=1) > 0
        usual_days = np.median(self.days[has_rows], axis=0)
        season = self._season() & (usual_days > 0)
        weights = (season / max(int(np.count_nonzero(season)), 1) + self._peak_months(has_rows)) * (usual_days > 0)
        is_kept = has_rows & (
            np.minimum(self.days / np.maximum(usual_days, 1e-9), 1) @ weights >= _COMPLETE * weights.sum()
        )

        maxima, notices = self.highest.max(axis=1), []
        if (
            is_kept.any()
            and not is_kept[record_year := maxima.argmax()]
            and maxima[record_year] > maxima[is_kept].max()
        ):
            message = (
                f"{name}: the highest value of all, {maxima[record_year]:g}, is in {self.years[record_year]}, which is "
                "incomplete and left out. To count it, give one row for each year"
            )
            notices.append(Notice("ambiguous", message))
        inner_count, dropped_count = (
            np.count_nonzero(is_counted[1:-1]) for is_counted in (has_rows, has_rows & ~is_kept)
        )
        if dropped_count > max(_OFTEN_INCOMPLETE * inner_count, 2):
            message = (
                f"{name}: {dropped_count} of its {inner_count + 2} years have too few rows, and are left out. If the "
                "file lists only the days on which the load acted, those are the mild years, and the fit is wrong "
                "without them. In that case add the days of zero, or give one row for each year"
            )
            notices.append(Notice("ambiguous", message))
        elif dropped_count and is_mostly_marked:
            message = (
                f"{name}: most of its rows have no value, and {dropped_count} years are left out because they have "
                "too few values. If the mark for a missing value means that the load did not act, those are the mild "
                "years, and the fit is wrong without them. In that case write 0 for the mark in the file"
            )
            notices.append(Notice("ambiguous", message))
        return is_kept, [], notices

    def years_of_events(self) -> tuple[Array, list[str], list[Notice]]:
        """Return which years of a list of events count, the steps to report, and the warnings.

        A year without a row had no event, unless events are so common that it must be a gap in the list.
        """
        is_empty = self.days.sum(axis=1) == 0
        steps = [
            "They are not evenly spaced, so they are taken as a list of events, whose first and last years are whole."
        ]
        chance = np.exp(-self.values.size / self.years.size)  # of an empty year, if events come at random
        is_gap = self._long_silences(is_empty, chance)
        if is_empty.any() and special.bdtrc(np.count_nonzero(is_empty) - 1, is_empty.size, chance) < _BY_CHANCE:
            is_gap = is_empty
        if not is_gap.any():
            return ~is_gap, steps, []

        # A gap seldom begins and ends at New Year.
        counts = np.bincount(self.year_of_row, minlength=self.years.size)
        is_beside = np.convolve(is_gap, [1, 1, 1], "same") > 0
        is_gap = is_gap | (is_beside & (special.pdtr(counts, counts[~is_gap].mean()) < _BY_CHANCE))
        return ~is_gap, [*steps, "Events are so common that years without one are taken as not observed."], []

    @staticmethod
    def _long_silences(is_empty: Array, chance: float) -> Array:
        """Return which years lie in a run of empty years that is too long for chance.

        `chance` is that of one empty year. The share of empty years elsewhere is used if it is larger, since events may
        cluster.
        """
        is_gap, empty_years = np.zeros(is_empty.size, bool), np.flatnonzero(is_empty)
        for run in np.split(empty_years, np.flatnonzero(np.diff(empty_years) > 1) + 1):
            share_elsewhere = (empty_years.size - run.size) / (is_empty.size - run.size)
            is_gap[run] = is_empty.size * max(chance, share_elsewhere) ** run.size < _BY_CHANCE / 10
        return is_gap

    def split_season(self, name: str, is_kept: Array) -> list[Notice]:
        """Return a warning if New Year splits the season of high values.

        One harsh winter then gives the maxima of two years, and a mild one gives none.
        """
        shares, count = self._peak_months(is_kept), np.count_nonzero(is_kept)
        highest = np.where(self.days > 0, self.highest, self.values.min())[is_kept]
        if count < 3 or np.median(self.days[is_kept].sum(axis=1)) < 2:
            return []
        means, error = highest.mean(axis=0), highest.std(axis=0).mean() / np.sqrt(count)
        smoothed_means = (np.roll(means, 1) + means + np.roll(means, -1)) / 3
        seasonal_range = np.ptp(smoothed_means)
        is_high = min(means[0], means[-1]) - smoothed_means.min() > _HIGH_AT_NEW_YEAR * seasonal_range
        if not (is_high and seasonal_range > _CLEAR_SEASON * error and shares[[10, 11, 0, 1, 2]].sum() > _WINTER_SHARE):
            return []
        quiet_months = np.flatnonzero(smoothed_means <= smoothed_means.min() + _QUIET_SHARE * seasonal_range) + 1
        month = int(quiet_months[np.abs(quiet_months - _BEST_START).argmin()])
        message = (
            f"{name}: the high values occur around New Year, so the calendar year splits each season in two. One "
            f"severe season can then count twice. Start the year in {month_name[month]} with --year-starts {month} "
            f"(in a study, year_starts = {month}), or give 1 to keep calendar years"
        )
        return [Notice("ambiguous", message)]


def listed(years: list[int]) -> str:
    """Return sorted years as text, with each run of three or more as a range."""
    runs = np.split(years, np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
