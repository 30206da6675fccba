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
    """As in "rows 3, 4 and 9"."""
    shown = [str(number) for number in numbers[:_MOST_NAMED]]
    shown += [f"{len(numbers) - _MOST_NAMED:,} more"] * (len(numbers) > _MOST_NAMED)
    return f"row {shown[0]}" if len(shown) == 1 else f"rows {', '.join(shown[:-1])} and {shown[-1]}"


def written_out(columns: Mapping[str, Sequence[Any]]) -> Table:
    """A small table that a study has as its columns. Its rows count from 1."""
    first = next(iter(columns))
    cells: dict[str, Sequence[Any]] = {header: list(map(as_cell, column)) for header, column in columns.items()}
    return Table(f"{first} (written in the study)", range(1, len(columns[first]) + 1), cells, decimal=".")


def with_rows(table: Table, rows: Array) -> Table:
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
    """Each label in the column `names` becomes a column. With several such columns, their labels are joined by _.

    The rows that agree in all the other columns become one.

    Also gives the columns that are left out, each with the reason. A cell that no row fills is empty.
    """
    naming, values = list(map(table.find, [names] if names in table.cells else names.split(","))), table.find(values)
    if values in naming:
        raise InputError(f"{table.name}: names and values are both '{values}'; name the labels and the numbers")
    cases = _cases(table, naming)
    if len(cases) > limits.WIDENED:
        raise InputError(
            f"{table.name}: '{names}' has {len(cases):,} labels, above the limit of {limits.WIDENED:,} new columns; "
            "names is the column of labels, and values that of the numbers"
        )
    keys = [header for header in table.cells if header not in (*naming, values)]
    for case in cases:
        if case in keys:
            raise InputError(f"{table.name}: '{case}' is a label in '{names}' and also a header; rename one of them")

    further_values = _further_values(table, keys, naming, list(cases.values()))
    keys = [header for header in keys if header not in further_values]
    records = table.codes(keys)
    firsts = np.unique(records, return_index=True)[1]
    wide = with_rows(replace(table, cells={header: table.cells[header] for header in keys}), firsts)
    numbers = np.asarray(table.rows)
    for case, rows in cases.items():
        _refuse_twice(table, [*keys, *naming], rows, records[rows])
        sources = np.full(firsts.size, -1)
        sources[records[rows]] = rows
        wide.cells[case] = some_of(table.cells[values], sources)
        wide.rows_by_column[case] = np.where(sources < 0, 0, numbers[sources])
        wide.taken_from[case] = table, values
    wide.taken_from.update({header: (table, header) for header in keys})

    return wide, {
        header: f"{table.name}: '{header}' differs between the rows that become one, so only '{values}' is kept"
        for header in further_values
    }


def _cases(table: Table, naming: Sequence[str]) -> dict[str, Array]:
    """The rows of each new column. Only the first of its labels must be there."""
    table.refuse_unnamed(naming[0])
    cases: dict[str, Array] = {}
    for rows in table.rows_alike(naming):
        labels = (
            table.describe([header], rows[0]).partition(" = ")[2]
            for header in naming
            if table.cells[header][rows[0]] != ""
        )
        case = "_".join(labels)
        cases[case] = np.append(cases.get(case, rows[:0]), rows)
    return cases


def _further_values(table: Table, keys: Sequence[str], naming: Sequence[str], cases: Sequence[Array]) -> list[str]:
    """An export may have shears beside its moments, or a type for each load case. Those tell no components apart."""

    def records_without(headers: Sequence[str]) -> Array:
        return table.codes([header for header in keys if header not in headers])

    def is_full(records: Array) -> bool:
        return all(rows.size == records.max() + 1 == np.unique(records[rows]).size for rows in cases)

    if is_full(records_without([])):
        return []
    order, longest = list(table.cells), max(rows.size for rows in cases)
    # Results, and words about a load case, stand after it. What stands before it says where they are from.
    others = [h for h in keys if h.casefold() != "weight" and order.index(h) > order.index(naming[0])]
    texts = [header for header in others if not table.mostly_numeric(header)]
    of_cases = [
        h for h in texts if longest > 1 and table.codes([h]).max() and table.codes([*naming, h]).max() < len(cases)
    ]
    later = [header for header in others if header not in texts]
    too_varied = [header for header in later if table.codes([header]).max() >= longest]
    for candidates in (of_cases, [*of_cases, *too_varied], [*of_cases, *later]):
        if is_full(records_without(candidates)):
            return candidates
    records = records_without(candidates := [*of_cases, *too_varied])
    return candidates if all(np.unique(records[rows]).size == rows.size for rows in cases) else []


def _refuse_twice(table: Table, keys: Sequence[str], rows: Array, records: Array) -> None:
    if (counts := np.bincount(records)).max() > 1:
        twins = rows[records == counts.argmax()]
        raise InputError(
            f"{table.name}, {row_numbers(np.asarray(table.rows)[twins])}: these are duplicates, since each has "
            f"{table.describe(keys, twins[0])}; keep one, or add a column that tells them apart"
        )


def refuse_empty_cells(wide: Table, names: str) -> None:
    """Those that widening has left, because the long table has no row for them."""
    keys = [header for header in wide.cells if header not in wide.rows_by_column]
    for case, numbers in wide.rows_by_column.items():
        if (lacking := np.flatnonzero(numbers == 0)).size:
            others = sorted({int(own[lacking[0]]) for own in wide.rows_by_column.values()} - {0})
            more = f", nor for {lacking.size - 1:,} more" * (lacking.size > 1)
            advice = "add it, with 0 if nothing acts, or leave the component out with rows"
            if (splitting := _splitting(wide, keys, numbers == 0)) and splitting.casefold() == "weight":
                advice = "its rows differ in their weight; give all the load cases of a component the same"
            elif splitting:
                advice = (
                    f"its rows differ from those that have it in the column '{splitting}'. If that belongs to the load "
                    f'cases, write names = "{names}, {splitting}", or delete the column. Otherwise {advice}'
                )
            raise InputError(
                f"{wide.name}, {row_numbers(others)}: after widening, the cell of {case} is empty. No row has {names} "
                f"= {case} for {wide.describe(keys, lacking[0])}{more}; {advice}"
            )


def _splitting(wide: Table, keys: Sequence[str], is_lacking: Array) -> str | None:
    """A column that tells exactly which rows lack a cell, and without which none would."""
    for header in keys if is_lacking.sum() > 1 else ():
        own, rest = wide.codes([header]), wide.codes([other for other in keys if other != header])
        if not np.isin(own[is_lacking], own[~is_lacking]).any() and np.isin(rest[is_lacking], rest[~is_lacking]).all():
            return header
    return None
