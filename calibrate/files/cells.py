"""A column of cells. A long one holds each of its texts once, and all work on it is done once for each."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .numbers import Array

_BLOCK = 20_000  # cells as Python objects at one time
_SAMPLE = 400


class Coded(Sequence[Any]):
    """`texts` may repeat."""

    def __init__(self, codes: Array, texts: Array) -> None:
        self.codes, self.texts = codes, texts

    def __len__(self) -> int:
        return self.codes.size

    def __getitem__(self, index: Any) -> Any:
        return self.texts[self.codes[index]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.texts[self.codes].tolist())

    def __repr__(self) -> str:
        """It stands for the contents in a hash."""
        found = hashlib.sha256(self.codes.tobytes())
        for block in _blocks(self.texts):
            found.update(repr(block).encode())
        return found.hexdigest()


def _blocks(texts: Array) -> Iterator[list[Any]]:
    return (texts[first : first + _BLOCK].tolist() for first in range(0, texts.size, _BLOCK))


def each(cells: Sequence[Any], function: Callable[[list[Any]], Any]) -> Array:
    """`function` takes some cells, and gives an array with one result for each along its last axis."""
    if not isinstance(cells, Coded):
        return np.asarray(function(list(cells)))
    return np.concatenate([function(block) for block in _blocks(cells.texts)], axis=-1).take(cells.codes, axis=-1)


def some_of(cells: Sequence[Any], rows: Array) -> Sequence[Any]:
    """The cells of these rows. The row −1 gives an empty one."""
    if not isinstance(cells, Coded):
        return [cells[row] if row >= 0 else "" for row in rows.tolist()]
    used, codes = np.unique(np.where(rows < 0, -1, cells.codes[rows]), return_inverse=True)
    texts = cells.texts[used]
    texts[used < 0] = ""
    return Coded(codes.astype(np.int32), texts)


def spread_of(cells: Sequence[Any]) -> list[Any]:
    """A few from all through the column."""
    return [cells[i] for i in np.unique(np.linspace(0, len(cells) - 1, min(_SAMPLE, len(cells))).astype(int)).tolist()]
