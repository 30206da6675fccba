"""Maximum likelihood for many samples at once, with a proof that each maximum was reached.

A search's end counts only if the likelihood curves downwards there in every direction, and Newton's next step would
gain next to nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..probability.marginal import Array
from .laws import LAWS, Law

_STEP = 1e-4  # of the differences, in the scaled parameters
_GAIN = 1e-6  # in the log-likelihood; a standard error in a parameter is worth 0.5
_MOST_STEPS, _MOST_HALVINGS = 100, 30  # a search that needs more has found no maximum
_VALUES_AT_ONCE = 20_000  # in one stack of samples, which bounds the memory
#: The first spread is at least the sample's range over this, or a far value would overflow a thin tail's likelihood.
_WIDEST_START = 20
#: A smaller curvature is raised to this, so that Newton's step stays finite.
_LEAST_CURVATURE = 1e-9


@dataclass(frozen=True)
class Maximum:
    """The maximum of one family's likelihood for one sample."""

    law: Law
    #: Centre, spread and any shape.
    estimate: Array
    log_likelihood: float

    @property
    def parameters(self) -> dict[str, float]:
        return {key: float(value) for key, value in self.law.parameters(*self.estimate).items()}


@dataclass(frozen=True, eq=False)
class Observed:
    """A sample as the likelihood sees it: sorted `values`, and distinct lower `bounds` with their `counts`."""

    values: Array
    bounds: Array
    counts: Array
    _maxima: dict[str, Maximum | None] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Array, is_censored: Array | None = None, tail: float | None = None) -> Observed:
        """Return the observations of a sample. With `tail`, values above that share count only as being above it."""
        is_censored = np.zeros(values.size, bool) if is_censored is None else is_censored
        order = np.lexsort((is_censored, values))
        values, is_censored = values[order], is_censored[order]
        if tail is not None:
            count = math.ceil(tail * values.size)
            values[count:], is_censored[count:] = values[count - 1], True
        return cls(values[~is_censored], *np.unique(values[is_censored], return_counts=True))

    def maximum(self, dist: str) -> Maximum | None:
        """Return the maximum of a family's likelihood, or None if it cannot take the values or none was reached."""
        maximise_all(dist, [self])
        return self._maxima[dist]


class Stack(NamedTuple):
    """Samples as rows, padded with values of no weight. A positive law has their logarithms."""

    law: Law
    values: Array
    weights: Array
    bounds: Array
    counts: Array

    @classmethod
    def of(cls, law: Law, samples: Sequence[Observed]) -> Stack:
        """Return the samples stacked for one family."""

        def padded(rows: list[Array], weights: Sequence[Any]) -> tuple[Array, Array]:
            """Return the rows and their weights as two arrays. A short row is filled with its sample's first value."""
            block = np.zeros((2, len(rows), max(map(len, rows))))
            for i, (row, row_weights) in enumerate(zip(rows, weights)):
                block[0, i], block[0, i, : row.size], block[1, i, : row.size] = samples[i].values[0], row, row_weights
            return np.log(block[0]) if law.positive else block[0], block[1]

        values = padded([sample.values for sample in samples], [1] * len(samples))
        return cls(law, *values, *padded([sample.bounds for sample in samples], [sample.counts for sample in samples]))

    def take(self, rows: Array) -> Stack:
        return Stack(self.law, *(array[rows] for array in self[1:]))

    def log_likelihood(self, estimates: Array) -> Array:
        """Return the log-likelihoods as (samples, trials), for estimates of the shape (parameters, samples, trials).

        It is −∞ where an estimate cannot give the sample.
        """
        centre, spread, *shape = estimates[..., None]
        density = self.law.log_density((self.values[:, None] - centre) / spread, spread, *shape)
        total = (density @ self.weights[..., None])[..., 0] - self.weights.sum(axis=1)[:, None] * np.log(estimates[1])
        if self.bounds.size:
            above = self.law.log_tails((self.bounds[:, None] - centre) / spread, spread, *shape)[1]
            total += (above @ self.counts[..., None])[..., 0]
        if self.law.positive:
            total -= (self.values * self.weights).sum(axis=1)[:, None]
        return np.where(np.isfinite(total), total, -np.inf)


def maximise_all(dist: str, samples: Sequence[Observed]) -> None:
    """Maximise one family's likelihood for many samples, and keep each result in its sample.

    Thousands of stations cost little more than one.
    """
    law, waiting = LAWS[dist], list[Observed]()
    for sample in samples:
        if dist not in sample._maxima:
            sample._maxima[dist] = None
            is_spread = sample.values.size > 1 and sample.values[0] < sample.values[-1]
            if is_spread and not (law.positive and min(sample.values[0], sample.bounds.min(initial=1)) <= 0):
                waiting.append(sample)

    waiting.sort(key=lambda sample: -sample.values.size)
    while waiting:
        count = _VALUES_AT_ONCE // waiting[0].values.size + 1
        batch, waiting = waiting[:count], waiting[count:]
        with np.errstate(all="ignore"):
            estimates, log_likelihoods = _newton(Stack.of(law, batch))
        for sample, estimate, log_likelihood in zip(batch, estimates.T, log_likelihoods.tolist()):
            sample._maxima[dist] = None if math.isnan(log_likelihood) else Maximum(law, estimate, log_likelihood)


def _start(stack: Stack) -> Array:
    """Return the first estimates, as (parameters, samples). A censored sample is centred at its highest value."""
    count = stack.weights.sum(axis=1)
    mean = (stack.values * stack.weights).sum(axis=1) / count
    sd = np.sqrt(((stack.values - mean[:, None]) ** 2 * stack.weights).sum(axis=1) / count)
    is_censored = stack.counts.any(axis=1)
    centre = np.where(
        is_censored, np.maximum(stack.values.max(axis=1), stack.bounds.max(axis=1, initial=-np.inf)), mean
    )
    spread = np.where(is_censored, sd + centre - mean, sd)
    spread = np.maximum(spread, np.ptp(stack.values, axis=1) / _WIDEST_START)
    return np.array([centre, spread, *[0 * mean] * stack.law.shapes])


def _moved(estimates: Array, steps: Array) -> Array:
    """Return the estimates after steps. The centre moves in units of the spread, and the spread by its logarithm."""
    centre, spread, *shape = estimates
    return np.array(
        [
            centre + spread * steps[0],
            spread * np.exp(steps[1]),
            *(current + step for current, step in zip(shape, steps[2:])),
        ]
    )


@cache
def _stencil(size: int) -> Array:
    """Return the steps for central differences: none, one along each axis and each diagonal, and those backwards."""
    i, j = np.triu_indices(size, 1)
    forwards = np.hstack([np.eye(size), np.eye(size)[:, i] + np.eye(size)[:, j]])
    return _STEP * np.hstack([np.zeros((size, 1)), forwards, -forwards])[:, None]


def _derivatives(stack: Stack, estimates: Array) -> tuple[Array, Array, Array]:
    """Return the log-likelihood, its slopes and the negative of its curvature, each with the samples first."""
    size = len(estimates)
    log_likelihoods = stack.log_likelihood(_moved(estimates[..., None], _stencil(size)))
    current, (up, down) = log_likelihoods[:, :1], np.split(log_likelihoods[:, 1:], 2, axis=1)
    second_differences, (i, j) = (2 * current - up - down) / _STEP**2, np.triu_indices(size, 1)
    curvature = second_differences[:, :size, None] * np.eye(size)
    curvature[:, i, j] = curvature[:, j, i] = (
        second_differences[:, size:] - second_differences[:, i] - second_differences[:, j]
    ) / 2
    return current[:, 0], (up - down)[:, :size] / (2 * _STEP), curvature


def _newton(stack: Stack) -> tuple[Array, Array]:
    """Return each sample's best estimate and its log-likelihood, by Newton's method with step halving.

    Where the likelihood curves upwards, the step is turned uphill. The log-likelihood is NaN where no maximum is found.
    """
    estimates = _start(stack)
    best_estimates, log_likelihoods, rows = (
        estimates.copy(),
        np.full(len(stack.values), np.nan),
        np.arange(len(stack.values)),
    )
    for _ in range(_MOST_STEPS):
        current, slopes, curvature = _derivatives(stack, estimates)
        is_finite = np.isfinite(curvature.sum(axis=(1, 2)))
        curvatures, axes = np.linalg.eigh(np.where(is_finite[:, None, None], curvature, 0))
        steps = np.einsum(
            "mij,mj->im", axes, np.einsum("mji,mj->mi", axes, slopes) / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
        )
        is_done = is_finite & (curvatures[:, 0] > 0) & ((slopes.T * steps).sum(axis=0) < _GAIN)
        best_estimates[:, rows[is_done]], log_likelihoods[rows[is_done]] = (
            _moved(estimates, steps)[:, is_done],
            current[is_done],
        )

        steps /= np.maximum(np.abs(steps).max(axis=0), 1)
        pending, has_risen = np.flatnonzero(is_finite & ~is_done), np.zeros(rows.size, bool)
        for halving in range(_MOST_HALVINGS):
            if not pending.size:
                break
            trial = _moved(estimates[:, pending], steps[:, pending] / 2**halving)
            rises = stack.take(pending).log_likelihood(trial[..., None])[:, 0] > current[pending]
            estimates[:, pending[rises]], has_risen[pending[rises]], pending = trial[:, rises], True, pending[~rises]
        if not has_risen.any():
            break
        stack, estimates, rows = stack.take(np.flatnonzero(has_risen)), estimates[:, has_risen], rows[has_risen]
    return best_estimates, log_likelihoods
