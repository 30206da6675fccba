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
#: A number with a flag after it, as in 65.0* or 12 E.
_FLAGGED = re.compile(r"([-+]?[\d.,]*\d) ?([*#†$]+|[Ee])")


def agency_table(data: bytes, name: str) -> Table | None:
    """Return the table of a GHCN-Daily or an NRFA file, or None for any other text."""
    first_line = data[:1000].decode(errors="replace").lstrip("\r\n").partition("\n")[0].rstrip()
    if _MONTH_ROW.match(first_line.ljust(_MONTH_ROW_WIDTH)):
        return _read_ghcn(data.decode().splitlines(), name)
    if first_line.startswith("[") and b"[am values]" in data[:100_000].lower():
        return _read_nrfa(data.decode().splitlines(), name)
    return None


def _read_ghcn(lines: Sequence[str], name: str) -> Table:
    """Return a GHCN-Daily file as a row for each day, with a column for each element and one for its quality flag."""
    index_of_day: dict[tuple[str, str], int] = {}
    readings: dict[str, dict[int, tuple[str, str, int]]] = {}
    for line_number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        if not (parts := _MONTH_ROW.fullmatch(line.rstrip().ljust(_MONTH_ROW_WIDTH))):
            raise InputError(
                f"{name}, row {line_number}: this is no row of a .dly file, with 31 days; correct or delete it"
            )
        station, year, month, element, cells = parts.groups()
        element_readings = readings.setdefault(element, {})
        for day in range(calendar.monthrange(int(year), int(month))[1]):
            day_index = index_of_day.setdefault((station, f"{year}-{month}-{day + 1:02}"), len(index_of_day))
            if day_index in element_readings:
                raise InputError(
                    f"{name}, rows {element_readings[day_index][2]} and {line_number}: "
                    "the month is there twice; keep one"
                )
            value, flag = cells[8 * day : 8 * day + 5].strip(), cells[8 * day + 6].strip()
            element_readings[day_index] = "" if value == _NO_VALUE else value, flag, line_number

    columns: dict[str, Sequence[Any]] = dict(zip(("station", "date"), map(list, zip(*index_of_day))))
    rows_by_column = {}
    for element, element_readings in readings.items():
        values, flags, line_numbers = zip(
            *(element_readings.get(day_index, ("", "", 0)) for day_index in range(len(index_of_day)))
        )
        columns[element], columns[f"{element}_flag"] = list(values), list(flags)
        rows_by_column[element] = np.array(line_numbers)
    note = f"{name}: this is read as a GHCN-Daily file. Nothing is converted, and most of its elements are in tenths"
    rows = np.max(list(rows_by_column.values()), axis=0)
    return Table(name, rows, columns, decimal=".", notes=[note], rows_by_column=rows_by_column)


def _read_nrfa(lines: Sequence[str], name: str) -> Table:
    """Return an annual maxima file of the UK's National River Flow Archive, without its rejected water years."""
    sections, title = dict[str, list[tuple[int, list[str]]]](), ""
    for line_number, line in enumerate(map(str.strip, lines), 1):
        if line.startswith("["):
            title = line.casefold()
        elif line:
            sections.setdefault(title, []).append((line_number, [cell.strip() for cell in line.split(",")]))

    rejected_years = set[int]()
    for line_number, cells in sections.get("[am rejected]", ()):
        if len(cells) != 2 or not all(len(cell) == 4 and cell.isdecimal() for cell in cells):
            raise InputError(f"{name}, row {line_number}: rejected years are a first and a last, as in 1979,1981")
        rejected_years.update(range(int(cells[0]), int(cells[1]) + 1))
    all_rows = sections.get("[am values]", [])
    rows = [
        (line_number, cells)
        for line_number, cells in all_rows
        if _water_year(cells[0], f"{name}, row {line_number}") not in rejected_years
    ]
    if not rows:
        raise InputError(f"{name}: the section [AM Values] has no rows, or only those of rejected years")

    notes = [f"{name}: this is read as an NRFA file of dates and flows; its stages are not used"]
    if len(rows) < len(all_rows):
        notes.append(
            f"{name}: the water years that it rejects are left out: {', '.join(map(str, sorted(rejected_years)))}"
        )
    columns: dict[str, Sequence[Any]] = {
        header: [[*cells, ""][position] for _, cells in rows] for position, header in enumerate(("date", "flow"))
    }
    return Table(name, [line_number for line_number, _ in rows], columns, decimal=".", notes=notes)


def _water_year(date: str, place: str) -> int:
    """Return the calendar year in which a date's water year starts, on 1 October. `place` is for the error."""
    if not (year := re.search(r"[12]\d{3}", date)):
        raise InputError(f"{place}: {date[:40]!r} is no date such as 06 Mar 1991; correct it")
    return int(year[0]) - (not re.search(r"oct|nov|dec|\d{4}-1[012]", date, re.IGNORECASE))


def with_flags_apart(table: Table, headers: Collection[str]) -> Table:
    """Return the table with the flags that trail the numbers of these columns in columns of their own.

    For example, 65.0* in the column rain becomes 65.0, and the * goes into rain_flag.
    """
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
