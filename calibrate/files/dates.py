"""Finds and reads a table's dates, however they are written. Times of day are passed over."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .cells import map_cells, spread_of
from .numbers import Array
from .table import Table

YEAR = re.compile(
    r"years?|yr|yy|yyyy|(water|hydrological)[ _]?(year|yr)|wy|winter|season|jahr|année|annee|año|anno|ano|jaar|rok|"
    r"år|год",
    re.I,
)
_MONTH = re.compile(r"months?|mm|mo|mon|mnth|mth|monat|mois|mes|mese|mês|maand|måned|månad", re.I)
_DAY = re.compile(r"days?|dd|dy|da|tag|jour|día|dia|giorno|dag", re.I)
_DAY_OF_YEAR = re.compile(r"doy|yday|jday|(day[ _]of[ _]year|julian([ _]day)?)", re.I)
CLOCK = re.compile(r"hours?|hh|hr|hhmm|time|minutes?|mi|mn|utc|stunde|uhrzeit|zeit|uur|heure|hora|ora", re.I)
_DATE = re.compile(r"(.*[\W_])?(date|datum|datetime|dt|fecha|yyyymm(dd)?(hh)?|timestamp|time|day)([\W_].*)?|data", re.I)
_MONTHS = {
    name: number
    for number, names in enumerate(
        ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez"), 1
    )
    for name in names.split()
}
_TIME = re.compile(r"\s+\d\d?:\d.*|(?<=\d)T\d.*|(?<=[-/.\d]{8})\s+\d{1,4}$|(?<=^\d{4}-\d\d-\d\d)(?:[-_:]\d\d){1,3}$")
_ANY_YEAR = re.compile(r"(?<!\d)(1[5-9]|2[01])\d\d(?!\d)")
_Y, _NAME = r"(?P<year>[12]\d{3})", r"(?P<name>[^\W\d]{3})[^\W\d]*\.?"
#: The forms of a date. `first` and `second` are the day and the month, in an order that the cell does not tell.
_FORMS = [
    rf"{_Y}[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?",
    rf"{_Y}(?P<month>[01]\d)(?P<day>[0-3]\d)(?:\d\d){{0,3}}(?::\d\d)?",
    rf"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_Y}",
    rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_Y}",
    rf"(?P<month>\d\d?)[-/]{_Y}",
    rf"(?:(?P<day>\d\d?)\.?[- /]?)?{_NAME}[- /]?{_Y}",
    rf"{_NAME} (?P<day>\d\d?),? {_Y}",
]
_YEAR_AND_MONTH = rf"{_Y}(?P<month>0[1-9]|1[0-2])"
_SHORT_YEAR = r"\d\d?[-/.](\d\d?|[^\W\d]{3})[-/.]\d\d"
_WINTER = re.compile(r"([12]\d{3}) ?[-/–] ?(\d\d|\d{4})")
_SERIAL_ZERO, _LAST_SERIAL = np.datetime64("1899-12-30"), 110_000  # a spreadsheet's day numbers, up to the year 2200
_MOSTLY = 0.8  # a column has a form if this share of its cells have it; the others are then mistakes, and are named
#: A year is a mistake if it lies farther from the median than this many years beyond the number of rows.
_FARTHEST_YEAR = 1000
#: A spreadsheet's day numbers must reach beyond this, or they could be years.
_FIRST_SERIAL = 3000
#: An unknown month is taken as June, the middle of the year.
_MID_YEAR = 6


class Dates(NamedTuple):
    """The date of each row of a table, as far as it is known."""

    #: The headers that they come from.
    columns: tuple[str, ...]
    year: Array
    #: None where only the years are given.
    month: Array | None = None
    day: Array | None = None
    #: The error to raise if the months are needed, where nothing shows whether the day or the month comes first.
    doubt: str = ""

    def take(self, rows: Array) -> "Dates":
        month, day = (None if part is None else part[rows] for part in (self.month, self.day))
        return self._replace(year=self.year[rows], month=month, day=day)

    def years_from(self, month: int) -> Array:
        """Return each row's year, where years start in `month` and are named by the calendar year of their start."""
        return self.year - (0 if self.month is None else self.month < month)


def year_column(table: Table, besides: Collection[str] = ()) -> str | None:
    """Return the first header that names a year and is not among `besides`, or None."""
    return next((header for header in table.cells if header not in besides and YEAR.fullmatch(header)), None)


def find_dates(table: Table, named: str | None, besides: Collection[str]) -> Dates | None:
    """Return the dates of a table's rows, or None if it has none.

    `named` gives one column, or those of the year, the month and the day with commas between them. Without it, the
    columns that say most are found, passing over those in `besides`.
    """
    if named:
        parts = [named] if named in table.cells else named.split(",")
        if len(parts) > 3:
            raise InputError(f"{table.name}: name one column of dates, or those of the year, the month and the day")
        header, *rest = map(table.find, parts)
        if rest:
            return _from_columns(table, header, *rest)
        return _in_one_column(table, header, is_named=True) or read_years(table, header)

    headers = [header for header in table.cells if header not in besides]
    date_headers = [header for header in headers if _form_of(table, header, is_named=bool(_DATE.fullmatch(header)))]
    date_headers = [header for header in date_headers if _DATE.fullmatch(header)] or date_headers
    if len(date_headers) > 1:
        raise InputError(f"{table.name}: {' and '.join(date_headers)} hold dates; name one with date (--date for fit)")
    if date_headers:
        return _in_one_column(table, date_headers[0], is_named=True)
    if (year := year_column(table, besides)) is None:
        winters = (read_years(table, header) for header in headers if _are_winters(_texts(table, header)))
        return next(winters, None) or _years_within(table, headers)

    def counting_column(pattern: re.Pattern[str], most: int) -> str | None:
        """Return the first column with such a header that counts from 1 to `most`. Rain may be called mm too."""
        matching_headers = (header for header in headers if pattern.fullmatch(header))
        return next(
            (
                candidate
                for candidate in matching_headers
                if np.mean([_whole_number(text) in range(1, most + 1) for text in _texts(table, candidate)] or [False])
                > _MOSTLY
            ),
            None,
        )

    if month := counting_column(_MONTH, 12):
        return _from_columns(table, year, month, counting_column(_DAY, 31))
    if day := counting_column(_DAY_OF_YEAR, 366) or counting_column(_DAY, 366):
        years = read_years(table, year).year
        new_years_days = (years - 1970).astype("M8[Y]").astype("M8[D]")
        return _from_days((year, day), new_years_days + (_read_counts(table, day, 366) - 1).astype("m8[D]"))
    return read_years(table, year)


def read_years(table: Table, header: str) -> Dates:
    """Return the years in a column. A winter such as 1970/71 counts as its first year."""
    if _are_winters(_texts(table, header), is_named=True):
        years = map_cells(
            table.cells[header],
            lambda cells: [int(match[1]) if (match := _WINTER.fullmatch(_text(cell))) else 0 for cell in cells],
        )
        _require(table, header, years > 0, "is no winter such as 1970/71")
        return Dates((header,), years)
    years = table.numbers(header)
    if np.mean(years != np.round(years)) > _MOSTLY:
        raise InputError(f"{table.name}: '{header}' holds fractions of years; give dates, or whole years with --date")
    is_year = (years == np.round(years)) & (np.abs(years - np.median(years)) <= _FARTHEST_YEAR + years.size)
    _require(table, header, is_year, "is no year of this record")
    return Dates((header,), years.astype(np.int64))


def _years_within(table: Table, headers: Sequence[str]) -> Dates | None:
    """Return the years within a column of dates of no known form, or None. They tell whether the rows are annual."""
    for header in filter(_DATE.fullmatch, headers):
        years = map_cells(
            table.cells[header],
            lambda cells: [int(match[0]) if (match := _ANY_YEAR.search(_text(cell))) else 0 for cell in cells],
        )
        if years.all():
            return Dates((header,), years)
    return None


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _texts(table: Table, header: str) -> list[str]:
    """Return a sample of a column's cells as text."""
    return list(map(_text, spread_of(table.cells[header])))


def _whole_number(text: str) -> int:
    """Return a short whole number, or the number of a month's name, or else −1."""
    return int(text) if text.isdecimal() and len(text) < 5 else _MONTHS.get(text[:3].casefold(), -1)


def _are_winters(texts: Sequence[str], *, is_named: bool = False) -> bool:
    """Return whether texts are winters such as 1970/71.

    Most must have that form, since 2001-02 alone could be a month. One is enough if the column is known to hold years.
    """
    matches = [match for match in map(_WINTER.fullmatch, texts) if match]
    consecutive_count = sum((int(match[1]) + 1) % 100 == int(match[2]) % 100 for match in matches)
    return consecutive_count > (0 if is_named else _MOSTLY * len(texts))


def _require(table: Table, header: str, holds: Array, fault: str) -> None:
    """Raise an InputError with this `fault` at the first row of a column where `holds` is false."""
    if not holds.all():
        row = int(holds.argmin())
        raise InputError(f"{table.place(header, row)}: {_text(table.cells[header][row])[:40]!r} {fault}; correct it")


def _form_of(table: Table, header: str, *, is_named: bool) -> str | None:
    """Return the pattern of a column's dates, "serial" for a spreadsheet's day numbers, or None.

    Bare numbers count as dates only if the column `is_named` as one of dates.
    """
    texts = _texts(table, header)
    if _are_winters(texts):
        return None
    days = [_TIME.sub("", text) for text in texts]
    for form in [*_FORMS, _SHORT_YEAR, *[_YEAR_AND_MONTH] * is_named]:
        fitting = [day for day in days if re.fullmatch(form, day)]
        is_numbers = all(re.fullmatch(r"\d+\.\d+", day) for day in fitting)
        if len(fitting) > _MOSTLY * len(days) and not is_numbers and (is_named or len(set(fitting)) > 1):
            return form
    serials = [float(text.replace(",", ".")) for text in texts if re.fullmatch(r"\d{1,6}([.,]\d+)?", text)]
    is_serial = (
        len(serials) > _MOSTLY * len(texts) and _FIRST_SERIAL < max(serials) < _LAST_SERIAL and min(serials) > 366
    )
    return "serial" if is_named and is_serial else None


def _in_one_column(table: Table, header: str, *, is_named: bool) -> Dates | None:
    """Return the dates that one column holds, or None if it holds none."""
    if (form := _form_of(table, header, is_named=is_named)) is None:
        return None
    if form == "serial":
        return _from_days((header,), _SERIAL_ZERO + np.floor(table.numbers(header)).astype(np.int64).astype("m8[D]"))
    if form == _SHORT_YEAR:
        raise InputError(
            f"{table.place(header, 0)}: {table.cells[header][0]!r} has no century, so it may be read in several ways; "
            "save the dates as YYYY-MM-DD"
        )

    year, first, second = map_cells(table.cells[header], lambda cells: _date_parts(cells, form))
    _require(table, header, year > 0, "is no date like the others")
    day, month, doubt = first, second, ""
    if "first" in form:
        is_day_first, doubt = _day_month_order(table, header, first, second)
        day, month = (first, second) if is_day_first else (second, first)
    _require(table, header, (month >= 0) & (month <= 12) & (day <= 31), "is no date")
    # The USGS writes 00 for a day or a month that is not known.
    return Dates((header,), year, np.where(month == 0, _MID_YEAR, month), np.maximum(day, 1), doubt)


def _date_parts(cells: list[Any], form: str) -> Array:
    """Return the year, day and month of each cell as three rows, with zeros where the form does not fit.

    Hourly rows repeat their day, which is read only once.
    """
    import pandas as pd

    codes, days = pd.factorize(np.array([_TIME.sub("", _text(cell)) for cell in cells], dtype=object))
    parts = (
        pd.Series(days, dtype=object).str.extract(rf"^(?:{form})$").rename(columns={"first": "day", "second": "month"})
    )
    if "name" in parts:
        parts["month"] = parts["name"].str.casefold().map(_MONTHS).fillna(-1)
    return parts.reindex(columns=["year", "day", "month"]).astype(float).fillna(0).to_numpy(np.int16).T[:, codes]


def _day_month_order(table: Table, header: str, first: Array, second: Array) -> tuple[bool, str]:
    """Return whether the day comes before the month, and an error message if nothing shows the order."""
    if np.any(first > 12) and np.any(second > 12):
        day_first_row, month_first_row = (int(np.argmax(numbers > 12)) for numbers in (first, second))
        raise InputError(
            f"{table.place(header, day_first_row)}: {table.cells[header][day_first_row]!r} has the day first, but "
            f"{table.cells[header][month_first_row]!r} in row {table.rows[month_first_row]} the month; "
            "save all the dates as YYYY-MM-DD"
        )
    if np.any(first > 12) or np.any(second > 12):
        return bool(np.any(first > 12)), ""
    if stated := re.search(r"(dd?\W*mm?)\W*yy|mm?\W*dd?\W*yy", header, re.I):
        return bool(stated[1]), ""
    row = int(np.argmax(first != second))
    message = (
        f"{table.place(header, row)}: {table.cells[header][row]!r} is ambiguous, since no date shows whether the "
        "day or the month comes first; call the column DD/MM/YYYY or MM/DD/YYYY, or save the dates as YYYY-MM-DD"
    )
    return True, message * bool(np.any(first != second))


def _read_counts(table: Table, header: str, most: int) -> Array:
    """Return a column of months or days as whole numbers, which must lie from 1 to `most`."""
    counts = map_cells(
        table.cells[header], lambda cells: np.array([_whole_number(_text(cell)) for cell in cells], np.int16)
    )
    _require(table, header, (counts >= 1) & (counts <= most), f"is no number from 1 to {most}")
    return counts


def _from_columns(table: Table, year: str, month: str, day: str | None = None) -> Dates:
    """Return the dates from separate columns of the year, the month and any day."""
    years, months = read_years(table, year).year, _read_counts(table, month, 12)
    if _are_winters(_texts(table, year), is_named=True):
        return Dates((year,), years)
    return Dates(
        tuple(filter(None, (year, month, day))), years, months, _read_counts(table, day, 31) if day else 0 * months + 1
    )


def _from_days(columns: tuple[str, ...], days: Array) -> Dates:
    """Return the dates of an array of NumPy days."""
    months = days.astype("M8[M]")
    months_since_1970 = months.astype(np.int64)
    return Dates(
        columns, months_since_1970 // 12 + 1970, months_since_1970 % 12 + 1, (days - months).astype(np.int64) + 1
    )
