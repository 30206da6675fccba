"""The tables of a [space]: each is read, widened and filtered, and those that share labels are joined into one axis."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ... import limits
from ...data.formulas import kept_rows, words_in
from ...errors import InputError
from ...files.reshape import refuse_empty_cells, row_numbers, widened
from ...files.table import Table
from ...population.model.space import Axis, label, make_axis
from ...probability.marginal import Array
from ..file.entries import TableFile
from ..file.schema import WEIGHT
from ..file.source import Source


@dataclass(eq=False)
class ReadTable:
    source: Table
    #: The key of [space] that names the table.
    entry: str
    #: Numbers, or labels where a column has anything else. The weights are as they are written.
    columns: dict[str, Array]
    weights: Array
    has_weights: bool
    #: Why a column cannot be used as numbers.
    unusable: dict[str, str]
    #: What the study gives as its `source`.
    citation: str | None
    #: The columns on which it is joined to earlier tables, which hold them too.
    keys: list[str] = field(default_factory=list)
    #: The axis that it is a part of, and its own row for each place along that.
    axis: Axis = field(init=False)
    index: Array = field(init=False)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def rows(self) -> Array:
        """The file's own number of each row."""
        return np.asarray(self.source.rows)

    def holds(self, column: str) -> bool:
        return column in self.columns and column not in self.keys


def read_space_table(source: Source, entry: TableFile, key: str, expected: Collection[str]) -> ReadTable:
    expected = {*expected, *words_in(str(entry.names or ""), entry.values, entry.rows)}
    table = source.table(
        entry.table, expected=expected, sheet=entry.sheet, decimal=entry.decimal, encoding=entry.encoding
    )
    unusable: dict[str, str] = {}
    if entry.names is not None and entry.values is not None:
        table, unusable = widened(table, str(entry.names), entry.values)
        table.notes += unusable.values()
    table = kept_rows(table, entry.rows)
    table = replace(table, notes=list(table.notes))  # other groups may join the same file in another way
    refuse_empty_cells(table, str(entry.names))

    weighing = [header for header in table.cells if header.casefold() == WEIGHT]
    if len(weighing) > 1:
        raise InputError(f"{table.name}: the headers {' and '.join(weighing)} are duplicates; keep one")
    weights = table.amounts(weighing[0]) if weighing else np.ones(len(table.rows))
    if weights.min() < 0:
        raise InputError(f"{table.place(weighing[0], (weights < 0).argmax())}: a weight must not be negative")
    if not weights.any():
        raise InputError(f"{table.name}: all weights are zero; make at least one positive")

    columns = {}
    for header in (header for header in table.cells if header not in weighing):
        try:
            columns[header] = table.numbers(header)
        except InputError as error:
            columns[header], unusable[header] = table.labels(header), str(error)
    return ReadTable(table, key, columns, weights, bool(weighing), unusable, entry.source)


def keys_of(table: ReadTable, earlier: Sequence[ReadTable]) -> list[str]:
    """The columns that it shares with earlier tables, if they hold text or, as the numbers of stations do, lead it."""
    keys, is_leading = [], True
    for header, values in table.columns.items():
        holder = next((other for other in earlier if other.holds(header)), None)
        is_leading = is_leading and holder is not None
        if holder is not None and (is_leading or object in (values.dtype, holder.columns[header].dtype)):
            keys.append(header)
    return keys


def place_on_axis(table: ReadTable, earlier: Sequence[ReadTable]) -> list[Axis]:
    """Gives the table its axis. The earlier axes that hold its keys become a part of that, and are returned."""
    holders = {key: next(other for other in earlier if other.holds(key)) for key in table.keys}
    axes = list({id(other.axis): other.axis for other in earlier if other in holders.values()}.values())
    if not axes:
        table.axis, table.index = make_axis(dict(table.columns), table.weights), np.arange(table.weights.size)
        return []

    sizes = [axis.weights.size for axis in axes]
    if math.prod(sizes) > limits.COMPONENTS:
        raise InputError(f"{table.name} joins tables whose rows make more than {limits.COMPONENTS:,} components")
    places = dict(zip(map(id, axes), np.indices(sizes).reshape(len(axes), -1)))
    indices = {other: other.index[places[id(other.axis)]] for other in earlier if id(other.axis) in places}
    indices[table] = _matching_rows(table, holders, indices)

    weights = math.prod(own.weights[index] for own, index in indices.items())
    if not np.any(weights):
        raise InputError(f"{table.name}: after the join all weights are zero; make at least one positive")
    columns = {
        name: own.columns[name][index] for own, index in indices.items() for name in filter(own.holds, own.columns)
    }
    axis = make_axis(columns, weights)
    for own, index in indices.items():
        own.axis, own.index = axis, index
    return axes


def _matching_rows(table: ReadTable, holders: dict[str, ReadTable], indices: dict[ReadTable, Array]) -> Array:
    """For each place along the earlier tables, the one row that has the same keys."""
    import pandas as pd

    size = table.weights.size
    both = {key: _alike(table.columns[key], holder.columns[key][indices[holder]]) for key, holder in holders.items()}
    codes = pd.DataFrame(both).groupby(table.keys, sort=False).ngroup().to_numpy()
    own_codes, wanted = codes[:size], codes[size:]
    first = holders[table.keys[0]]

    if (counts := np.bincount(own_codes)).max() > 1:
        twins = np.flatnonzero(own_codes == counts.argmax())
        raise InputError(
            f"{table.name}, {row_numbers(table.rows[twins])}: {table.source.describe(table.keys, twins[0])} is a "
            f"duplicate key, so the join with {first.name} has no one match. Keep one of these rows; or, if each is a "
            f"component, list {table.name} first"
        )
    rows = np.full(codes.max() + 1, -1)
    rows[own_codes] = np.arange(size)
    if (lacking := np.flatnonzero(rows[wanted] < 0)).size:
        alike = lacking[wanted[lacking] == wanted[lacking[0]]]
        keys = ", ".join(f"{key} = {label(both[key][size + alike[0]]) or 'an empty cell'}" for key in table.keys)
        others = np.unique(wanted[lacking]).size - 1
        raise InputError(
            f"{first.name}, {row_numbers(first.rows[np.unique(indices[first][alike])])}: {keys} has no match in "
            f"{table.name}{f', and nor have {others:,} more keys' * bool(others)}. Add a row for it there, spell it "
            "alike, or leave it out with rows"
        )
    if (idle := np.setdiff1d(np.arange(size), rows[wanted])).size:
        table.source.notes.append(f"{table.name}: no component is joined to its {row_numbers(table.rows[idle])}")
    return rows[wanted]


def _alike(*columns: Array) -> Array:
    """End to end. Where one has text, the other's numbers are labels too."""
    if len({column.dtype for column in columns}) > 1:
        return np.array([label(cell) for column in columns for cell in column.tolist()], dtype=object)
    return np.concatenate(columns)
