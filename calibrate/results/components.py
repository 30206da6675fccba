"""A run's components. They are held as columns, since there may be millions, and are rows only in the file."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import core_schema

from ..population.solving.state import Columns


class Block:
    """Consecutive components of one group. A column's key is its path in a component's JSON record."""

    __slots__ = ("columns", "group")

    def __init__(self, group: str | None, columns: Columns) -> None:
        self.group, self.columns = group, columns

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        return core_schema.is_instance_schema(cls)

    @classmethod
    def joined(cls, group: str | None, parts: Sequence[Columns]) -> Block:
        """Return one block from the columns of consecutive parts. A column is NaN in a part that lacks it."""
        if len(parts) == 1:
            return cls(group, parts[0])
        paths = dict.fromkeys(path for part in parts for path in part)
        blanks = [np.broadcast_to(np.nan, len(part["weight",])) for part in parts]
        return cls(
            group,
            {path: np.concatenate([part.get(path, blank) for part, blank in zip(parts, blanks)]) for path in paths},
        )

    @property
    def size(self) -> int:
        return len(self.columns["weight",])

    def nested(self, row: Iterable[Any]) -> dict[str, Any]:
        """Return a component's nested JSON record, from a value for each column."""
        record: dict[str, Any] = {"group": self.group, "values": {}, "weight": None, "design": {}}
        for path, value in zip(self.columns, row):
            place = record
            for key in path[:-1]:
                place = place.setdefault(key, {})
            place[path[-1]] = value
        return record

    def records(self, rows: Any) -> list[dict[str, Any]]:
        """Return the JSON records of the components in a slice or an array of rows."""
        return [self.nested(row) for row in zip(*(_listed(column[rows]) for column in self.columns.values()))]


def blocks_from(records: Iterable[Mapping[str, Any]]) -> list[Block]:
    """Return components' JSON records as blocks. A new block starts wherever the group or the keys change."""
    blocks: list[tuple[Any, dict[tuple[str, ...], list[Any]]]] = []
    for record in records:
        flat = dict(_flatten({key: value for key, value in record.items() if key != "group"}))
        if not blocks or blocks[-1][0] != record["group"] or blocks[-1][1].keys() != flat.keys():
            blocks.append((record["group"], {path: [] for path in flat}))
        for path, value in flat.items():
            blocks[-1][1][path].append(value)
    return [Block(group, {path: _array(path, values) for path, values in columns.items()}) for group, columns in blocks]


def _listed(column: Any) -> list[Any]:
    """Return a column as a list, with None for each number that is not finite."""
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        return [value if math.isfinite(value) else None for value in column.tolist()]
    return column.tolist()


def _flatten(record: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value of a nested record with its path of keys."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, (*path, key))
        else:
            yield (*path, key), value


def _array(path: tuple[str, ...], values: list[Any]) -> Any:
    """Return a column's values as an array, with NaN for None. Raise ValueError for text where numbers belong."""
    kinds = set(map(type, values))
    if kinds == {str} and path[0] in ("values", "governing"):
        return np.array(values, dtype=object)
    if not kinds <= {float, int, bool, type(None)}:
        raise ValueError(f"a component's '{'.'.join(path)}' is no number")
    return np.array(values, dtype=float if type(None) in kinds else None)
