"""The study's tables, with a control in each cell that holds a number."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from ..population.model.space import label
from ..study.compile.cells import WEIGHT, Cells, row_name
from ..study.compile.group_plan import GroupPlan
from ..study.compile.plan import Plan
from ..study.compile.space_plan import ReadTable
from .controls import Control, setting
from .what_if import control_name

_MOST_ROWS, _MOST_TABLES = 200, 20


class Sheet(NamedTuple):
    name: str
    header: list[str]
    rows: list[list[str | Control]]
    size: int
    #: It holds a variable's data, which are fitted and not edited.
    is_data: bool = False


def sheets(plan: Plan, edition: str) -> list[Sheet]:
    """`edition` goes into the name of each control that finds its row by number."""
    found: dict[tuple[str, str | None], Sheet] = {}
    for group in plan.groups:
        for table in group.space.tables:
            owner = group.label_of(table)
            if (table.name, owner) not in found and len(found) < _MOST_TABLES:
                found[table.name, owner] = _of_components(plan, group, table, owner, edition)
    shown = {name.partition(", sheet ")[0] for name, _ in found}
    return [*found.values(), *(own for own in _of_data(plan) if own.name not in shown)]


def _bound(cell: Control, edition: str) -> Control:
    if "[row " not in cell.name:
        return cell
    return cell._replace(name=control_name(*json.loads(cell.name), edition))


def _of_components(plan: Plan, group: GroupPlan, table: ReadTable, owner: str | None, edition: str) -> Sheet:
    size, columns = table.weights.size, table.axis.columns | {WEIGHT: table.weights}
    rows: list[list[str | Control]] = []
    for row in range(min(size, _MOST_ROWS)):
        name = row_name(group.space, table, row)
        rows.append([])
        for column, values in columns.items():
            is_label = values.dtype == object or (name == label(values[row]) and column == next(iter(columns)))
            if is_label or "[" in column or "]" in column:
                rows[-1].append(label(values[row]))
                continue
            key = _opened(plan, group, table, column, row) or ".".join(filter(None, [owner, f"{column}[{name}]"]))
            rows[-1].append(_bound(setting(plan, key, key, values[row]), edition))
    return Sheet(table.name + f", in {owner}" * bool(owner), list(columns), rows, size)


def _opened(plan: Plan, group: GroupPlan, table: ReadTable, column: str, row: int) -> str | None:
    """The name under which the study already sets, sweeps or draws a cell."""

    def covers(cells: Cells) -> bool:
        return cells.axis is table.axis and cells.column == column and bool(cells.rows[row])

    name = next((name for name, cells in group.cells.items() if covers(cells)), None)
    return name and (name if name in plan.sweep or name in plan.edits.settings else group.constants[name])


def _of_data(plan: Plan) -> Iterator[Sheet]:
    tables = {reference: table for (reference, _), table in plan.source._tables.items()}
    for reference, table in list(tables.items())[:_MOST_TABLES]:
        count = min(len(table.rows), _MOST_ROWS)
        rows = [[cells[row] for cells in table.cells.values()] for row in range(count)]
        texts: list[list[str | Control]] = [
            [own if isinstance(own, str) else label(own) for own in row] for row in rows
        ]
        yield Sheet(reference, list(table.cells), texts, len(table.rows), is_data=True)
