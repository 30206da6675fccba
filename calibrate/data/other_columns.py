"""A record's unused columns. Each is harmless, or is named as a station's identifier, a flag or a code."""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError, Notice
from ..expressions.parser import spelling
from ..files.cells import spread_of
from ..files.dates import CLOCK, YEAR, Dates
from ..files.reshape import row_numbers, with_rows
from ..files.table import Table
from ..probability.marginal import Array
from .columns import DataKeys
from .formulas import narrowed

#: Headers that name a station beyond doubt, and those that may tell one series from another.
STATION = re.compile(
    r"(stations?|sta|stn|site|gauge|gage|location|usaf|wmo|wban|(num_?)?poste|estaci[oó]n|stazione|indicativo)"
    r"([\W_]?(id|no|nr|number|nummer|name|code|abbr))?",
    re.I,
)
_SERIES = re.compile(
    r"(.*[\W_])?(id|no|nr|name|nom|number|stations?|site|lon(gitude)?|lat(itude)?|element|param(eter)?|variable|sensor|"
    r"units?|source|height|elevation|scenario|member)([\W_].*)?|souid",
    re.I,
)
_FLAG_WORD = re.compile(
    r"[mq]?flags?|fl|q[acfn]?|qual\w*|k[vw]alit\w*|calidad|laatu|güte\w*|code|cd|status|attributes|symbol|remarks?|approval|approved|valid\w*|"
    r"suspect|estimated?|indicator|ind|censored|grade"
)
#: What a flag says of a value that is in order.
_GOOD = ("", "0", "ok", "good", "valid", "approved", "false", "no", "-")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")
#: Rows are compared on so many days. It takes so many rows that share their time with another to show several series.
_SOME_DAYS, _FEWEST_TWINS = 200, 10
#: Without a telling header, a column of codes has at most so many values, and one of stations so many blocks of rows.
_MOST_CODES, _MOST_BLOCKS = 20, 5
#: A code is rare below this share of the rows. A column with more than so many values holds no rare codes.
_RARE, _FEW_CODES = 0.05, 8
_BY_CHANCE = 0.005  # for each of two tests, so that a column of harmless codes is named in about one file in 100
#: A column names series only if it has at least so many rows for each label. Otherwise it may number the rows.
_ROWS_PER_SERIES = 3


class OtherColumns:
    """The columns of a record's table that the fit does not use, and the doubts that they raise."""

    def __init__(
        self,
        table: Table,
        keys: DataKeys,
        values_header: str,
        dates: Dates | None,
        used: Collection[str],
        understood: Mapping[str, Collection[str]],
    ) -> None:
        """`values_header` names the record's own column. The user has accounted for the columns that are `used`.

        `understood` gives, by a flag's header, the labels that have been allowed for.
        """
        self._understood = understood
        self.table, self.keys, self._values_header, self._dates = table, keys, values_header, dates
        used = {values_header, *used, *(dates.columns if dates else ())}
        self.headers = [header for header in table.cells if header not in used]
        self._samples = {header: spread_of(table.cells[header]) for header in self.headers}
        self._clocks = [header for header in self.headers if self._is_clock(header)]
        self._suspects = [header for header in self.headers if self._could_matter(header)]
        self._codes: dict[str, Array] = {}

    def _is_clock(self, header: str) -> bool:
        """Return whether a column holds times of day, by its cells or its header."""
        is_timed = all(isinstance(cell, str) and _TIME_OF_DAY.fullmatch(cell) for cell in self._samples[header])
        return is_timed or bool(CLOCK.fullmatch(header))

    def _could_matter(self, header: str) -> bool:
        """Return whether a column could be a station, a flag or a code.

        Another measurement has many values, and a part of the date says nothing new.
        """
        if header in self._clocks or YEAR.fullmatch(header) or re.fullmatch("month|day|decade|week", header, re.I):
            return False
        if self._is_flag(header):
            return not self._is_of_another_column(header)
        is_named = may_name_a_series(header)
        return bool(is_named) or len(set(self._samples[header])) <= _MOST_CODES

    def _is_flag(self, header: str) -> bool:
        """Return whether a header names a quality flag. Météo-France puts a Q before the name of the flagged column."""
        if STATION.fullmatch(header):
            return False
        is_prefixed = header[:1] in "Qq" and header[1:] in self.table.cells
        return is_prefixed or any(map(_FLAG_WORD.fullmatch, _words(header)))

    def _is_of_another_column(self, flag: str) -> bool:
        """Return whether a flag belongs to another measurement, as Q_TG does beside TG and FX when FX is fitted."""
        stem = [word for word in _words(flag) if not _FLAG_WORD.fullmatch(word)]
        stem = _words(flag[1:]) if flag[1:] in self.table.cells else stem

        def is_flagged(header: str) -> bool:
            return _words(header)[: len(stem)] == stem

        measurements = [
            header
            for header in self.headers
            if (not self._is_flag(header) and self.table.mostly_numeric(header)) or header == flag[1:]
        ]
        measurements += [header for header in self.headers if not self._is_flag(header) and "" in self._samples[header]]
        return bool(stem) and not is_flagged(self._values_header) and any(map(is_flagged, measurements))

    def _codes_of(self, header: str) -> Array:
        """Return an integer for each row, which is equal where the column's cells are equal."""
        if header not in self._codes:
            self._codes[header] = self.table.codes([header])
        return self._codes[header]

    def _label(self, header: str, row: int) -> str:
        cell = self.table.cells[header][int(row)]
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    @property
    def steps(self) -> list[str]:
        """The sentence that lists the unused columns, if there are any."""
        return [f"These columns are not used: {', '.join(self.headers)}."] * bool(self.headers)

    # Several stations or series

    def refuse_several_series(self, groups: Collection[Array]) -> None:
        """Raise an InputError if a column tells several series apart within one group of rows.

        The maximum over all of them would be no station's.
        """
        has_days = self._dates is not None and self._dates.month is not None
        station_headers = filter(STATION.fullmatch, self._suspects) if has_days else ()
        mixed_headers = [
            header
            for header in station_headers
            if any(1 < np.unique(self._codes_of(header)[rows]).size <= rows.size / _ROWS_PER_SERIES for rows in groups)
        ]
        if self._series_header and not self._may_be_hours(self._series_header):
            mixed_headers.append(self._series_header)
        for header in mixed_headers:
            raise InputError(
                f"{self.table.name}: the column '{header}' holds several stations or series, whose maxima must not be "
                f"mixed; {self._how_to_separate(header, 0)}"
            )

    @cached_property
    def _series_header(self) -> str | None:
        """The column in which the rows of one date and time differ, whatever it is called, or None.

        At least a twentieth of the compared rows must share their time with another, and the column must tell all but a
        twentieth of those apart.
        """
        candidates = [header for header in self.headers if header not in self._clocks]
        if (dates := self._dates) is None or dates.month is None or not candidates:
            return None
        days = (dates.year.astype(np.int32) * 12 + dates.month) * 31 + (0 if dates.day is None else dates.day)
        chosen_days = days[np.linspace(0, days.size - 1, _SOME_DAYS).astype(int)]
        subtable = with_rows(self.table, np.flatnonzero(np.isin(days, chosen_days)))
        time_headers = [*dates.columns, *self._clocks, *self.keys.by_columns(self.table)]
        size, counts = len(subtable.rows), np.bincount(subtable.codes(time_headers))
        if (twins := size - counts.size) < max(_FEWEST_TWINS, size / 20):
            return None
        # Another measurement tells them apart too, but has far more values than there are rows at one time.
        scores = {
            header: (size - subtable.codes([*time_headers, header]).max() - 1, subtable.codes([header]).max() + 1)
            for header in candidates
        }
        fitting = [
            header
            for header, (twins_left, label_count) in scores.items()
            if twins_left <= twins / 20 and label_count <= 3 * counts.max()
        ]
        return min(fitting, key=scores.__getitem__, default=None)

    def _may_be_hours(self, header: str) -> bool:
        """Return whether a column could be the time of day, as hours up to 24 or as whole hundreds up to 2400."""
        if may_name_a_series(header) or not self.table.is_number(header).all():
            return False
        values = np.unique(self.table.numbers(header))
        return bool(
            values.min() >= 0 and (9 < values.max() <= 24 or (values.max() <= 2400 and not np.any(values % 100)))
        )

    def _how_to_separate(self, header: str, row: int) -> str:
        """Return advice on fitting each series of a column apart, or on keeping only the series of `row`."""
        by = ", ".join([*self.keys.by_columns(self.table), header])
        return (
            f'fit each with --by "{by}" (in a study, by = "{by}"), or keep one with {self._how_to_keep(header, [row])}'
        ).replace(f'--by "{header}"', f"--by {header}" if header.isidentifier() else f'--by "{header}"')

    def _how_to_keep(self, header: str, rows: Any, sign: str = "==") -> str:
        """Return a `--rows` flag that keeps the rows with the label of `rows`, or with "!=" all the others."""
        is_numeric, labels = self.table.is_number(header).all(), [self._label(header, row) for row in rows]
        texts = [label if is_numeric and re.fullmatch(r"-?\d+", label) else repr(label) for label in labels]
        formula = narrowed(self.keys.rows, [f"{spelling(header)} {sign} {text}" for text in texts])
        return f'--rows "{formula}" (in a study, rows)'

    # One station's record

    def doubts(self, name: str, rows: Array, maxima: Array) -> Iterator[Notice | str]:
        """Yield the warnings about one station's unused columns, and remarks on flags that change nothing.

        `rows` are the station's rows that have a value. `maxima` are the rows of its annual maxima, highest first.
        """
        for header in dict.fromkeys([*self._suspects, *filter(None, [self._series_header])]):
            codes = self._codes_of(header)[rows]
            if not np.ptp(codes):
                continue
            if self._is_flag(header) or not self._is_series(header, codes):
                yield from self._flag_doubts(name, header, rows, maxima)
                continue
            changed_row = rows[np.argmax(codes != codes[0])]
            yield Notice(
                "ambiguous",
                f"{name}: the column '{header}' may tell stations or series apart: it changes from "
                f"{self._label(header, rows[0])!r} to {self._label(header, changed_row)!r} "
                f"in row {self.table.rows[changed_row]}. "
                f"All the rows are taken as one record. If they are not, {self._how_to_separate(header, rows[0])}",
            )

    def telling(self, rows: Array) -> list[str]:
        """Return the columns whose header may name a series, and whose cells differ among these rows."""
        return [
            header for header in self._suspects if may_name_a_series(header) and np.ptp(self._codes_of(header)[rows])
        ]

    def _is_series(self, header: str, codes: Array) -> bool:
        """Return whether a column may name series: by its header, or because it changes a few times and never back."""
        count, blocks = np.unique(codes).size, np.count_nonzero(np.diff(codes)) + 1
        is_named = may_name_a_series(header)
        is_in_blocks = blocks == count <= _MOST_BLOCKS and np.unique(codes, return_counts=True)[1].min() > 3
        return header == self._series_header or (
            count <= codes.size / _ROWS_PER_SERIES and bool(is_named or is_in_blocks)
        )

    def _flag_doubts(self, name: str, header: str, rows: Array, maxima: Array) -> Iterator[Notice | str]:
        """Yield a warning if a column flags some annual maxima, or a remark if it flags only other rows."""
        codes = self._codes_of(header)
        distinct_codes, first_rows, counts = np.unique(codes[rows], return_index=True, return_counts=True)
        if distinct_codes.size > _MOST_CODES and not self._is_flag(header):
            return
        labels = [self._label(header, row) for row in rows[first_rows]]
        # Empty cells beside a few letters are flags under any header. Other codes must be rare, and show in the maxima.
        is_surely_flag = self._is_flag(header) or (
            labels[counts.argmax()] == "" and not self.table.is_number(header).any()
        )
        is_marked = self._is_amiss(header, labels, counts) if is_surely_flag else counts < _RARE * rows.size
        flagged, share = maxima[np.isin(codes[maxima], distinct_codes[is_marked])], counts[is_marked].sum() / rows.size
        if is_surely_flag and not flagged.size and share:
            yield f"The column {header} flags {counts[is_marked].sum():,} row(s), and none is a year's maximum."
        if not flagged.size or not (is_surely_flag or _is_telling(labels, share, flagged, maxima)):
            return

        marks = list(dict.fromkeys(repr(self._label(header, row)) for row in flagged))
        has_one_good_label = np.count_nonzero(~is_marked) == 1
        advice = self._how_to_keep(
            header,
            rows[first_rows[~is_marked if has_one_good_label else is_marked]],
            "==" if has_one_good_label else "!=",
        )
        yield Notice(
            "ambiguous",
            f"{name}: the column '{header}' looks like a flag or a code, and has "
            f"{', '.join(marks[:_MOST_BLOCKS])}{', …' * (len(marks) > _MOST_BLOCKS)} for {flagged.size} of the "
            f"{maxima.size} maxima ({row_numbers(self.table.rows_of(self._values_header)[flagged])}), and "
            f"{_share_text(share)} of all the rows are marked. These maxima are used in the fit. Look the codes up in "
            f"the agency's notes. To leave such rows out, give {advice}. Any formula for rows that uses this column "
            "ends the warning",
        )

    def _is_amiss(self, header: str, labels: list[str], counts: Array) -> Array:
        """Return which labels say that something is amiss.

        Those are all but the usual words for "good", if over a fifth of the rows have one. Otherwise they are all but
        the commonest label.
        """
        if header in self._understood:
            return ~np.isin(labels, list(self._understood[header]))
        is_good = np.array([label.casefold() in _GOOD for label in labels])
        return ~is_good if counts[is_good].sum() > counts.sum() / 5 else np.arange(counts.size) != counts.argmax()


def may_name_a_series(header: str) -> bool:
    """Return whether a header may name a station, a sensor or another thing that tells series apart."""
    return bool(STATION.fullmatch(header) or _SERIES.fullmatch(header))


def _share_text(share: float) -> str:
    return f"{100 * share:.2g} %" if share >= 0.001 else "under 0.1 %"


def _is_telling(labels: list[str], share: float, flagged: Array, maxima: Array) -> bool:
    """Return whether rare codes fall on the highest values, or on the maxima, more often than by chance.

    `share` is that of all the rows which have such a code. A column of decimal amounts holds no codes.
    """
    if len(labels) > _FEW_CODES or any(re.fullmatch(r"-?\d*[.,]0*[1-9]\d*", label) for label in labels):
        return False
    # So many of the highest maxima, one after another, are flagged.
    leading_count = np.append(np.isin(maxima, flagged), False).argmin()
    return bool(min(share**leading_count / 2, special.bdtrc(flagged.size - 1, maxima.size, share)) < _BY_CHANCE)


def _words(header: str) -> list[str]:
    """Return the words of a header in lower case. It is split at signs and before a capital."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())
