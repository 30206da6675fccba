"""From a table, as a station or an agency delivers it, to a record of annual maxima for each station."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import InputError, Notice
from ..files.agencies import with_flags_apart
from ..files.dates import CLOCK, Dates, find_dates, read_years, year_column
from ..files.table import Table
from ..probability.marginal import Array
from .annual import Annual, annual_maxima, listed
from .columns import DataKeys, groups_of, is_marked, read_flags, read_values
from .formulas import columns_in, kept_rows
from .marks import refuse_marks
from .other_columns import STATION, OtherColumns, may_name_a_series
from .records import Record

#: Undated rows: hardly any record has more years than the first, and none more than the second.
_LONG, _TOO_LONG = 200, 1000
#: The USGS's column of codes for a peak. They mark a flood from outside the gauge's years, a peak that was greater
#: than its value, and an unknown day or month.
_PEAK_CODES, _HISTORIC, _GREATER, _UNKNOWN_DAY = "peak_cd", "7", "8", ("Bd", "Bm", "")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SERIAL = 0.5  # the correlation of successive rows above which they are days, and not years
#: Rows are too dense to be maxima of the stated period if their periods add up to more than this multiple of their
#: span.
_TOO_DENSE = 1.5
#: Rows are sorted by size, which also makes neighbours alike, if less than this share of the steps go against the
#: order.
_SORTED_SHARE = 0.05


class Stations:
    """A table of maxima or of dated observations, for one station or many.

    The whole table is read at once. Each station is reduced to its record when it is asked for.
    """

    def __init__(self, table: Table, keys: DataKeys, period: float | None = 1) -> None:
        """`period` is the number of years that each maximum is said to cover, or None if that is not a known number."""
        self._whole = table
        self.table, self.keys, self.period = (table := _chosen_rows(table, keys)), keys, period
        self.groups = groups_of(table, keys)
        reserved_headers = [*keys.others(table), *([table.find(keys.column)] if keys.column else [])]
        self.dates = self._dates(reserved_headers)
        self.header = table.find(keys.column) if keys.column else self._only_column(reserved_headers)

        has_days = self.dates is not None and self.dates.month is not None
        self.values = read_values(table, self.header, keys.missing, may_be_blank=has_days)
        is_series = (
            self.dates is not None
            and has_days
            and self.values.size > 2 * len(self.groups) * (np.ptp(self.dates.year) + 1)
        )
        self.is_censored = read_flags(table, keys.censored, self.values.size)
        accounted_for, understood = [*reserved_headers, *columns_in(table, keys.rows)], self._read_peak_codes()
        observed = self.values[~(np.isnan(self.values) | self.is_censored)]
        refuse_marks(table, self.header, self.values, is_series=is_series, observed=observed)
        if keys.year_starts not in (None, 1) and not has_days:
            raise InputError(f"{table.name}: year_starts (--year-starts for fit) needs dates, and the table has none")
        self._others = OtherColumns(table, keys, self.header, self.dates, accounted_for, understood)
        self._others.refuse_several_series([group.rows for group in self.groups.values()])

    def _read_peak_codes(self) -> dict[str, set[str]]:
        """Apply the USGS's codes for historic floods and lower bounds, if the table has them.

        Return their column's header with the labels that need nothing more. Further codes are flags like any other.
        """
        table, self._is_historic = self.table, np.zeros(self.values.size, bool)
        if _PEAK_CODES not in table.cells or self.header != "peak_va" or self.dates is None:
            return {}
        codes = [set(re.split(r"[, ]+", label)) for label in table.labels(_PEAK_CODES).tolist()]
        self._is_historic = np.array([_HISTORIC in row_codes for row_codes in codes])
        self.is_censored = self.is_censored | np.array([_GREATER in row_codes for row_codes in codes])
        labels = zip(table.labels(_PEAK_CODES).tolist(), codes)
        return {_PEAK_CODES: {label for label, row_codes in labels if row_codes <= {_GREATER, *_UNKNOWN_DAY}}}

    def _dates(self, reserved_headers: Collection[str]) -> Dates | None:
        """Return the dates of the rows, or None if the table has none.

        A column of years that has each year once in each station is used, whatever other dates there are.
        """
        table, keys = self.table, self.keys
        year_header = (
            table.find(keys.year) if keys.year else None if keys.date else year_column(table, reserved_headers)
        )
        if year_header and (keys.year or keys.year_starts is None):
            is_readable = table.mostly_numeric(year_header) or re.match(
                r"[12]\d{3} ?[-/–]", str(table.cells[year_header][0])
            )
            years = read_years(table, year_header) if is_readable else None
            if years and (keys.year or not any(_repeated(years.year[rows]) for _, rows, _ in self.groups.values())):
                return years
            if years is None:
                reserved_headers = [*reserved_headers, year_header]
        return find_dates(table, keys.date, reserved_headers)

    def _only_column(self, reserved_headers: Collection[str]) -> str:
        """Return the header of the only column that can hold the values, or else raise an InputError."""
        table, time_headers = self.table, [*(self.dates.columns if self.dates else ()), year_column(self.table)]
        candidates = [header for header in table.cells if header not in (*reserved_headers, *time_headers)]
        numeric = list(filter(table.mostly_numeric, candidates)) or [
            header for header in candidates if table.is_number(header).any()
        ]
        if len(numeric) > 1:  # a station's number or an hour is no value
            numeric = [header for header in numeric if not (STATION.fullmatch(header) or CLOCK.fullmatch(header))]
        if len(numeric) != 1:
            if sum(header[:3].casefold() in _MONTHS for header in numeric) == len(_MONTHS):
                raise InputError(
                    f"{table.name}: its months are columns; add a column with the maximum of each year, and name that "
                    "with --column (in a study, column)"
                )
            choices = f"; it may be {' or '.join(numeric[:12])}" if numeric else "; none holds numbers"
            raise InputError(
                f"{table.name}: name the column of maxima with --column (in a study, column){choices}. The columns are "
                f"{', '.join(table.cells)}"
            )
        return numeric[0]

    def record(self, label: str | None) -> Record:
        """Return the record of the station with this label. The label is None without `by`."""
        name, rows, _ = self.groups[label]
        historic_rows, rows = rows[self._is_historic[rows]], rows[~self._is_historic[rows]]
        if not rows.size:
            raise InputError(f"{name}: every peak is a historic one (code {_HISTORIC}), so there is no record")
        values, is_censored = self.values[rows], self.is_censored[rows]
        dates = None if self.dates is None else self.dates.take(rows)
        if dates is not None and dates.month is not None and self.period != 1:
            self._check_spacing(name, dates)
            dates = None
        elif dates is not None and dates.month is None and not self.keys.date and _repeated(dates.year):
            years, counts = np.unique(dates.year, return_counts=True)
            for header in self._others.telling(rows)[:1]:
                by = ", ".join([*self.keys.by_columns(self.table), header])
                raise InputError(
                    f"{name}: the year {years[counts.argmax()]} is there twice, since the column '{header}' holds "
                    "several "
                    f'stations or series; fit each with --by "{by}" (in a study, by), or keep one with --rows'
                )
            raise InputError(
                f"{name}: the year {years[counts.argmax()]} is there twice; keep only its maximum. For several "
                f"stations give --by, and for a list of events --date {dates.columns[0]} (in a "
                "study, by or date)"
            )

        if dates is None:
            annual = self._undated(name, values, is_censored)
        else:
            annual = annual_maxima(name, dates, values, is_censored, self.keys.year_starts)
        annual = self._with_other_columns(
            name, self._with_historic(self._without_lost_years(annual, label), historic_rows), rows
        )
        row_numbers = self._row_numbers[rows[annual.rows]]
        record = Record(name, annual, row_numbers, is_dated=dates is not None)
        return record.detrended() if self.keys.detrend else record

    @cached_property
    def _row_numbers(self) -> Array:
        return self.table.rows_of(self.header)

    def _without_lost_years(self, annual: Annual, label: str | None) -> Annual:
        """Return the maxima without the years of a list of events whose rows were all left out by `rows`.

        Such a year is unknown, and not zero.
        """
        chosen_by = columns_in(self.table, self.keys.rows) if annual.kind == "events" else []
        if self.header in chosen_by:
            message = (
                f"{self.groups[label].name}: the formula for rows tests the value itself. A year that loses all its "
                "events therefore counts as zero, whatever the reason, and such years at either end of the record are "
                "lost. To decide each year yourself, give one row for each year"
            )
            return replace(annual, notices=[*annual.notices, Notice("ambiguous", message)])
        is_by_flags = annual.without_events and not any(map(may_name_a_series, chosen_by))
        # A formula that keeps a small part of the file chooses a series.
        if not (chosen_by and is_by_flags and 2 * len(self.table.rows) > len(self._whole.rows)) or self.dates is None:
            return annual
        dates = find_dates(self._whole, ",".join(self.dates.columns), ())
        assert dates is not None
        all_dates = dates.take(groups_of(self._whole, self.keys)[label].rows)
        lost_years = np.intersect1d(annual.without_events, all_dates.years_from(annual.starts))
        is_kept = ~np.isin(annual.years, lost_years)
        return replace(
            annual,
            **{key: getattr(annual, key)[is_kept] for key in ("years", "values", "rows", "is_censored")},
            left_out=sorted([*annual.left_out, *lost_years.tolist()]),
            without_events=np.setdiff1d(annual.without_events, lost_years).tolist(),
        )

    def _with_historic(self, annual: Annual, rows: Array) -> Annual:
        """Return the maxima with a note of the historic floods in these rows, which are left out.

        Those floods are known because they were large, so they are no sample of their years.
        """
        if not rows.size or self.dates is None:
            return annual
        dates = self.dates.take(rows)
        years = dates.years_from(annual.starts).tolist()
        remark = (
            f"Historic floods ({_PEAK_CODES} {_HISTORIC}) are left out: {listed(sorted(set(dates.year.tolist())))}."
        )
        return replace(annual, historic=sorted(set(years) - set(annual.years.tolist())), remarks=[remark])

    def _with_other_columns(self, name: str, annual: Annual, rows: Array) -> Annual:
        """Return the maxima with the steps, remarks and warnings about the station's unused columns."""
        if not self._others.headers:
            return annual
        highest_first = annual.rows[np.argsort(-annual.values, kind="stable")]
        # A year of zeros has no one row that gives its maximum.
        maxima = rows[highest_first[highest_first >= 0]]
        maxima = maxima[self.values[maxima] != 0]
        doubts = list(self._others.doubts(name, rows[~np.isnan(self.values[rows])], maxima))
        return replace(
            annual,
            steps=[*annual.steps, *self._others.steps],
            remarks=[*annual.remarks, *(doubt for doubt in doubts if isinstance(doubt, str))],
            notices=[*annual.notices, *(doubt for doubt in doubts if isinstance(doubt, Notice))],
        )

    def _check_spacing(self, name: str, dates: Dates) -> None:
        """Raise an InputError if dated rows need reducing to annual maxima, although the period is not one year.

        Otherwise, rows of another period are taken as they are.
        """
        assert dates.month is not None
        years = (np.ptp(dates.year.astype(int) * 12 + dates.month) + 1) / 12
        needs_years = self.keys.year_starts or self.keys.detrend
        if needs_years or (
            self.period is not None and dates.year.size * self.period > _TOO_DENSE * (years + self.period)
        ):
            raise InputError(
                f"{name}: its {dates.year.size:,} rows span {years:.3g} years, and are reduced to annual maxima, so "
                "write period = 1; the target's period converts them"
            )

    def _undated(self, name: str, values: Array, is_censored: Array) -> Annual:
        """Return undated rows as the maxima of successive years. Warn or refuse if they look like a daily series."""
        annual = annual_maxima(name, Dates((), np.arange(1, values.size + 1)), values, is_censored, None)
        count, advice = (
            annual.values.size,
            "name its dates with --date (in a study, date), or add a column called year if they are years",
        )
        if count <= _LONG or self.period != 1 or not np.ptp(annual.values):
            return annual
        residuals = annual.values - np.polyval(np.polyfit(annual.years, annual.values, 1), annual.years)
        is_ranked = min(np.mean(np.diff(annual.values) > 0), np.mean(np.diff(annual.values) < 0)) < _SORTED_SHARE
        is_serial = not is_ranked and residuals[1:] @ residuals[:-1] > _SERIAL * residuals @ residuals
        # Python's own arrays are often simulated years.
        if is_serial or (count > _TOO_LONG and self.table.name != "DataFrame"):
            raise InputError(f"{name}: {count:,} rows without dates cannot be a record of annual maxima; {advice}")
        notice = Notice(
            "ambiguous",
            f"{name}: {count:,} rows are each taken as a year's maximum, which is an unusually long record. If "
            f"they are not annual maxima, {advice}",
        )
        return replace(annual, notices=[notice])


def _chosen_rows(table: Table, keys: DataKeys) -> Table:
    """Return the rows that `rows` keeps. Trailing flags first get columns of their own, so that it can name them."""
    column = table.find(keys.column) if keys.column else None
    table = with_flags_apart(table, [column] if column else list(filter(table.mostly_numeric, table.cells)))
    is_idle = is_marked(table, column, keys.missing, may_be_blank=True) if column and keys.rows else None
    return kept_rows(table, keys.rows, is_idle)


def _repeated(years: Array) -> bool:
    return years.size > np.ptp(years) + 1 or np.unique(years).size < years.size
