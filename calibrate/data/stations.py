"""From a table, as a station or an agency delivers it, to a record of annual maxima for each station."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..errors import InputError, Notice
from ..files.cells import spread_of
from ..files.dates import CLOCK, Dates, find_dates, read_years, year_column
from ..files.table import Table
from ..probability.marginal import Array
from .annual import Annual, annual_maxima
from .columns import DataKeys, groups_of, read_flags, read_values, refuse_marks
from .records import Record

_STATION = re.compile(
    r"(stations?|site|stn|gauge|gage|location|usaf|wmo|wban)([\W_]?(id|no|nr|number|name|code))?", re.I
)
#: Undated rows: hardly any record has more years than the first, and none more than the second.
_LONG, _TOO_LONG = 200, 1000
_SERIAL = 0.5  # the correlation of successive rows above which they are days, and not years


class Stations:
    """The whole table is read at once, and each station is reduced when it is asked for."""

    def __init__(self, table: Table, keys: DataKeys, period: float | None = 1) -> None:
        """`period` is the years that each maximum is said to be over, if that is a known number."""
        self.table, self.keys, self.period = table, keys, period
        self.groups = groups_of(table, keys.by)
        besides = [*keys.others(table), *([table.find(keys.column)] if keys.column else [])]
        self.dates = self._dates(besides)
        self.header = table.find(keys.column) if keys.column else self._only_column(besides)

        has_days = self.dates is not None and self.dates.month is not None
        self.values = read_values(table, self.header, keys.missing, may_be_blank=has_days)
        is_series = (
            self.dates is not None
            and has_days
            and self.values.size > 2 * len(self.groups) * (np.ptp(self.dates.year) + 1)
        )
        self.is_censored = read_flags(table, keys.censored, self.values.size)
        observed = self.values[~(np.isnan(self.values) | self.is_censored)]
        refuse_marks(table, self.header, self.values, is_series=is_series, observed=observed)
        if keys.year_starts not in (None, 1) and not has_days:
            raise InputError(f"{table.name}: year_starts (--year-starts for fit) needs dates, and the table has none")
        if has_days and not keys.by:
            self._refuse_several_stations()

    def _dates(self, besides: Collection[str]) -> Dates | None:
        """A column of years that has each once in each station settles it, whatever dates there are."""
        table, keys = self.table, self.keys
        year = table.find(keys.year) if keys.year else None if keys.date else year_column(table, besides)
        if year and (keys.year or keys.year_starts is None):
            is_readable = table.mostly_numeric(year) or re.match(r"[12]\d{3} ?[-/–]", str(table.cells[year][0]))
            years = read_years(table, year) if is_readable else None
            if years and (keys.year or not any(_repeated(years.year[rows]) for _, rows in self.groups.values())):
                return years
            if years is None:
                besides = [*besides, year]
        return find_dates(table, keys.date, besides)

    def _only_column(self, besides: Collection[str]) -> str:
        table, times = self.table, [*(self.dates.columns if self.dates else ()), year_column(self.table)]
        numeric = [
            header for header in table.cells if header not in (*besides, *times) and table.mostly_numeric(header)
        ]
        if len(numeric) > 1:  # a station's number or an hour is no value
            numeric = [header for header in numeric if not (_STATION.fullmatch(header) or CLOCK.fullmatch(header))]
        if len(numeric) != 1:
            raise InputError(f"{table.name}: name the column of maxima; the columns are {', '.join(table.cells)}")
        return numeric[0]

    def _refuse_several_stations(self) -> None:
        """The maximum over all of them would be no station's."""
        table, dates = self.table, self.dates
        assert dates is not None
        others = [
            h
            for h in table.cells
            if h not in (self.header, *dates.columns, *self.keys.others(table)) and not CLOCK.fullmatch(h)
        ]
        for header in others:
            some = spread_of(table.cells[header])
            if "" in some or not 1 < len(set(some)) <= max(
                len(some) / 3, len(some) * (len(table.rows) > 5 * len(some))
            ):
                continue
            if _STATION.fullmatch(header) or (not table.mostly_numeric(header) and self._share_their_dates(header)):
                raise InputError(
                    f"{table.name}: the column '{header}' holds several stations or series, whose maxima must not be "
                    f'mixed; fit each with --by {header} (in a study, by = "{header}"), or keep the rows of one'
                )

    def _share_their_dates(self, header: str) -> bool:
        """Whether a column of labels is what tells apart the rows of one date and time."""
        import pandas as pd

        assert self.dates is not None
        clocks = [other for other in self.table.cells if CLOCK.fullmatch(other)]
        frame = pd.DataFrame(
            {name: pd.factorize(self.table.labels(name))[0] for name in (*self.dates.columns, *clocks, header)}
        )
        return bool(frame.drop(columns=header).duplicated().mean() > 0.25 and frame.duplicated().mean() < 0.01)

    def record(self, label: str | None) -> Record:
        name, rows = self.groups[label]
        values, is_censored = self.values[rows], self.is_censored[rows]
        dates = None if self.dates is None else self.dates.take(rows)
        if dates is not None and dates.month is not None and self.period != 1:
            self._check_spacing(name, dates)
            dates = None
        elif dates is not None and dates.month is None and not self.keys.date and _repeated(dates.year):
            years, counts = np.unique(dates.year, return_counts=True)
            raise InputError(
                f"{name}: the year {years[counts.argmax()]} is there twice; keep only its maximum. For several "
                f"stations give --by, and for a list of events --date {dates.columns[0]} (in a study, by or date)"
            )

        if dates is None:
            annual = self._undated(name, values, is_censored)
        else:
            annual = annual_maxima(name, dates, values, is_censored, self.keys.year_starts)
        numbers = np.array([self.table.rows[row] for row in rows[annual.rows].tolist()], dtype=int)
        record = Record(name, annual, numbers, is_dated=dates is not None)
        return record.detrended() if self.keys.detrend else record

    def _check_spacing(self, name: str, dates: Dates) -> None:
        """Rows of another period than a year are taken as they are."""
        assert dates.month is not None
        years = (np.ptp(dates.year.astype(int) * 12 + dates.month) + 1) / 12
        is_asked = self.keys.year_starts or self.keys.detrend
        if is_asked or (self.period is not None and dates.year.size * self.period > 1.5 * (years + self.period)):
            raise InputError(
                f"{name}: its {dates.year.size:,} rows span {years:.3g} years, and are reduced to annual maxima, so "
                "write period = 1; the target's period converts them"
            )

    def _undated(self, name: str, values: Array, is_censored: Array) -> Annual:
        found = annual_maxima(name, Dates((), np.arange(1, values.size + 1)), values, is_censored, None)
        count, advice = (
            found.values.size,
            "name its dates with --date (in a study, date), or add a column called year if they are years",
        )
        if count <= _LONG or self.period != 1 or not np.ptp(found.values):
            return found
        residuals = found.values - np.polyval(np.polyfit(found.years, found.values, 1), found.years)
        is_ranked = min(np.mean(np.diff(found.values) > 0), np.mean(np.diff(found.values) < 0)) < 0.05
        is_serial = not is_ranked and residuals[1:] @ residuals[:-1] > _SERIAL * residuals @ residuals
        # Python's own arrays are often simulated years.
        if is_serial or (count > _TOO_LONG and self.table.name != "DataFrame"):
            raise InputError(f"{name}: {count:,} rows without dates cannot be a record of annual maxima; {advice}")
        notice = Notice(
            "ambiguous", f"{name}: {count:,} rows are each taken as a year's maximum; if they are not, {advice}"
        )
        return replace(found, notices=[notice])


def _repeated(years: Array) -> bool:
    return years.size > np.ptp(years) + 1 or np.unique(years).size < years.size
