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
    """One table of a [space], with its columns read as numbers or labels."""

    source: Table
    #: The key of [space] that names the table.
    entry: str
    #: Numbers, or labels where a column has anything else. The weights are as they are written.
    columns: dict[str, Array]
    weights: Array
    has_weights: bool
    #: By column, why it cannot be used as numbers.
    unusable: dict[str, str]
    #: What the study gives as its `source`.
    citation: str | None
    #: The columns on which it is joined to earlier tables, which hold them too.
    keys: list[str] = field(default_factory=list)
    #: The axis that the table is a part of. `index` is the table's row for each place along that axis.
    axis: Axis = field(init=False)
    index: Array = field(init=False)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def rows(self) -> Array:
        """The number that each row has in the file."""
        return np.asarray(self.source.rows)

    def holds(self, column: str) -> bool:
        """Return whether this table supplies the column. A key on which it is joined belongs to the earlier table."""
        return column in self.columns and column not in self.keys


def read_space_table(source: Source, entry: TableFile, key: str, expected: Collection[str]) -> ReadTable:
    """Read one table of a [space], widen and filter it, and separate its weights from its other columns.

    `key` is the key of [space] that names it. `expected` are words of the study that may be its headers.
    """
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

    weight_headers = [header for header in table.cells if header.casefold() == WEIGHT]
    if len(weight_headers) > 1:
        raise InputError(f"{table.name}: the headers {' and '.join(weight_headers)} are duplicates; keep one")
    weights = table.amounts(weight_headers[0]) if weight_headers else np.ones(len(table.rows))
    if weights.min() < 0:
        raise InputError(f"{table.place(weight_headers[0], (weights < 0).argmax())}: a weight must not be negative")
    if not weights.any():
        raise InputError(f"{table.name}: all weights are zero; make at least one positive")

    columns = {}
    for header in (header for header in table.cells if header not in weight_headers):
        try:
            columns[header] = table.numbers(header)
        except InputError as error:
            columns[header], unusable[header] = table.labels(header), str(error)
    return ReadTable(table, key, columns, weights, bool(weight_headers), unusable, entry.source)


def keys_of(table: ReadTable, earlier: Sequence[ReadTable]) -> list[str]:
    """Return the columns on which a table is joined to the earlier ones.

    They are the shared columns that hold text, or that come first in the table, as the numbers of stations do.
    """
    keys, is_leading = [], True
    for header, values in table.columns.items():
        holder = next((other for other in earlier if other.holds(header)), None)
        is_leading = is_leading and holder is not None
        if holder is not None and (is_leading or object in (values.dtype, holder.columns[header].dtype)):
            keys.append(header)
    return keys


def place_on_axis(table: ReadTable, earlier: Sequence[ReadTable]) -> list[Axis]:
    """Set the table's `axis` and `index`, and return the earlier axes that it is joined to.

    Those axes hold its keys. They are merged into the new axis, and their tables are updated too. The weights of joined
    rows multiply.
    """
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

    weights = math.prod(joined_table.weights[index] for joined_table, index in indices.items())
    if not np.any(weights):
        raise InputError(f"{table.name}: after the join all weights are zero; make at least one positive")
    columns = {
        name: joined_table.columns[name][index]
        for joined_table, index in indices.items()
        for name in filter(joined_table.holds, joined_table.columns)
    }
    axis = make_axis(columns, weights)
    for joined_table, index in indices.items():
        joined_table.axis, joined_table.index = axis, index
    return axes


def _matching_rows(table: ReadTable, holders: dict[str, ReadTable], indices: dict[ReadTable, Array]) -> Array:
    """Return the table's one row with the same keys, for each place along the earlier tables.

    `holders` gives the earlier table that has each key, and `indices` each earlier table's row at every place.
    Duplicate keys and missing keys are refused.
    """
    import pandas as pd

    size = table.weights.size
    key_columns = {
        key: _concatenated_keys(table.columns[key], holder.columns[key][indices[holder]])
        for key, holder in holders.items()
    }
    codes = pd.DataFrame(key_columns).groupby(table.keys, sort=False).ngroup().to_numpy()
    table_codes, wanted_codes = codes[:size], codes[size:]
    first_holder = holders[table.keys[0]]

    if (counts := np.bincount(table_codes)).max() > 1:
        duplicates = np.flatnonzero(table_codes == counts.argmax())
        raise InputError(
            f"{table.name}, {row_numbers(table.rows[duplicates])}: {table.source.describe(table.keys, duplicates[0])} "
            f"is a duplicate key, so the join with {first_holder.name} has more than one match. Keep one of these "
            f"rows; or, if each is a component, list {table.name} first"
        )
    rows = np.full(codes.max() + 1, -1)
    rows[table_codes] = np.arange(size)
    if (lacking := np.flatnonzero(rows[wanted_codes] < 0)).size:
        same_key = lacking[wanted_codes[lacking] == wanted_codes[lacking[0]]]
        keys = ", ".join(
            f"{key} = {label(key_columns[key][size + same_key[0]]) or 'an empty cell'}" for key in table.keys
        )
        more_keys = np.unique(wanted_codes[lacking]).size - 1
        raise InputError(
            f"{first_holder.name}, {row_numbers(first_holder.rows[np.unique(indices[first_holder][same_key])])}: "
            f"{keys} has no match in {table.name}{f', and nor have {more_keys:,} more keys' * bool(more_keys)}. Add a "
            "row for it there, spell it alike, or leave it out with rows"
        )
    if (unjoined_rows := np.setdiff1d(np.arange(size), rows[wanted_codes])).size:
        table.source.notes.append(
            f"{table.name}: no component is joined to its {row_numbers(table.rows[unjoined_rows])}"
        )
    return rows[wanted_codes]


def _concatenated_keys(*columns: Array) -> Array:
    """Return the columns end to end. If one of them has text, the numbers of the others become labels too."""
    if len({column.dtype for column in columns}) > 1:
        return np.array([label(cell) for column in columns for cell in column.tolist()], dtype=object)
    return np.concatenate(columns)
