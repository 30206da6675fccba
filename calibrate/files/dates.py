"""A table's dates, however they are written. Times of day are passed over."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .cells import each, spread_of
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
_MOSTLY = 0.8  # of the cells: the others are then mistakes, and are named


class Dates(NamedTuple):
    #: The headers that they come from.
    columns: tuple[str, ...]
    year: Array
    #: None where only the years are given.
    month: Array | None = None
    day: Array | None = None
    #: Why the month is not known, if the order of the day and the month is not.
    doubt: str = ""

    def take(self, rows: Array) -> "Dates":
        month, day = (None if own is None else own[rows] for own in (self.month, self.day))
        return self._replace(year=self.year[rows], month=month, day=day)

    def years_from(self, month: int) -> Array:
        """Where years start in this month, each goes by the calendar year in which it starts."""
        return self.year - (0 if self.month is None else self.month < month)


def year_column(table: Table, besides: Collection[str] = ()) -> str | None:
    return next((header for header in table.cells if header not in besides and YEAR.fullmatch(header)), None)


def find_dates(table: Table, named: str | None, besides: Collection[str]) -> Dates | None:
    """From the column that is `named`, or the columns that say most. None if the table has none."""
    if named:
        parts = [named] if named in table.cells else named.split(",")
        if len(parts) > 3:
            raise InputError(f"{table.name}: name one column of dates, or those of the year, the month and the day")
        header, *rest = map(table.find, parts)
        if rest:
            return _split(table, header, *rest)
        return _in_one_column(table, header, is_named=True) or read_years(table, header)

    headers = [header for header in table.cells if header not in besides]
    found = [header for header in headers if _form_of(table, header, is_named=bool(_DATE.fullmatch(header)))]
    found = [header for header in found if _DATE.fullmatch(header)] or found
    if len(found) > 1:
        raise InputError(f"{table.name}: {' and '.join(found)} hold dates; name one with date (--date for fit)")
    if found:
        return _in_one_column(table, found[0], is_named=True)
    if (year := year_column(table, besides)) is None:
        winters = (read_years(table, header) for header in headers if _are_winters(_texts(table, header)))
        return next(winters, None) or _years_within(table, headers)

    def counting(pattern: re.Pattern[str], most: int) -> str | None:
        """Millimetres of rain may be called mm too."""
        own = (header for header in headers if pattern.fullmatch(header))
        return next(
            (
                h
                for h in own
                if np.mean([_whole(text) in range(1, most + 1) for text in _texts(table, h)] or [False]) > _MOSTLY
            ),
            None,
        )

    if month := counting(_MONTH, 12):
        return _split(table, year, month, counting(_DAY, 31))
    if day := counting(_DAY_OF_YEAR, 366) or counting(_DAY, 366):
        years = read_years(table, year).year
        new_years_days = (years - 1970).astype("M8[Y]").astype("M8[D]")
        return _of_days((year, day), new_years_days + (_counts(table, day, 366) - 1).astype("m8[D]"))
    return read_years(table, year)


def read_years(table: Table, header: str) -> Dates:
    """A winter such as 1970/71 counts as its first year."""
    if _are_winters(_texts(table, header), is_named=True):
        years = each(
            table.cells[header], lambda cells: [int(m[1]) if (m := _WINTER.fullmatch(_text(c))) else 0 for c in cells]
        )
        _require(table, header, years > 0, "is no winter such as 1970/71")
        return Dates((header,), years)
    years = table.numbers(header)
    if np.mean(years != np.round(years)) > _MOSTLY:
        raise InputError(f"{table.name}: '{header}' holds fractions of years; give dates, or whole years with --date")
    is_year = (years == np.round(years)) & (np.abs(years - np.median(years)) <= 1000 + years.size)
    _require(table, header, is_year, "is no year of this record")
    return Dates((header,), years.astype(np.int64))


def _years_within(table: Table, headers: Sequence[str]) -> Dates | None:
    """Dates of no known form still tell their years, and so whether the rows can be annual."""
    for header in filter(_DATE.fullmatch, headers):
        years = each(
            table.cells[header], lambda cells: [int(m[0]) if (m := _ANY_YEAR.search(_text(c))) else 0 for c in cells]
        )
        if years.all():
            return Dates((header,), years)
    return None


def _text(cell: Any) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _texts(table: Table, header: str) -> list[str]:
    return list(map(_text, spread_of(table.cells[header])))


def _whole(text: str) -> int:
    return int(text) if text.isdecimal() and len(text) < 5 else _MONTHS.get(text[:3].casefold(), -1)


def _are_winters(texts: Sequence[str], *, is_named: bool = False) -> bool:
    """2001-02 alone could be a month."""
    found = [own for own in map(_WINTER.fullmatch, texts) if own]
    following = sum((int(own[1]) + 1) % 100 == int(own[2]) % 100 for own in found)
    return following > (0 if is_named else _MOSTLY * len(texts))


def _require(table: Table, header: str, holds: Array, fault: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        raise InputError(f"{table.place(header, row)}: {_text(table.cells[header][row])[:40]!r} {fault}; correct it")


def _form_of(table: Table, header: str, *, is_named: bool) -> str | None:
    """The pattern of a column's dates; "serial" for a spreadsheet's day numbers. Bare numbers need a name to count."""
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
    is_serial = len(serials) > _MOSTLY * len(texts) and 3000 < max(serials) < _LAST_SERIAL and min(serials) > 366
    return "serial" if is_named and is_serial else None


def _in_one_column(table: Table, header: str, *, is_named: bool) -> Dates | None:
    if (form := _form_of(table, header, is_named=is_named)) is None:
        return None
    if form == "serial":
        return _of_days((header,), _SERIAL_ZERO + np.floor(table.numbers(header)).astype(np.int64).astype("m8[D]"))
    if form == _SHORT_YEAR:
        raise InputError(
            f"{table.place(header, 0)}: {table.cells[header][0]!r} has no century, so it may be read in several ways; "
            "save the dates as YYYY-MM-DD"
        )

    year, one, other = each(table.cells[header], lambda cells: _parts(cells, form))
    _require(table, header, year > 0, "is no date like the others")
    day, month, doubt = one, other, ""
    if "first" in form:
        is_day_first, doubt = _order(table, header, one, other)
        day, month = (one, other) if is_day_first else (other, one)
    _require(table, header, (month >= 0) & (month <= 12) & (day <= 31), "is no date")
    # The USGS writes 00 for a day or a month that is not known.
    return Dates((header,), year, np.where(month == 0, 6, month), np.maximum(day, 1), doubt)


def _parts(cells: list[Any], form: str) -> Array:
    """The year, the day and the month of each, or zeros. Hourly rows repeat their day, which is read only once."""
    import pandas as pd

    codes, days = pd.factorize(np.array([_TIME.sub("", _text(cell)) for cell in cells], dtype=object))
    found = (
        pd.Series(days, dtype=object).str.extract(rf"^(?:{form})$").rename(columns={"first": "day", "second": "month"})
    )
    if "name" in found:
        found["month"] = found["name"].str.casefold().map(_MONTHS).fillna(-1)
    return found.reindex(columns=["year", "day", "month"]).astype(float).fillna(0).to_numpy(np.int16).T[:, codes]


def _order(table: Table, header: str, first: Array, second: Array) -> tuple[bool, str]:
    """Whether the day comes first; and, if nothing shows it, the message for that."""
    if np.any(first > 12) and np.any(second > 12):
        one, other = (int(np.argmax(own > 12)) for own in (first, second))
        raise InputError(
            f"{table.place(header, one)}: {table.cells[header][one]!r} has the day first, but "
            f"{table.cells[header][other]!r} in row {table.rows[other]} the month; save all the dates as YYYY-MM-DD"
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


def _counts(table: Table, header: str, most: int) -> Array:
    found = each(table.cells[header], lambda cells: np.array([_whole(_text(cell)) for cell in cells], np.int16))
    _require(table, header, (found >= 1) & (found <= most), f"is no number from 1 to {most}")
    return found


def _split(table: Table, year: str, month: str, day: str | None = None) -> Dates:
    years, months = read_years(table, year).year, _counts(table, month, 12)
    if _are_winters(_texts(table, year), is_named=True):
        return Dates((year,), years)
    return Dates(
        tuple(filter(None, (year, month, day))), years, months, _counts(table, day, 31) if day else 0 * months + 1
    )


def _of_days(columns: tuple[str, ...], days: Array) -> Dates:
    months = days.astype("M8[M]")
    count = months.astype(np.int64)
    return Dates(columns, count // 12 + 1970, count % 12 + 1, (days - months).astype(np.int64) + 1)
