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
_MOST_STEPS, _MOST_HALVINGS = 100, 30
_VALUES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Maximum:
    law: Law
    #: Centre, spread and any shape.
    estimate: Array
    log_likelihood: float

    @property
    def parameters(self) -> dict[str, float]:
        return {key: float(value) for key, value in self.law.parameters(*self.estimate).items()}


@dataclass(frozen=True, eq=False)
class Observed:
    """Sorted values, and lower bounds on further ones, each with how many it stands for."""

    values: Array
    bounds: Array
    counts: Array
    _maxima: dict[str, Maximum | None] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Array, is_censored: Array | None = None, tail: float | None = None) -> Observed:
        """With `tail`, values above that share of the sample count only as being above it."""
        is_censored = np.zeros(values.size, bool) if is_censored is None else is_censored
        order = np.lexsort((is_censored, values))
        values, is_censored = values[order], is_censored[order]
        if tail is not None:
            count = math.ceil(tail * values.size)
            values[count:], is_censored[count:] = values[count - 1], True
        return cls(values[~is_censored], *np.unique(values[is_censored], return_counts=True))

    def maximum(self, dist: str) -> Maximum | None:
        """None if the family cannot take the values, or no maximum was reached."""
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
        def padded(rows: list[Array], weights: Sequence[Any]) -> tuple[Array, Array]:
            found = np.zeros((2, len(rows), max(map(len, rows))))
            for i, (row, own) in enumerate(zip(rows, weights)):
                found[0, i], found[0, i, : row.size], found[1, i, : row.size] = samples[i].values[0], row, own
            return np.log(found[0]) if law.positive else found[0], found[1]

        values = padded([own.values for own in samples], [1] * len(samples))
        return cls(law, *values, *padded([own.bounds for own in samples], [own.counts for own in samples]))

    def take(self, rows: Array) -> Stack:
        return Stack(self.law, *(own[rows] for own in self[1:]))

    def log_likelihood(self, estimates: Array) -> Array:
        """From (parameters, samples, trials) to (samples, trials)."""
        centre, spread, *shape = estimates[..., None]
        density = self.law.density((self.values[:, None] - centre) / spread, spread, *shape)
        total = (density @ self.weights[..., None])[..., 0] - self.weights.sum(axis=1)[:, None] * np.log(estimates[1])
        if self.bounds.size:
            above = self.law.tails((self.bounds[:, None] - centre) / spread, spread, *shape)[1]
            total += (above @ self.counts[..., None])[..., 0]
        if self.law.positive:
            total -= (self.values * self.weights).sum(axis=1)[:, None]
        return np.where(np.isfinite(total), total, -np.inf)


def maximise_all(dist: str, samples: Sequence[Observed]) -> None:
    """Each sample keeps its result. Thousands of stations cost little more than one."""
    law, waiting = LAWS[dist], list[Observed]()
    for own in samples:
        if dist not in own._maxima:
            own._maxima[dist] = None
            is_spread = own.values.size > 1 and own.values[0] < own.values[-1]
            if is_spread and not (law.positive and min(own.values[0], own.bounds.min(initial=1)) <= 0):
                waiting.append(own)

    waiting.sort(key=lambda own: -own.values.size)
    while waiting:
        count = _VALUES_AT_ONCE // waiting[0].values.size + 1
        part, waiting = waiting[:count], waiting[count:]
        with np.errstate(all="ignore"):
            estimates, heights = _newton(Stack.of(law, part))
        for own, estimate, height in zip(part, estimates.T, heights.tolist()):
            own._maxima[dist] = None if math.isnan(height) else Maximum(law, estimate, height)


def _start(stack: Stack) -> Array:
    count = stack.weights.sum(axis=1)
    mean = (stack.values * stack.weights).sum(axis=1) / count
    sd = np.sqrt(((stack.values - mean[:, None]) ** 2 * stack.weights).sum(axis=1) / count)
    is_censored = stack.counts.any(axis=1)
    centre = np.where(
        is_censored, np.maximum(stack.values.max(axis=1), stack.bounds.max(axis=1, initial=-np.inf)), mean
    )
    spread = np.where(is_censored, sd + centre - mean, sd)
    # A far value must not overflow the likelihood of a family with a thin tail.
    spread = np.maximum(spread, np.ptp(stack.values, axis=1) / 20)
    return np.array([centre, spread, *[0 * mean] * stack.law.shapes])


def _moved(estimates: Array, steps: Array) -> Array:
    """The centre moves in units of the spread, and the spread by its logarithm."""
    centre, spread, *shape = estimates
    return np.array([centre + spread * steps[0], spread * np.exp(steps[1]), *(a + b for a, b in zip(shape, steps[2:]))])


@cache
def _stencil(size: int) -> Array:
    """The centre; a step along each axis and each diagonal; and the same steps backwards."""
    i, j = np.triu_indices(size, 1)
    forwards = np.hstack([np.eye(size), np.eye(size)[:, i] + np.eye(size)[:, j]])
    return _STEP * np.hstack([np.zeros((size, 1)), forwards, -forwards])[:, None]


def _derivatives(stack: Stack, estimates: Array) -> tuple[Array, Array, Array]:
    """The log-likelihood, its slopes and the negative of its curvature, with the samples first."""
    size = len(estimates)
    heights = stack.log_likelihood(_moved(estimates[..., None], _stencil(size)))
    here, (up, down) = heights[:, :1], np.split(heights[:, 1:], 2, axis=1)
    bends, (i, j) = (2 * here - up - down) / _STEP**2, np.triu_indices(size, 1)
    curvature = bends[:, :size, None] * np.eye(size)
    curvature[:, i, j] = curvature[:, j, i] = (bends[:, size:] - bends[:, i] - bends[:, j]) / 2
    return here[:, 0], (up - down)[:, :size] / (2 * _STEP), curvature


def _newton(stack: Stack) -> tuple[Array, Array]:
    """Where the likelihood curves upwards, the step is turned uphill. The height is NaN where no maximum is found."""
    estimates = _start(stack)
    found, heights, rows = estimates.copy(), np.full(len(stack.values), np.nan), np.arange(len(stack.values))
    for _ in range(_MOST_STEPS):
        here, slopes, curvature = _derivatives(stack, estimates)
        is_sound = np.isfinite(curvature.sum(axis=(1, 2)))
        bends, axes = np.linalg.eigh(np.where(is_sound[:, None, None], curvature, 0))
        steps = np.einsum("mij,mj->im", axes, np.einsum("mji,mj->mi", axes, slopes) / np.maximum(np.abs(bends), 1e-9))
        is_done = is_sound & (bends[:, 0] > 0) & ((slopes.T * steps).sum(axis=0) < _GAIN)
        found[:, rows[is_done]], heights[rows[is_done]] = _moved(estimates, steps)[:, is_done], here[is_done]

        steps /= np.maximum(np.abs(steps).max(axis=0), 1)
        trying, has_risen = np.flatnonzero(is_sound & ~is_done), np.zeros(rows.size, bool)
        for halving in range(_MOST_HALVINGS):
            if not trying.size:
                break
            trial = _moved(estimates[:, trying], steps[:, trying] / 2**halving)
            rises = stack.take(trying).log_likelihood(trial[..., None])[:, 0] > here[trying]
            estimates[:, trying[rises]], has_risen[trying[rises]], trying = trial[:, rises], True, trying[~rises]
        if not has_risen.any():
            break
        stack, estimates, rows = stack.take(np.flatnonzero(has_risen)), estimates[:, has_risen], rows[has_risen]
    return found, heights
