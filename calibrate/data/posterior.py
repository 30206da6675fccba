"""How uncertain a fitted distribution's parameters are.

The posterior is taken under a prior that is flat in the centre and in the logarithm of the spread. For a family of
location and scale, or the exponential of one, its intervals cover exactly as often as they claim, however few the
results (Lawless 1973). A bootstrap's do not. It is held as weighted points, from importance sampling.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from ..probability.lattice import lattice
from ..probability.marginal import Array
from .laws import Law
from .likelihood import Maximum, Observed, Stack

#: The number of weighted points, and the rounds in which the proposal is adapted to the posterior.
POINTS, _ROUNDS = 6000, 3
_BANDS = 25  # of spread: the usual 200 draws then have eight in each
_TAIL_DOF = 3  # of the Student proposal: with few results, the posterior's tails are that heavy
_HEAVIEST = 1.0  # the GEV's shape, beyond which it has no mean
_NUMBERS_AT_ONCE = 100_000  # values times points in one evaluation, which bounds the memory
#: The first proposal has this many times the standard error 1 / √n, so that it covers the posterior.
_FIRST_WIDTH = 1.5
#: This variance is added so that the proposal's covariance stays positive definite.
_JITTER = 1e-12


@dataclass(frozen=True)
class Posterior:
    """The posterior of one family's parameters, as weighted points."""

    law: Law
    #: The estimate of greatest likelihood.
    estimate: Array
    #: Centre, spread and any shape, as rows; and each point's cumulative weight.
    points: Array
    ladder: Array

    @classmethod
    def of(cls, fit: Maximum, observed: Observed, count: int = POINTS) -> "Posterior":
        """Return the posterior round a fit, as `count` points."""
        start, t, stack = fit.estimate, _student_points(fit.estimate.size, count), Stack.of(fit.law, [observed])
        mean, cholesky_factor = np.zeros(start.size), _FIRST_WIDTH * np.eye(start.size) / observed.values.size**0.5
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                steps = mean[:, None] + cholesky_factor @ t
                spread = start[1] * np.exp(steps[1])
                # The centre's uncertainty grows with the spread, so it is drawn in units of that.
                points = np.array([start[0] + spread * steps[0], spread, *(start[2:, None] + steps[2:])])
                log_weights = _log_likelihoods(stack, points) + steps[1]
                log_weights += (_TAIL_DOF + start.size) / 2 * np.log1p((t * t).sum(axis=0) / _TAIL_DOF)
                weights = np.exp(log_weights - log_weights.max())
                mean = steps @ weights / weights.sum()
                cholesky_factor = np.linalg.cholesky(
                    np.cov(steps, aweights=weights, ddof=0) + _JITTER * np.eye(start.size)
                )
        # In bands of spread, and by centre within each, so that even shares cover both evenly.
        order = np.argsort(points[1])
        band = (np.cumsum(weights[order]) / weights.sum() * _BANDS).astype(int)
        order = order[np.lexsort((steps[0, order], band))]
        return cls(fit.law, start, points[:, order], np.cumsum(weights[order]) / weights.sum())

    def at(self, shares: Array | float) -> Array:
        """Return the estimates at these probabilities of the cumulative weight, as (parameters, shares)."""
        return self.points[:, np.minimum(self.ladder.searchsorted(shares), self.ladder.size - 1)]


@cache
def _student_points(dimension: int, count: int) -> Array:
    """Return evenly spread points of a multivariate Student distribution, as (dimension, count)."""
    shares = np.clip(lattice(dimension + 1, count), 0.5 / count, 1 - 0.5 / count)
    return special.ndtri(shares[1:]) / np.sqrt(special.chdtri(_TAIL_DOF, shares[0]) / _TAIL_DOF)


def _log_likelihoods(stack: Stack, points: Array) -> Array:
    """Return one sample's log-likelihood at each point. It is −∞ where the shape is too large for a mean."""
    count = points.shape[1]
    parts = np.array_split(points, min(stack.values.size * count // _NUMBERS_AT_ONCE + 1, count), axis=1)
    total = np.concatenate([stack.log_likelihood(part[:, None])[0] for part in parts])
    return np.where(np.abs(points[2]) < _HEAVIEST, total, -np.inf) if stack.law.shapes else total
