"""The study's tables, with a control in each cell that holds a number."""

import json
from typing import Any, NamedTuple

from ..data.hazard import USUAL_HEADERS
from ..files.table import Table
from ..population.model.space import label
from ..study.compile.cells import Cells, row_name
from ..study.compile.group_plan import GroupPlan
from ..study.compile.plan import Plan
from ..study.compile.space_tables import ReadTable
from ..study.file.schema import WEIGHT
from ..study.resolve.data import data_keys
from .controls import Control, setting
from .what_if import control_name

_MOST_ROWS, _MOST_TABLES = 200, 20  # the page shows so many rows of a table, and so many tables of each kind


class Sheet(NamedTuple):
    """A table as the page shows it. `size` counts all its rows, including those that are not shown."""

    name: str
    header: list[str]
    rows: list[list[str | Control]]
    size: int
    #: The variables whose data or hazard curve it holds, by name, each with its file. Those are not edited.
    variables: dict[str, str]


def sheets(plan: Plan, edition: str) -> list[Sheet]:
    """Return the study's tables of components, and then its tables of data.

    `edition` (see `Draft.edition`) goes into the name of each control that finds its row by number.
    """
    by_name: dict[tuple[str, str | None], Sheet] = {}
    for group in plan.groups:
        for table in group.space.tables:
            owner = group.label_of(table)
            if (table.name, owner) not in by_name and len(by_name) < _MOST_TABLES:
                by_name[table.name, owner] = _component_sheet(plan, group, table, owner, edition)
    return [*by_name.values(), *_data_sheets(plan)[:_MOST_TABLES]]


def _with_edition(cell: Control, edition: str) -> Control:
    """Return the control with the edition added to its name, if it finds its row by number."""
    if "[row " not in cell.name:
        return cell
    return cell._replace(name=control_name(*json.loads(cell.name), edition))


def _component_sheet(plan: Plan, group: GroupPlan, table: ReadTable, owner: str | None, edition: str) -> Sheet:
    """Return a table of components, with a control for each number that does not serve as a label or a key."""
    size, columns = table.weights.size, table.columns | {WEIGHT: table.weights}
    keys = [key for other in group.space.tables for key in other.keys]
    keys += [part for parts in group.space.parts_of.values() for part in parts]
    rows: list[list[str | Control]] = []
    for row in range(min(size, _MOST_ROWS)):
        usual_row_name, weight_row_name = (row_name(group.space, table, row, column) for column in ("", WEIGHT))
        rows.append([])
        for column, values in columns.items():
            name = weight_row_name if column == WEIGHT else usual_row_name
            is_label = values.dtype == object or (name == label(values[row]) and column == next(iter(columns)))
            if is_label or column in keys or "[" in column or "]" in column:
                rows[-1].append(label(values[row]))
                continue
            key = _existing_setting(plan, group, table, column, row) or ".".join(
                filter(None, [owner, f"{column}[{name}]"])
            )
            rows[-1].append(_with_edition(setting(plan, key, key, values[row]), edition))
    return Sheet(table.name + f", in {owner}" * bool(owner), list(columns), rows, size, {})


def _existing_setting(plan: Plan, group: GroupPlan, table: ReadTable, column: str, row: int) -> str | None:
    """Return the name under which the study already sets, sweeps or draws a cell, or None if it does not."""

    def covers(cells: Cells) -> bool:
        return cells.table is table and cells.column == column and bool(cells.rows[row])

    name = next((name for name, cells in group.cells.items() if covers(cells)), None)
    return name and (name if name in plan.sweep or name in plan.edits.settings else group.constants[name])


def _data_sheets(plan: Plan) -> list[Sheet]:
    """Return a sheet for each file from which variables take their data or hazard curve."""
    by_name: dict[str, Sheet] = {}
    for group in [None, *plan.spec.groups]:
        for name, entry in (plan.spec.groups[group] if group else plan.spec).variables.items():
            if isinstance(file := entry.data or entry.hazard, str):
                options: dict[str, Any] = {"sheet": entry.sheet, "decimal": entry.decimal, "encoding": entry.encoding}
                expected = [*data_keys(entry).headers, *USUAL_HEADERS * (entry.hazard is not None)]
                table = plan.source.table(file, expected=expected, **options)
                by_name.setdefault(table.name, _read_only_sheet(table)).variables[
                    f"{group}.{name}" if group else name
                ] = file
    return list(by_name.values())


def _read_only_sheet(table: Table) -> Sheet:
    """Return a table's first rows as text, without controls."""
    rows = zip(*(cells[:_MOST_ROWS] for cells in table.cells.values()))
    texts: list[list[str | Control]] = [
        [cell if isinstance(cell, str) else label(cell) for cell in row] for row in rows
    ]
    return Sheet(table.name, list(table.cells), texts, len(table.rows), {})
