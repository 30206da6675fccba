"""From one station's dated rows to its annual maxima."""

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
_IN_SEASON = 0.1  # a month's chance of a high value, against the likeliest month's
_REGULAR, _DENSE = (
    0.6,
    60,
)  # rows are a series if this share of them are evenly spaced, or they fill so many days a year
_SPARSE = 0.6  # a list with rows for a smaller share of its years may be one of rare events
_NEARLY, _FEWEST_PEAKS = 0.85, 15  # rows that have a year of their own, and years that follow the one before
_OFTEN_INCOMPLETE = 0.2  # of the years that have rows, the first and the last apart
_WATER_YEAR = 10
_BY_CHANCE = 0.01  # years without an event are taken as such, unless so many are less likely than this


@dataclass(frozen=True)
class Annual:
    kind: Kind
    #: Each is named by the calendar year in which it starts.
    years: Array
    values: Array
    #: The index of each maximum among the rows, or −1; and whether the year's is only a lower bound.
    rows: Array
    is_censored: Array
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
    """`values` are NaN where there is no observation. `starts` is the first month of a year, if that was given."""
    months = dates.year.astype(np.int32) * 12 + (5 if dates.month is None else dates.month - 1)
    seen = np.flatnonzero(~np.isnan(values)).astype(np.int32)
    if not seen.size:
        raise InputError(f"{name}: every value is missing")
    if dates.doubt and (starts not in (None, 1) or not _once_each(months // 12)):
        raise InputError(dates.doubt)

    # A list by water year may have two rows in one calendar year.
    firsts = [starts] if starts else [1, _WATER_YEAR, 7, 8, 9, 6, 11, 4, 5, 12, 3, 2]
    for first in firsts if months.size <= np.ptp(months) // 12 + 2 else ():
        if _once_each(years := (months - first + 1) // 12) and (first == (starts or 1) or not _is_sparse(years)):
            return _listed(name, dates, years, values, is_censored, first)

    if (nearly := _nearly_annual(months, firsts)) is not None:
        return _one_for_each_year(name, dates, (months - nearly + 1) // 12, values, is_censored, nearly)
    if starts and (other := _nearly_annual(months, list(range(1, 13)))) is not None:
        raise InputError(
            f"{name}: its rows are the maxima of years from 1 {month_name[other]} already, and do not tell those of "
            f"years from 1 {month_name[starts]}; remove year_starts (--year-starts for fit)"
        )

    days = months * 31 + (0 if dates.day is None else dates.day - 1)
    order = seen if np.all(np.diff(days[seen]) >= 0) else seen[np.argsort(days[seen], kind="stable")]
    calendar = _Calendar(days[order], values[order], starts or 1, (months.min(), months.max()))
    if dates.day is not None and _is_series(np.flatnonzero(np.bincount(days - days.min())), calendar.years.size):
        kind: Kind = "series"
        is_kept, steps, notices = calendar.complete_years(name, is_mostly_marked=2 * seen.size < values.size)
    else:
        kind = "events"
        is_kept, steps, notices = calendar.years_of_events()
    if starts is None and dates.month is not None:
        notices += calendar.split_season(name, is_kept)

    highest, censored = calendar.highest_rows(), np.zeros(calendar.years.size, bool)
    censored[calendar.year_of_row[is_censored[order]]] = True
    rows = np.where(highest < 0, -1, order[highest])[is_kept]
    from_month = f", from 1 {month_name[calendar.starts]}" * (calendar.starts > 1)
    opening = (
        f"{seen.size:,} rows, dated by {', '.join(dates.columns)}, are reduced to the maximum of each year{from_month}."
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


def _once_each(years: Array) -> bool:
    return years.size <= np.ptp(years) + 1 and np.unique(years).size == years.size


def _nearly_annual(months: Array, firsts: list[int]) -> int | None:
    """The first month for which, but for a few, years follow one another with one row each. Random events do not."""
    if not _FEWEST_PEAKS <= months.size <= 1.2 * (np.ptp(months) // 12 + 2):
        return None
    first = max(firsts, key=lambda first: np.unique((months - first + 1) // 12).size)
    years = np.unique((months - first + 1) // 12)
    return first if years.size >= _NEARLY * months.size and np.mean(np.diff(years) == 1) >= _NEARLY else None


def _one_for_each_year(name: str, dates: Dates, years: Array, values: Array, is_censored: Array, starts: int) -> Annual:
    """Years without a row were not observed."""
    order = np.lexsort((-np.nan_to_num(values, nan=-np.inf), years))
    rows = order[_firsts(years[order])]
    found = _listed(name, dates, years[rows], values[rows], is_censored[rows], starts)
    absent = np.setdiff1d(np.arange(years.min(), years.max() + 1), years).tolist()
    twice = np.unique(np.delete(years, rows)).tolist()
    steps = (
        [*found.steps, f"Of several rows in one year, the highest is taken: {listed(twice)}."] if twice else found.steps
    )
    return replace(found, rows=rows[found.rows], left_out=sorted([*found.left_out, *absent]), steps=steps)


def _is_sparse(years: Array) -> bool:
    return bool(years.size < _SPARSE * (np.ptp(years) + 1))


def _listed(name: str, dates: Dates, years: Array, values: Array, is_censored: Array, starts: int) -> Annual:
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


def _is_series(days: Array, years: int) -> bool:
    """Days are counted as if every month had 31."""
    gaps = np.diff(days)
    return days.size > _DENSE * years or bool(gaps.size and np.bincount(gaps).max() >= _REGULAR * gaps.size)


def _firsts(ordered: Array) -> Array:
    """Of each run of equal values."""
    return np.append(0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


class _Calendar:
    """The observations by year and month. They are in the order of their dates."""

    def __init__(self, days: Array, values: Array, starts: int, span: tuple[int, int]) -> None:
        first, last = ((month - starts + 1) // 12 for month in span)
        self.starts, self.years, self.values = starts, np.arange(first, last + 1), values
        place = days // 31 - int(starts - 1 + 12 * first)
        self.year_of_row = place // 12

        #: As (years, months from the start): how many days were observed, and the highest value or −∞.
        self.days = np.bincount(place[_firsts(days)], minlength=12 * self.years.size).reshape(-1, 12)
        self.highest = np.full(self.days.shape, -np.inf)
        firsts = _firsts(place)
        self.highest.flat[place[firsts]] = np.maximum.reduceat(values, firsts)

    def highest_rows(self) -> Array:
        rows = np.full(self.years.size, -1)
        at_maximum = np.flatnonzero(self.values == self.highest.max(axis=1)[self.year_of_row])[::-1]
        rows[self.year_of_row[at_maximum]] = at_maximum
        return rows

    def monthly(self) -> tuple[Array, Array]:
        times = self.years[0] + (np.arange(self.days.size) + self.starts - 0.5) / 12
        return times, np.where(self.days > 0, self.highest, np.nan).ravel()

    def _peak_months(self, years: Array) -> Array:
        """The share of the annual maxima that each month holds. Months that tie share their year."""
        highest = self.highest[years]
        is_peak = (highest == highest.max(axis=1, keepdims=True)) & np.isfinite(highest)
        shares = (is_peak / np.maximum(is_peak.sum(axis=1, keepdims=True), 1)).sum(axis=0)
        return shares / max(shares.sum(), 1e-300)

    def _season(self) -> Array:
        """The months with a fair chance to pass a usual year's maximum, by a Gumbel law for each one's highest value.

        A short record has months that only happen to hold no maximum. This tells them from those out of season.
        """
        highest = np.ma.masked_invalid(self.highest)
        usual = np.ma.median(highest.max(axis=1))
        scale = np.sqrt(6) / np.pi * highest.std(axis=0).filled(0)
        with np.errstate(all="ignore"):
            rates = np.exp((highest.mean(axis=0).filled(-np.inf) - usual) / scale - np.euler_gamma)
        chances = -np.expm1(-np.nan_to_num(rates, nan=1.0))
        return chances >= _IN_SEASON * chances.max()

    def complete_years(self, name: str, *, is_mostly_marked: bool) -> tuple[Array, list[str], list[Notice]]:
        """A station that reports only in winter, or every third day, is judged by its own habit."""
        has_any = self.days.sum(axis=1) > 0
        usual = np.median(self.days[has_any], axis=0)
        season = self._season() & (usual > 0)
        weights = (season / max(int(np.count_nonzero(season)), 1) + self._peak_months(has_any)) * (usual > 0)
        is_kept = has_any & (np.minimum(self.days / np.maximum(usual, 1e-9), 1) @ weights >= _COMPLETE * weights.sum())

        maxima, notices = self.highest.max(axis=1), []
        if is_kept.any() and not is_kept[record := maxima.argmax()] and maxima[record] > maxima[is_kept].max():
            message = (
                f"{name}: the highest value of all, {maxima[record]:g}, is in {self.years[record]}, which is "
                "incomplete and left out. To count it, give one row for each year"
            )
            notices.append(Notice("ambiguous", message))
        inner, dropped = (np.count_nonzero(own[1:-1]) for own in (has_any, has_any & ~is_kept))
        if dropped > max(_OFTEN_INCOMPLETE * inner, 2):
            message = (
                f"{name}: {dropped} of its {inner + 2} years have too few rows, and are left out. If the file lists "
                "only the days on which the load acted, those are the mild years, and the fit is wrong without them; "
                "add the days of zero, or give one row for each year"
            )
            notices.append(Notice("ambiguous", message))
        elif dropped and is_mostly_marked:
            message = (
                f"{name}: most of its rows have no value, and {dropped} years are left out for too few. If the mark "
                "means that the load did not act, those are the mild years, and the fit is wrong without them; write "
                "0 for the mark in the file"
            )
            notices.append(Notice("ambiguous", message))
        return is_kept, [], notices

    def years_of_events(self) -> tuple[Array, list[str], list[Notice]]:
        """A year without a row had no event, unless events are so common that it must be a gap in the list."""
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
        """Runs of empty years that are too long for chance, also if events cluster as they do in the other years."""
        is_gap, empty = np.zeros(is_empty.size, bool), np.flatnonzero(is_empty)
        for run in np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1):
            elsewhere = (empty.size - run.size) / (is_empty.size - run.size)
            is_gap[run] = is_empty.size * max(chance, elsewhere) ** run.size < _BY_CHANCE / 10
        return is_gap

    def split_season(self, name: str, is_kept: Array) -> list[Notice]:
        """One winter then gives the maxima of two years, and a mild one none."""
        shares, count = self._peak_months(is_kept), np.count_nonzero(is_kept)
        highest = np.where(self.days > 0, self.highest, self.values.min())[is_kept]
        if count < 3 or np.median(self.days[is_kept].sum(axis=1)) < 2:
            return []
        means, error = highest.mean(axis=0), highest.std(axis=0).mean() / np.sqrt(count)
        seasons = (np.roll(means, 1) + means + np.roll(means, -1)) / 3
        rise = np.ptp(seasons)
        is_high = min(means[0], means[-1]) - seasons.min() > 0.4 * rise
        if not (is_high and rise > 3.5 * error and shares[[10, 11, 0, 1, 2]].sum() > 0.6):
            return []
        quiet = np.flatnonzero(seasons <= seasons.min() + 0.02 * rise) + 1
        month = int(quiet[np.abs(quiet - 7.9).argmin()])
        message = (
            f"{name}: the high values come round New Year, which so splits each season in two; start the year in "
            f"{month_name[month]} with --year-starts {month} (in a study, year_starts = {month}), or give 1 to "
            "keep this"
        )
        return [Notice("ambiguous", message)]


def listed(years: list[int]) -> str:
    """With runs of three or more as ranges."""
    runs = np.split(years, np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
