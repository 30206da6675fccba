"""Tables made from a table: some of its rows, or a long table made wide. Each cell keeps its file's row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from .cells import some_of
from .numbers import Array
from .rows import as_cell
from .table import Table

_MOST_NAMED = 5  # rows in a message


def row_numbers(numbers: Any) -> str:
    """Return row numbers as text, as in "rows 3, 4 and 9". A long list is cut short."""
    shown = [str(number) for number in numbers[:_MOST_NAMED]]
    shown += [f"{len(numbers) - _MOST_NAMED:,} more"] * (len(numbers) > _MOST_NAMED)
    return f"row {shown[0]}" if len(shown) == 1 else f"rows {', '.join(shown[:-1])} and {shown[-1]}"


def written_out(columns: Mapping[str, Sequence[Any]]) -> Table:
    """Return the table that a study writes out as its columns. Its rows count from 1."""
    first = next(iter(columns))
    cells: dict[str, Sequence[Any]] = {header: list(map(as_cell, column)) for header, column in columns.items()}
    return Table(f"{first} (written in the study)", range(1, len(columns[first]) + 1), cells, decimal=".")


def with_rows(table: Table, rows: Array) -> Table:
    """Return the table with only these rows, which are indices."""
    merged = dict.fromkeys(table.merged, 0)
    return replace(
        table,
        rows=np.asarray(table.rows)[rows],
        cells={header: some_of(cells, rows) for header, cells in table.cells.items()},
        notes=list(table.notes),
        merged=merged,
        rows_by_column={header: numbers[rows] for header, numbers in table.rows_by_column.items()},
        taken_from={header: (table, header) for header in table.cells},
    )


def widened(table: Table, names: str, values: str) -> tuple[Table, dict[str, str]]:
    """Return a long table made wide, and the reason for each column that is left out.

    Each label in the column `names` becomes a column, which is filled from the column `values`. With several such
    columns, their labels are joined by _. The rows that agree in all the other columns become one. A cell that no row
    fills is empty.
    """
    name_headers, values = (
        list(map(table.find, [names] if names in table.cells else names.split(","))),
        table.find(values),
    )
    if values in name_headers:
        raise InputError(f"{table.name}: names and values are both '{values}'; name the labels and the numbers")
    cases = _cases(table, name_headers)
    if len(cases) > limits.WIDENED:
        raise InputError(
            f"{table.name}: '{names}' has {len(cases):,} labels, above the limit of {limits.WIDENED:,} new columns; "
            "names is the column of labels, and values that of the numbers"
        )
    keys = [header for header in table.cells if header not in (*name_headers, values)]
    for case in cases:
        if case in keys:
            raise InputError(f"{table.name}: '{case}' is a label in '{names}' and also a header; rename one of them")

    further_values = _further_values(table, keys, name_headers, list(cases.values()))
    keys = [header for header in keys if header not in further_values]
    records = table.codes(keys)
    first_rows = np.unique(records, return_index=True)[1]
    wide = with_rows(replace(table, cells={header: table.cells[header] for header in keys}), first_rows)
    file_rows = np.asarray(table.rows)
    for case, rows in cases.items():
        _refuse_twice(table, [*keys, *name_headers], rows, records[rows])
        sources = np.full(first_rows.size, -1)
        sources[records[rows]] = rows
        wide.cells[case] = some_of(table.cells[values], sources)
        wide.rows_by_column[case] = np.where(sources < 0, 0, file_rows[sources])
        wide.taken_from[case] = table, values
    wide.taken_from.update({header: (table, header) for header in keys})

    return wide, {
        header: f"{table.name}: '{header}' differs between the rows that become one, so only '{values}' is kept"
        for header in further_values
    }


def _cases(table: Table, name_headers: Sequence[str]) -> dict[str, Array]:
    """Return the rows of each new column, by its name. Only the first of its labels must be there."""
    table.refuse_unnamed(name_headers[0])
    cases: dict[str, Array] = {}
    for rows in table.rows_alike(name_headers):
        labels = (
            table.describe([header], rows[0]).partition(" = ")[2]
            for header in name_headers
            if table.cells[header][rows[0]] != ""
        )
        case = "_".join(labels)
        cases[case] = np.append(cases.get(case, rows[:0]), rows)
    return cases


def _further_values(
    table: Table, keys: Sequence[str], name_headers: Sequence[str], cases: Sequence[Array]
) -> list[str]:
    """Return the columns among `keys` that describe a load case, and so tell no components apart.

    An export may have shears beside its moments, or a type for each load case. `cases` are the rows of each new column.
    """

    def records_without(headers: Sequence[str]) -> Array:
        return table.codes([header for header in keys if header not in headers])

    def is_full(records: Array) -> bool:
        """Return whether every load case has exactly one row for each record."""
        return all(rows.size == records.max() + 1 == np.unique(records[rows]).size for rows in cases)

    if is_full(records_without([])):
        return []
    order, longest = list(table.cells), max(rows.size for rows in cases)
    # Results, and words about a load case, stand after it. What stands before it says where they are from.
    after_names = [
        header
        for header in keys
        if header.casefold() != "weight" and order.index(header) > order.index(name_headers[0])
    ]
    text_headers = [header for header in after_names if not table.mostly_numeric(header)]
    case_descriptions = [
        header
        for header in text_headers
        if longest > 1 and table.codes([header]).max() and table.codes([*name_headers, header]).max() < len(cases)
    ]
    numeric_headers = [header for header in after_names if header not in text_headers]
    too_varied = [header for header in numeric_headers if table.codes([header]).max() >= longest]
    for candidates in (case_descriptions, [*case_descriptions, *too_varied], [*case_descriptions, *numeric_headers]):
        if is_full(records_without(candidates)):
            return candidates
    records = records_without(candidates := [*case_descriptions, *too_varied])
    return candidates if all(np.unique(records[rows]).size == rows.size for rows in cases) else []


def _refuse_twice(table: Table, keys: Sequence[str], rows: Array, records: Array) -> None:
    """Raise an InputError if two rows of one load case belong to the same record."""
    if (counts := np.bincount(records)).max() > 1:
        twins = rows[records == counts.argmax()]
        raise InputError(
            f"{table.name}, {row_numbers(np.asarray(table.rows)[twins])}: these are duplicates, since each has "
            f"{table.describe(keys, twins[0])}; keep one, or add a column that tells them apart"
        )


def refuse_empty_cells(wide: Table, names: str) -> None:
    """Raise an InputError if widening has left a cell empty, because the long table has no row for it."""
    keys = [header for header in wide.cells if header not in wide.rows_by_column]
    for case, file_rows in wide.rows_by_column.items():
        if (lacking_rows := np.flatnonzero(file_rows == 0)).size:
            other_rows = sorted({int(case_rows[lacking_rows[0]]) for case_rows in wide.rows_by_column.values()} - {0})
            more = f", nor for {lacking_rows.size - 1:,} more" * (lacking_rows.size > 1)
            advice = "add it, with 0 if nothing acts, or leave the component out with rows"
            if (splitting := _splitting(wide, keys, file_rows == 0)) and splitting.casefold() == "weight":
                advice = "its rows differ in their weight; give all the load cases of a component the same"
            elif splitting:
                advice = (
                    f"its rows differ from those that have it in the column '{splitting}'. If that belongs to the load "
                    f'cases, write names = "{names}, {splitting}", or delete the column. Otherwise {advice}'
                )
            raise InputError(
                f"{wide.name}, {row_numbers(other_rows)}: after widening, the cell of {case} is empty. "
                f"No row has {names} = {case} for {wide.describe(keys, lacking_rows[0])}{more}; {advice}"
            )


def _splitting(wide: Table, keys: Sequence[str], is_lacking: Array) -> str | None:
    """Return a column that tells exactly which rows lack a cell, and without which none would. It may be None."""
    for header in keys if is_lacking.sum() > 1 else ():
        codes, other_codes = wide.codes([header]), wide.codes([other for other in keys if other != header])
        if (
            not np.isin(codes[is_lacking], codes[~is_lacking]).any()
            and np.isin(other_codes[is_lacking], other_codes[~is_lacking]).all()
        ):
            return header
    return None
