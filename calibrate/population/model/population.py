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
_WORTH_THREADS = 20_000  # components; fewer do not repay the start of the threads
GOLDEN_RATIO = 0.6180339887498949  # its multiples, modulo 1, spread evenly and fall in step with no grid
_FEWEST_VARIABLES = 4  # a component takes at least the memory of this many variables
_FEWEST_DRAWS = 16  # from each group, however many groups share a sample


@dataclass(frozen=True)
class Population:
    """The components of all the groups of a run, in batches."""

    groups: Sequence[Group]
    batches: Sequence[Batch]

    @classmethod
    def of(cls, groups: Sequence[Group]) -> Population:
        """Cut each group into equal parts that fit the processor's cache, and join small parts into batches."""
        parts = []
        for group in groups:
            rows = group.space.having(group.kind)
            count = -(-len(rows) * max(len(group.formulas.names), _FEWEST_VARIABLES) // _BATCH_NUMBERS)
            length = -(-len(rows) // count)
            parts += [Part(group, rows[i : i + length]) for i in range(0, len(rows), length)]
        return cls(groups, _join_into_batches(parts))

    @cached_property
    def size(self) -> int:
        return sum(batch.size for batch in self.batches)

    @cached_property
    def places(self) -> dict[Group, list[tuple[int, slice]]]:
        """For each group, the batches that hold its components, and its rows in them."""
        places: dict[Group, list[tuple[int, slice]]] = {}
        for index, batch in enumerate(self.batches):
            for group, rows in batch.spans:
                places.setdefault(self.groups[group.whole], []).append((index, rows))
        return places

    @cached_property
    def _firsts(self) -> list[int]:
        """How many components come before each group, in the file's order."""
        return [0, *accumulate(group.space.size * (group.whole == group.index) for group in self.groups)]

    @cached_property
    def bundles(self) -> list[slice]:
        """Runs of batches that are small enough to be solved together."""
        bundles, first, size = [], 0, 0
        for index, batch in enumerate(self.batches):
            if size and size + batch.size > SMALL:
                bundles.append(slice(first, index))
                first, size = index, 0
            size += batch.size
        return [*bundles, slice(first, None)]

    def number(self, index: int, row: int) -> int:
        """Return the number of the component in `row` of batch `index`. Numbers count from 1, in the file's order."""
        batch = self.batches[index]
        return self._firsts[batch.group_of(row).whole] + int(batch.rows_in_group[row]) + 1

    def locate(self, number: int) -> tuple[int, int]:
        """Return the index of the batch that holds the component with this number, and its row there."""
        whole = bisect_right(self._firsts, number - 1) - 1
        for index, rows in self.places[self.groups[whole]]:
            matches = np.flatnonzero(self.batches[index].rows_in_group[rows] == number - 1 - self._firsts[whole])
            if matches.size:
                return index, rows.start + int(matches[0])
        raise IndexError(number)

    def sample(self, count: int) -> Population:
        """Return a weighted sample of about `count` components that stands for this population.

        Each group keeps its share, and its rows keep their order.
        """
        spans: dict[Group, list[tuple[Batch, slice]]] = {}
        for batch in self.batches:
            for group, span in batch.spans:
                spans.setdefault(group, []).append((batch, span))

        parts = []
        for group, places in spans.items():
            group_rows = np.concatenate([batch.rows_in_group[span] for batch, span in places])
            weights = np.concatenate([batch.weights_in_group[span] for batch, span in places])
            draws = max(count // len(self.groups), _FEWEST_DRAWS)
            if weights.size <= draws:
                parts.append(Part(group, group_rows))
                continue
            # One draw in each stratum, at golden-ratio offsets so that no axis falls in step with the strata.
            shares = (np.arange(draws) + np.arange(1, draws + 1) * GOLDEN_RATIO % 1) / draws
            cumulative = np.cumsum(weights)
            rows, hits = np.unique(cumulative.searchsorted(shares * cumulative[-1]), return_counts=True)
            parts.append(Part(group, group_rows[rows], hits / draws * cumulative[-1]))
        return Population(self.groups, _join_into_batches(parts))

    def by_bundle(self, function: Callable[..., Iterable[T]], *of_batches: Sequence[Any]) -> list[T]:
        """Call a function for each bundle, and join the lists that it returns.

        Each of `of_batches` has an entry for every batch. The function gets the bundle's part of each.
        """
        parts = self.map(lambda bundle: function(*(by_batch[bundle] for by_batch in of_batches)), self.bundles)
        return [outcome for part in parts for outcome in part]

    def map(self, function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
        """Apply a function as `map` does, on threads if the population is large and has no Python model."""
        if self.size < _WORTH_THREADS or self.groups[0].python_models:
            return list(map(function, *arguments))
        return on_threads(function, *arguments)


def _join_into_batches(parts: Sequence[Part]) -> list[Batch]:
    """Return the batches for some parts. Small neighbours share one if they have the same formulas and columns."""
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
