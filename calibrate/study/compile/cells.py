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

#: Cells are offered for slopes and advice only up to this many labels. A longer table lists cases, not assumptions.
_MOST_LABELS = 30
_MOST_SUGGESTED = 1000  # labels of a column that are compared with a misspelt one, since comparing is slow


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one column in some rows of a table."""

    table: ReadTable
    column: str
    #: A mask over the table's rows, true for those that have the label.
    rows: Array

    @property
    def axis(self) -> Axis:
        return self.table.axis

    @property
    def on_axis(self) -> Array:
        """A mask over the places along the table's axis, true for those that come from these rows."""
        return self.rows[self.table.index]

    @cached_property
    def value(self) -> float:
        """The number that all these cells hold, or `NO_NUMBER` if they differ."""
        values = (self.table.weights if self.column == WEIGHT else self.table.columns[self.column])[self.rows]
        return float(values[0]) if np.ptp(values) == 0 else NO_NUMBER

    def overlaps(self, other: Cells) -> bool:
        return self.table is other.table and self.column == other.column and bool(np.any(self.rows & other.rows))


def cells_of(space: SpacePlan, column: str, name: str) -> Cells | None:
    """Return the cells of a column in the rows that `name` addresses, or None if no table has the column.

    `name` is a label, several labels with commas between them, or a row's number. Raise InputError if the cells cannot
    be set, or if the name is unknown or ambiguous.
    """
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

    # Each match is a table, the header under which the label stands, and a mask of the rows.
    matches = [(table, header, labels == name) for table in tables for header, labels in _label_columns(table)]
    matches = (
        [match for match in matches if match[2].any()]
        or _rows_by_several_labels(tables, name)
        or _rows_by_number(tables, name)
    )
    if not matches:
        known_labels = dict.fromkeys(
            text for table in tables for _, labels in _label_columns(table) for text in labels[:_MOST_SUGGESTED]
        )
        raise InputError(
            f"no row of {' or '.join(table.name for table in tables)} has the label '{name}'. "
            f"{_suggest(name, known_labels)}"
        )
    if is_weight:  # tables that are joined share their labels, and their weights multiply
        weight_matches = [match for match in matches if match[0].has_weights or match[0].axis is not matches[0][0].axis]
        matches = (
            weight_matches
            if any(match[0].has_weights for match in weight_matches)
            else [match for match in matches if match[1] not in match[0].keys] or matches
        )
    table, header, rows = matches[0]
    for other, other_header, other_rows in matches:
        if other is not table and other_header == header:
            raise InputError(
                f"both {table.name} and {other.name} give '{name}' a weight; name its row, as in "
                f"weight[row {other.rows[other_rows][0]} of {other.name}]"
            )
        if other is not table or np.any(other_rows != rows):
            raise InputError(f"'{name}' is a label of both {header} and {other_header}; rename it in one of them")
    return Cells(table, column, rows)


def _rows_by_several_labels(tables: Sequence[ReadTable], name: str) -> list[tuple[ReadTable, str, Array]]:
    """Return the matches for a name such as `steel, shear`, which means the rows that have both labels."""
    matches = []
    for table in tables if ", " in name else ():
        labels = [values for _, values in _label_columns(table)]
        rows = np.all(
            [
                np.any([np.zeros(table.weights.size, bool), *(column == part for column in labels)], axis=0)
                for part in name.split(", ")
            ],
            axis=0,
        )
        matches += [(table, name, rows)] * bool(rows.any())
    return matches


def _rows_by_number(tables: Sequence[ReadTable], name: str) -> list[tuple[ReadTable, str, Array]]:
    """Return the match for a name such as `row 3`, which means the row that has this number in the file.

    Only a weight may need the longer form `row 3 of loads.csv`, since every table has weights.
    """
    if not (row_reference := re.fullmatch(r"[Rr]ow ?(\d{1,9})(?: of (.+))?", name)):
        return []
    candidates = [table for table in tables if row_reference[2] in (None, table.name, *_file_names(table))]
    row_masks = {
        table: np.any(np.equal([table.rows, *table.source.rows_by_column.values()], int(row_reference[1])), axis=0)
        for table in candidates
    }
    matches = [(table, "", rows) for table, rows in row_masks.items() if rows.any()]
    if not matches:
        spans = "; ".join(
            f"those of {table.name} lie from row {table.rows.min()} to {table.rows.max()}" for table in tables
        )
        raise InputError(f"{name} holds no data. Rows have the numbers that a spreadsheet shows, and {spans}")
    if len(matches) > 1:
        raise InputError(f"several tables have a {name}; write '{name} of {matches[0][0].name}' or the like")
    return matches


def _file_names(table: ReadTable) -> tuple[str, str]:
    """Return a table's file name with its folder and without. A study that extends this one knows another path."""
    file = table.name.partition(", sheet ")[0]
    return file, file.rpartition("/")[2]


def row_name(space: SpacePlan, table: ReadTable, row: int, column: str) -> str:
    """Return the name that addresses this row alone: a label that only it has, or otherwise its number."""
    tables = space.tables if column == WEIGHT else [table]  # every table has weights
    for place, values in enumerate(table.columns.values()):
        if (values.dtype == object or place == 0) and np.count_nonzero(values == values[row]) == 1:
            name = label(values[row])
            label_columns = [labels for other in tables for labels in other.columns.values() if labels.dtype == object]
            is_alone = not any(labels is not values and name in labels for labels in label_columns)
            if (
                is_alone
                and (values.dtype == object or len(space.tables) == 1)
                and cell_named(f"x[{name}]") == ("x", name)
                and name
            ):
                return name
    return f"row {table.rows[row]}" + f" of {table.name}" * (len(space.tables) > 1)


def _label_columns(table: ReadTable) -> Iterator[tuple[str, Array]]:
    """Yield the header and labels of each column of text.

    The first column counts even if it holds numbers, since those may be the numbers of stations.
    """
    for place, (header, values) in enumerate(table.columns.items()):
        if values.dtype == object:
            yield header, values
        elif place == 0:
            yield header, np.array(list(map(label, values.tolist())), dtype=object)


def every_cell(space: SpacePlan, columns: Collection[str]) -> Iterator[tuple[str, Cells]]:
    """Yield the name and the cells of every value of these columns in the short tables.

    The cells are named by the first column of labels whose rows agree in the value, or else row by row.
    """
    fixed = {*space.definition.labels, *(key for table in space.tables for key in table.keys)}
    for table in space.tables:
        texts = [values for values in table.columns.values() if values.dtype == object]
        by_label = [
            {name: values == name for name in set(values)} if len(set(values)) <= _MOST_LABELS else {}
            for values in texts
        ]
        for column in (header for header in table.columns if header in columns and header not in fixed):
            for values, rows in zip(texts, by_label):
                cells_by_label = {
                    name: Cells(table, column, rows[name]) for name in dict.fromkeys(values) if name in rows
                }
                if (
                    cells_by_label
                    and "" not in cells_by_label
                    and not any(np.isnan(cells.value) for cells in cells_by_label.values())
                ):
                    yield from ((f"{column}[{name}]", cells) for name, cells in cells_by_label.items())
                    break
            else:
                numbers = np.arange(len(table.rows))
                for row in range(numbers.size if numbers.size <= _MOST_LABELS else 0):
                    yield f"{column}[{row_name(space, table, row, column)}]", Cells(table, column, numbers == row)
