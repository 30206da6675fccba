"""The weighted distribution of a run's β, in a few classes with round edges."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...population.solving.criterion import Judgement
from ...probability.marginal import Array
from ...results.records import Histogram
from .summary import AT_TARGET

_MOST_CLASSES = 14  # before the ends are rounded outwards
_WIDTHS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0)
_ROOM = 0.05  # in β, beyond the least and the greatest, so that a single value has classes beside it


def histogram(stages: Mapping[str, Sequence[Judgement]], *, of_deviation: bool) -> Histogram:
    """Return the distribution of β, or of β − β_T, for each set of factors. The keys of `stages` are the record's."""
    samples = {key: _weighted_values(judgements, of_deviation) for key, judgements in stages.items()}
    edges = round_edges(np.concatenate([values for values, _ in samples.values()]))
    shares = {key: shares_between(edges, *sample).round(6).tolist() for key, sample in samples.items()}
    return Histogram(of_deviation=of_deviation, edges=edges.tolist(), **shares)


def round_edges(values: Array) -> Array:
    """Return evenly spaced round numbers that enclose the values."""
    low, high = (values.min() - _ROOM, values.max() + _ROOM) if values.size else (0.0, 1.0)
    least_width = (high - low) / _MOST_CLASSES
    width = next((width for width in _WIDTHS if width >= least_width), 10 * math.ceil(least_width / 10))
    return (width * np.arange(math.floor(low / width), math.ceil(high / width) + 1)).round(2)


def shares_between(edges: Array, values: Array, weights: Array) -> Array:
    """Return the weight in each class. A β at its target is not below it, whatever its last digits."""
    classes = np.searchsorted(edges, values + AT_TARGET, "right") - 1
    return np.bincount(classes, weights, minlength=len(edges) - 1)


def _weighted_values(judgements: Sequence[Judgement], of_deviation: bool) -> tuple[Array, Array]:
    values = np.concatenate([rows.counted(rows.margin if of_deviation else rows.beta).ravel() for rows in judgements])
    weights = np.concatenate([rows.weights.ravel() for rows in judgements])
    counts = (weights > 0) & np.isfinite(values)
    return values[counts], weights[counts] / weights[counts].sum()
