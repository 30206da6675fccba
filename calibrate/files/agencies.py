"""Station files that are no plain tables: GHCN's .dly and the NRFA's .AM. Also flags that trail their numbers."""

import calendar
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .cells import Coded
from .table import Table

#: A station, a year, a month and an element; then for each day five places for its value and three for its flags.
_MONTH_ROW = re.compile(r"([A-Z]{2}[-\w]{9})(\d{4})(0[1-9]|1[0-2])(\w{4})((?:[- \d]{4}\d[^,;\t]{3}){31})")
_MONTH_ROW_WIDTH, _NO_VALUE = 269, "-9999"
_FLAGGED = re.compile(r"([-+]?[\d.,]*\d) ?([*#†$]+|[Ee])")


def agency_table(data: bytes, name: str) -> Table | None:
    """None for any other text."""
    first_line = data[:1000].decode(errors="replace").lstrip("\r\n").partition("\n")[0].rstrip()
    if _MONTH_ROW.match(first_line.ljust(_MONTH_ROW_WIDTH)):
        return _of_month_rows(data.decode().splitlines(), name)
    if first_line.startswith("[") and b"[am values]" in data[:100_000].lower():
        return _of_sections(data.decode().splitlines(), name)
    return None


def _of_month_rows(lines: Sequence[str], name: str) -> Table:
    """GHCN-Daily. It becomes a row for each day, with a column for each element and one for its quality flag."""
    days: dict[tuple[str, str], int] = {}
    readings: dict[str, dict[int, tuple[str, str, int]]] = {}
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if not (parts := _MONTH_ROW.fullmatch(line.rstrip().ljust(_MONTH_ROW_WIDTH))):
            raise InputError(f"{name}, row {number}: this is no row of a .dly file, with 31 days; correct or delete it")
        station, year, month, element, cells = parts.groups()
        of_element = readings.setdefault(element, {})
        for day in range(calendar.monthrange(int(year), int(month))[1]):
            place = days.setdefault((station, f"{year}-{month}-{day + 1:02}"), len(days))
            if place in of_element:
                raise InputError(
                    f"{name}, rows {of_element[place][2]} and {number}: the month is there twice; keep one"
                )
            value, flag = cells[8 * day : 8 * day + 5].strip(), cells[8 * day + 6].strip()
            of_element[place] = "" if value == _NO_VALUE else value, flag, number

    columns: dict[str, Sequence[Any]] = dict(zip(("station", "date"), map(list, zip(*days))))
    rows_by_column = {}
    for element, of_element in readings.items():
        values, flags, numbers = zip(*(of_element.get(place, ("", "", 0)) for place in range(len(days))))
        columns[element], columns[f"{element}_flag"] = list(values), list(flags)
        rows_by_column[element] = np.array(numbers)
    note = f"{name}: this is read as a GHCN-Daily file. Nothing is converted, and most of its elements are in tenths"
    rows = np.max(list(rows_by_column.values()), axis=0)
    return Table(name, rows, columns, decimal=".", notes=[note], rows_by_column=rows_by_column)


def _of_sections(lines: Sequence[str], name: str) -> Table:
    """The annual maxima of the UK's National River Flow Archive, without the water years that it has rejected."""
    sections, title = dict[str, list[tuple[int, list[str]]]](), ""
    for number, line in enumerate(map(str.strip, lines), 1):
        if line.startswith("["):
            title = line.casefold()
        elif line:
            sections.setdefault(title, []).append((number, [cell.strip() for cell in line.split(",")]))

    rejected = set[int]()
    for number, cells in sections.get("[am rejected]", ()):
        if len(cells) != 2 or not all(len(cell) == 4 and cell.isdecimal() for cell in cells):
            raise InputError(f"{name}, row {number}: rejected years are a first and a last, as in 1979,1981")
        rejected.update(range(int(cells[0]), int(cells[1]) + 1))
    every = sections.get("[am values]", [])
    rows = [
        (number, cells) for number, cells in every if _water_year(cells[0], f"{name}, row {number}") not in rejected
    ]
    if not rows:
        raise InputError(f"{name}: the section [AM Values] has no rows, or only those of rejected years")

    notes = [f"{name}: this is read as an NRFA file of dates and flows; its stages are not used"]
    if len(rows) < len(every):
        notes.append(f"{name}: the water years that it rejects are left out: {', '.join(map(str, sorted(rejected)))}")
    columns: dict[str, Sequence[Any]] = {
        header: [[*cells, ""][place] for _, cells in rows] for place, header in enumerate(("date", "flow"))
    }
    return Table(name, [number for number, _ in rows], columns, decimal=".", notes=notes)


def _water_year(date: str, place: str) -> int:
    """The calendar year of its 1 October."""
    if not (year := re.search(r"[12]\d{3}", date)):
        raise InputError(f"{place}: {date[:40]!r} is no date such as 06 Mar 1991; correct it")
    return int(year[0]) - (not re.search(r"oct|nov|dec|\d{4}-1[012]", date, re.IGNORECASE))


def with_flags_apart(table: Table, headers: Collection[str]) -> Table:
    """In these columns, 65.0* becomes 65.0, with the * in a new column that is called as rain_flag is after rain."""
    columns = dict(table.cells)
    for header in (header for header in headers if f"{header}_flag" not in columns):
        cells = columns[header]
        texts = cells.texts.tolist() if isinstance(cells, Coded) else cells
        matches = [isinstance(text, str) and not text[-1:].isdigit() and _FLAGGED.fullmatch(text) for text in texts]
        if any(matches):
            parts = zip(*(match.groups() if match else (text, "") for match, text in zip(matches, texts)))
            columns[header], columns[f"{header}_flag"] = (
                Coded(cells.codes, np.array(part, dtype=object)) if isinstance(cells, Coded) else list(part)
                for part in parts
            )
    return replace(table, cells=columns) if len(columns) > len(table.cells) else table
