"""All groups together, cut into batches."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from .batch import Batch, Group, Part
from .threads import on_threads

T = TypeVar("T")
_BATCH_NUMBERS = 160_000  # components × variables in a batch: its working set then fits the processor's cache
#: Below this many components, NumPy's overhead per call outweighs its arithmetic, so batches are solved together.
SMALL = 3000
_WORTH_THREADS = 20_000  # components
GOLDEN_RATIO = 0.6180339887498949


@dataclass(frozen=True)
class Population:
    groups: Sequence[Group]
    batches: Sequence[Batch]

    @classmethod
    def of(cls, groups: Sequence[Group]) -> Population:
        parts = []
        for group in groups:
            rows = group.space.having(group.kind)
            count = -(-len(rows) * max(len(group.formulas.names), 4) // _BATCH_NUMBERS)
            length = -(-len(rows) // count)
            parts += [Part(group, rows[i : i + length]) for i in range(0, len(rows), length)]
        return cls(groups, _batches(parts))

    @cached_property
    def size(self) -> int:
        return sum(batch.size for batch in self.batches)

    @cached_property
    def places(self) -> dict[Group, list[tuple[int, slice]]]:
        """For each group, the batches that hold its components, and its rows in them."""
        found: dict[Group, list[tuple[int, slice]]] = {}
        for index, batch in enumerate(self.batches):
            for group, rows in batch.spans:
                found.setdefault(self.groups[group.whole], []).append((index, rows))
        return found

    @cached_property
    def _firsts(self) -> list[int]:
        """How many components come before each group, in the file's order."""
        return [0, *accumulate(group.space.size * (group.whole == group.index) for group in self.groups)]

    @cached_property
    def bundles(self) -> list[slice]:
        """Runs of batches that are small enough to be solved together."""
        found, first, size = [], 0, 0
        for index, batch in enumerate(self.batches):
            if size and size + batch.size > SMALL:
                found.append(slice(first, index))
                first, size = index, 0
            size += batch.size
        return [*found, slice(first, None)]

    def number(self, index: int, row: int) -> int:
        """Of a batch's component: from 1, in the file's order."""
        batch = self.batches[index]
        return self._firsts[batch.group_of(row).whole] + int(batch.rows_in_group[row]) + 1

    def locate(self, number: int) -> tuple[int, int]:
        """The index of the batch that holds a component, and its row there."""
        whole = bisect_right(self._firsts, number - 1) - 1
        for index, rows in self.places[self.groups[whole]]:
            found = np.flatnonzero(self.batches[index].rows_in_group[rows] == number - 1 - self._firsts[whole])
            if found.size:
                return index, rows.start + int(found[0])
        raise IndexError(number)

    def sample(self, count: int) -> Population:
        """A smaller population that stands for this one; each group keeps its share, and its rows their order."""
        spans: dict[Group, list[tuple[Batch, slice]]] = {}
        for batch in self.batches:
            for group, own in batch.spans:
                spans.setdefault(group, []).append((batch, own))

        parts = []
        for group, places in spans.items():
            every = np.concatenate([batch.rows_in_group[own] for batch, own in places])
            weights = np.concatenate([batch.weights_in_group[own] for batch, own in places])
            draws = max(count // len(self.groups), 16)
            if weights.size <= draws:
                parts.append(Part(group, every))
                continue
            # One draw in each stratum, at golden-ratio offsets so that no axis falls in step with the strata.
            shares = (np.arange(draws) + np.arange(1, draws + 1) * GOLDEN_RATIO % 1) / draws
            ladder = np.cumsum(weights)
            rows, hits = np.unique(ladder.searchsorted(shares * ladder[-1]), return_counts=True)
            parts.append(Part(group, every[rows], hits / draws * ladder[-1]))
        return Population(self.groups, _batches(parts))

    def by_bundle(self, function: Callable[..., Iterable[T]], *of_batches: Sequence[Any]) -> list[T]:
        """The function takes a bundle's part of each list, and the lists that it returns are joined."""
        parts = self.map(lambda bundle: function(*(items[bundle] for items in of_batches)), self.bundles)
        return [item for part in parts for item in part]

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """Like `map`, for work on batches."""
        if self.size < _WORTH_THREADS or self.groups[0].python_models:
            return list(map(function, *arguments))
        return on_threads(function, *arguments)


def _batches(parts: Sequence[Part]) -> list[Batch]:
    """Neighbouring small parts share a batch if they have the same formulas and columns."""
    runs: list[list[Part]] = []
    last, size = None, 0
    for part in parts:
        group = part.group
        columns = [(name, values.dtype) for axis in group.space.axes for name, values in axis.columns.items()]
        if (group.formulas, columns) != last or size + len(part.rows) > SMALL:
            runs.append([])
            last, size = (group.formulas, columns), 0
        runs[-1].append(part)
        size += len(part.rows)
    return list(map(Batch, runs))
