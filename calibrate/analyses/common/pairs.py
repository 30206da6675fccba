"""Matching of a run's components with the baseline's. A component's partner has the same group and the same labels."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...population.model.batch import Batch, Group
from ...population.model.population import Population
from ...probability.marginal import Array

_DIGITS = 10  # values of an axis that differ only by rounding are one label


def partners(run: Population, baseline: Population) -> list[Array]:
    """Return, for each batch of the run, the index of each component's partner in the baseline, or −1 if it has none.

    The index counts through all the baseline's batches. Several components have the same partner if the run adds an
    axis, or has groups where the baseline has none.
    """
    partner_indices = [np.full(batch.size, -1) for batch in run.batches]
    firsts = np.cumsum([0, *(batch.size for batch in baseline.batches)])
    by_name = {group.name: group for group in baseline.places}
    for group, places in run.places.items():
        if (baseline_group := by_name.get(group.name, by_name.get(None))) is None:
            continue
        run_parts = [(run.batches[index], rows) for index, rows in places]
        baseline_parts = [(baseline.batches[index], rows) for index, rows in baseline.places[baseline_group]]
        numbers = np.concatenate(
            [np.arange(firsts[i], firsts[i + 1])[rows] for i, rows in baseline.places[baseline_group]]
        )
        matches = np.append(numbers, -1)[_matches(group, run_parts, baseline_group, baseline_parts)]
        for (index, rows), part in zip(
            places, np.split(matches, np.cumsum([group_rows.stop - group_rows.start for _, group_rows in places])[:-1])
        ):
            partner_indices[index][rows] = part
    return partner_indices


Parts = Sequence[tuple[Batch, slice]]


def _matches(group: Group, run_parts: Parts, baseline_group: Group, baseline_parts: Parts) -> Array:
    """Return, for each of the run's components in a group, its partner's place in the baseline's group, or −1.

    Components that no label tells apart are paired in their order, if both groups list the same labels.
    """
    names = [name for name in _labels(baseline_group) if name in run_parts[0][0].columns]
    count = sum(rows.stop - rows.start for _, rows in run_parts)
    codes = np.zeros(count + sum(rows.stop - rows.start for _, rows in baseline_parts), int)
    for name in names:
        values = np.concatenate([batch.columns[name][rows] for batch, rows in (*run_parts, *baseline_parts)])
        ranks = np.unique(_tidied(values), return_inverse=True)[1]
        codes = np.unique(codes * (ranks.max() + 1) + ranks, return_inverse=True)[1]

    run_codes, baseline_codes = codes[:count], codes[count:]
    if np.array_equal(run_codes, baseline_codes) and len(names) == len(list(_labels(baseline_group))):
        return np.arange(count)
    places = np.full(codes.max() + 1, -1)
    places[baseline_codes] = np.arange(baseline_codes.size)
    places[np.bincount(baseline_codes, minlength=places.size) > 1] = -1
    return places[run_codes]


def _labels(group: Group) -> Iterator[str]:
    """Yield, for each axis, the fewest leading columns that tell its rows apart. Columns of text come first."""
    for axis in group.space.axes:
        rows: list[tuple[Any, ...]] = [()] * axis.weights.size
        for name in sorted(axis.columns, key=lambda name: axis.columns[name].dtype != object):
            rows = [(*row, value) for row, value in zip(rows, axis.columns[name].tolist())]
            yield name
            if len(set(rows)) == len(rows):
                break


def _tidied(values: Array) -> Array:
    """Return the labels in a form that can be compared: as text, or as numbers without their rounding error."""
    if values.dtype == object:
        return values.astype(str)
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.round(_DIGITS), exponent)
