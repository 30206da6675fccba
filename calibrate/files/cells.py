"""Columns of cells. A long column stores codes into its distinct texts, so work is done once for each text."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .numbers import Array

_BLOCK = 20_000  # cells that are Python objects at one time, which bounds the memory
_SAMPLE = 400  # cells that are enough to judge what a column holds


class Coded(Sequence[Any]):
    """A long column, stored as an index into `texts` for each row. A text may occur more than once in `texts`."""

    def __init__(self, codes: Array, texts: Array) -> None:
        self.codes, self.texts = codes, texts

    def __len__(self) -> int:
        return self.codes.size

    def __getitem__(self, index: Any) -> Any:
        return self.texts[self.codes[index]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.texts[self.codes].tolist())

    def __repr__(self) -> str:
        """Return a digest of the contents, so that a fingerprint made from the repr tells columns apart."""
        digest = hashlib.sha256(self.codes.tobytes())
        for block in _blocks(self.texts):
            digest.update(repr(block).encode())
        return digest.hexdigest()


def _blocks(texts: Array) -> Iterator[list[Any]]:
    return (texts[first : first + _BLOCK].tolist() for first in range(0, texts.size, _BLOCK))


def map_cells(cells: Sequence[Any], function: Callable[[list[Any]], Any]) -> Array:
    """Return what `function` gives for every cell of a column, with the rows along the last axis.

    `function` takes a list of cells, and gives one answer for each along its last axis.
    """
    if not isinstance(cells, Coded):
        return np.asarray(function(list(cells)))
    return np.concatenate([function(block) for block in _blocks(cells.texts)], axis=-1).take(cells.codes, axis=-1)


def some_of(cells: Sequence[Any], rows: Array) -> Sequence[Any]:
    """Return the cells of these rows. The row −1 gives an empty cell."""
    if not isinstance(cells, Coded):
        return [cells[row] if row >= 0 else "" for row in rows.tolist()]
    used_codes, codes = np.unique(np.where(rows < 0, -1, cells.codes[rows]), return_inverse=True)
    texts = cells.texts[used_codes]
    texts[used_codes < 0] = ""
    return Coded(codes.astype(np.int32), texts)


def spread_of(cells: Sequence[Any]) -> list[Any]:
    """Return a sample of cells that is spread evenly through the column."""
    return [cells[i] for i in np.unique(np.linspace(0, len(cells) - 1, min(_SAMPLE, len(cells))).astype(int)).tolist()]
