"""`COLUMN[label]`: the cells of a table that a setting, a draw or a slope addresses."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, _suggest
from ...population.model.space import Axis, label
from ...probability.marginal import Array
from ..file.schema import WEIGHT
from ..resolve.what_ifs import NO_NUMBER, cell_named
from .space_plan import SpacePlan
from .space_tables import ReadTable

_MOST_LABELS = 30  # of a table whose cells are offered unasked; a longer one lists cases, and no assumptions


@dataclass(frozen=True, eq=False)
class Cells:
    table: ReadTable
    column: str
    #: Marks the table's rows that have the label.
    rows: Array

    @property
    def axis(self) -> Axis:
        return self.table.axis

    @property
    def on_axis(self) -> Array:
        """Marks the places along the table's axis."""
        return self.rows[self.table.index]

    @cached_property
    def value(self) -> float:
        values = (self.table.weights if self.column == WEIGHT else self.table.columns[self.column])[self.rows]
        return float(values[0]) if np.ptp(values) == 0 else NO_NUMBER

    def overlaps(self, other: Cells) -> bool:
        return self.table is other.table and self.column == other.column and bool(np.any(self.rows & other.rows))


def cells_of(space: SpacePlan, column: str, name: str) -> Cells | None:
    """None where no table has the column."""
    is_weight = column.casefold() == WEIGHT and not space.has(column)
    column = WEIGHT if is_weight else space.header(column)
    tables = [table for table in space.tables if is_weight or table.holds(column)]
    if not tables:
        if space.has(column):
            raise InputError(f"{column} is a listed axis, and no column of a table; list it anew in a scenario")
        return None
    if column in space.definition.labels:
        raise InputError(f"only numbers can be set, and {space.definition.unusable[column]}")
    if any(column in table.keys for table in space.tables):
        raise InputError(f"{column} joins the tables, and cannot be changed")
    if any(column in parts for parts in space.parts_of.values()):
        raise InputError(f"{column} names the members of a factor, and cannot be changed")

    found = [(table, header, labels == name) for table in tables for header, labels in _labels_of(table)]
    found = [own for own in found if own[2].any()] or _by_several(tables, name) or _numbered(tables, name)
    if not found:
        known = dict.fromkeys(own for table in tables for _, labels in _labels_of(table) for own in labels[:1000])
        raise InputError(
            f"no row of {' or '.join(own.name for own in tables)} has the label '{name}'. {_suggest(name, known)}"
        )
    if is_weight:  # tables that are joined share their labels, and their weights multiply
        weighed = [own for own in found if own[0].has_weights or own[0].axis is not found[0][0].axis]
        found = (
            weighed
            if any(own[0].has_weights for own in weighed)
            else [own for own in found if own[1] not in own[0].keys] or found
        )
    table, header, rows = found[0]
    for other, other_header, other_rows in found:
        if other is not table and other_header == header:
            raise InputError(
                f"both {table.name} and {other.name} give '{name}' a weight; name its row, as in "
                f"weight[row {other.rows[other_rows][0]} of {other.name}]"
            )
        if other is not table or np.any(other_rows != rows):
            raise InputError(f"'{name}' is a label of both {header} and {other_header}; rename it in one of them")
    return Cells(table, column, rows)


def _by_several(tables: Sequence[ReadTable], name: str) -> list[tuple[ReadTable, str, Array]]:
    """`steel, shear` is the rows that have both labels."""
    matches = []
    for table in tables if ", " in name else ():
        labels = [values for _, values in _labels_of(table)]
        rows = np.all(
            [
                np.any([np.zeros(table.weights.size, bool), *(own == part for own in labels)], axis=0)
                for part in name.split(", ")
            ],
            axis=0,
        )
        matches += [(table, name, rows)] * bool(rows.any())
    return matches


def _numbered(tables: Sequence[ReadTable], name: str) -> list[tuple[ReadTable, str, Array]]:
    """`row 3` is the row that the file numbers so. Only a weight may need `row 3 of loads.csv`."""
    if not (asked := re.fullmatch(r"[Rr]ow ?(\d{1,9})(?: of (.+))?", name)):
        return []
    meant = [own for own in tables if asked[2] in (None, own.name, *_file_names(own))]
    marks = {
        own: np.any(np.equal([own.rows, *own.source.rows_by_column.values()], int(asked[1])), axis=0) for own in meant
    }
    found = [(own, "", rows) for own, rows in marks.items() if rows.any()]
    if not found:
        spans = "; ".join(f"those of {own.name} lie from row {own.rows.min()} to {own.rows.max()}" for own in tables)
        raise InputError(f"{name} holds no data. Rows have the numbers that a spreadsheet shows, and {spans}")
    if len(found) > 1:
        raise InputError(f"several tables have a {name}; write '{name} of {found[0][0].name}' or the like")
    return found


def _file_names(table: ReadTable) -> tuple[str, str]:
    """With its folder and without: a study that is extended from elsewhere knows it by another path."""
    file = table.name.partition(", sheet ")[0]
    return file, file.rpartition("/")[2]


def row_name(space: SpacePlan, table: ReadTable, row: int, column: str) -> str:
    """What addresses this row alone: a label of its own if it has one, and otherwise its number."""
    tables = space.tables if column == WEIGHT else [table]  # every table has weights
    for place, values in enumerate(table.columns.values()):
        if (values.dtype == object or place == 0) and np.count_nonzero(values == values[row]) == 1:
            name = label(values[row])
            rivals = [own for other in tables for own in other.columns.values() if own.dtype == object]
            is_alone = not any(own is not values and name in own for own in rivals)
            if (
                is_alone
                and (values.dtype == object or len(space.tables) == 1)
                and cell_named(f"x[{name}]") == ("x", name)
                and name
            ):
                return name
    return f"row {table.rows[row]}" + f" of {table.name}" * (len(space.tables) > 1)


def _labels_of(table: ReadTable) -> Iterator[tuple[str, Array]]:
    """The columns of text, and the first even if it holds numbers, as those of stations do."""
    for place, (header, values) in enumerate(table.columns.items()):
        if values.dtype == object:
            yield header, values
        elif place == 0:
            yield header, np.array(list(map(label, values.tolist())), dtype=object)


def every_cell(space: SpacePlan, columns: Collection[str]) -> Iterator[tuple[str, Cells]]:
    """Of these columns in the short tables, by the first label whose rows agree in them, or else row by row."""
    fixed = {*space.definition.labels, *(key for table in space.tables for key in table.keys)}
    for table in space.tables:
        texts = [own for own in table.columns.values() if own.dtype == object]
        by_label = [{name: own == name for name in set(own)} if len(set(own)) <= _MOST_LABELS else {} for own in texts]
        for column in (own for own in table.columns if own in columns and own not in fixed):
            for values, rows in zip(texts, by_label):
                found = {name: Cells(table, column, rows[name]) for name in dict.fromkeys(values) if name in rows}
                if found and "" not in found and not any(np.isnan(own.value) for own in found.values()):
                    yield from ((f"{column}[{name}]", own) for name, own in found.items())
                    break
            else:
                numbers = np.arange(len(table.rows))
                for row in range(numbers.size if numbers.size <= _MOST_LABELS else 0):
                    yield f"{column}[{row_name(space, table, row, column)}]", Cells(table, column, numbers == row)
