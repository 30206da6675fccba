"""Which of the baseline's components each of a run's is: the one in the same group with the same labels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...population.model.batch import Batch, Group
from ...population.model.population import Population
from ...probability.marginal import Array

_DIGITS = 10  # values of an axis that differ only by rounding are one label


def partners(run: Population, baseline: Population) -> list[Array]:
    """For each batch of the run: each component's place among all the baseline's, batch after batch, or −1.

    Several components have one partner if the run adds an axis, or groups where the baseline has none.
    """
    found = [np.full(batch.size, -1) for batch in run.batches]
    firsts = np.cumsum([0, *(batch.size for batch in baseline.batches)])
    by_name = {group.name: group for group in baseline.places}
    for group, places in run.places.items():
        if (other := by_name.get(group.name, by_name.get(None))) is None:
            continue
        mine = [(run.batches[index], rows) for index, rows in places]
        theirs = [(baseline.batches[index], rows) for index, rows in baseline.places[other]]
        numbers = np.concatenate([np.arange(firsts[i], firsts[i + 1])[rows] for i, rows in baseline.places[other]])
        matches = np.append(numbers, -1)[_matches(group, mine, other, theirs)]
        for (index, rows), part in zip(
            places, np.split(matches, np.cumsum([r.stop - r.start for _, r in places])[:-1])
        ):
            found[index][rows] = part
    return found


Parts = Sequence[tuple[Batch, slice]]


def _matches(group: Group, mine: Parts, other: Group, theirs: Parts) -> Array:
    """Of each of my components, the place among theirs. Twins that no label tells apart pair in their order."""
    names = [name for name in _labels(other) if name in mine[0][0].columns]
    count = sum(rows.stop - rows.start for _, rows in mine)
    codes = np.zeros(count + sum(rows.stop - rows.start for _, rows in theirs), int)
    for name in names:
        values = np.concatenate([batch.columns[name][rows] for batch, rows in (*mine, *theirs)])
        ranks = np.unique(_tidied(values), return_inverse=True)[1]
        codes = np.unique(codes * (ranks.max() + 1) + ranks, return_inverse=True)[1]

    my_codes, their_codes = codes[:count], codes[count:]
    if np.array_equal(my_codes, their_codes) and len(names) == len(list(_labels(other))):
        return np.arange(count)
    places = np.full(codes.max() + 1, -1)
    places[their_codes] = np.arange(their_codes.size)
    places[np.bincount(their_codes, minlength=places.size) > 1] = -1
    return places[my_codes]


def _labels(group: Group) -> Iterator[str]:
    """Of each axis, the fewest leading columns that tell its rows apart. Columns of text come first."""
    for axis in group.space.axes:
        rows: list[tuple[Any, ...]] = [()] * axis.weights.size
        for name in sorted(axis.columns, key=lambda name: axis.columns[name].dtype != object):
            rows = [(*row, value) for row, value in zip(rows, axis.columns[name].tolist())]
            yield name
            if len(set(rows)) == len(rows):
                break


def _tidied(values: Array) -> Array:
    if values.dtype == object:
        return values.astype(str)
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.round(_DIGITS), exponent)
