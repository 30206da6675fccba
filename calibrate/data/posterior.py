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

POINTS, _ROUNDS = 6000, 3
_BANDS = 25  # of spread: the usual 200 draws then have eight in each
_TAIL_DOF = 3  # of the Student proposal: with few results, the posterior's tails are that heavy
_HEAVIEST = 1.0  # the GEV's shape, beyond which it has no mean
_NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Posterior:
    law: Law
    #: Of greatest likelihood.
    estimate: Array
    #: Centre, spread and any shape, as rows; and each point's cumulative weight.
    points: Array
    ladder: Array

    @classmethod
    def of(cls, fit: Maximum, observed: Observed, count: int = POINTS) -> "Posterior":
        start, t, stack = fit.estimate, _student_points(fit.estimate.size, count), Stack.of(fit.law, [observed])
        mean, root = np.zeros(start.size), 1.5 * np.eye(start.size) / observed.values.size**0.5
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                steps = mean[:, None] + root @ t
                spread = start[1] * np.exp(steps[1])
                # The centre's uncertainty grows with the spread, so it is drawn in units of that.
                points = np.array([start[0] + spread * steps[0], spread, *(start[2:, None] + steps[2:])])
                logs = _log_likelihoods(stack, points) + steps[1]
                logs += (_TAIL_DOF + start.size) / 2 * np.log1p((t * t).sum(axis=0) / _TAIL_DOF)
                weights = np.exp(logs - logs.max())
                mean = steps @ weights / weights.sum()
                root = np.linalg.cholesky(np.cov(steps, aweights=weights, ddof=0) + 1e-12 * np.eye(start.size))
        # In bands of spread, and by centre within each, so that even shares cover both evenly.
        order = np.argsort(points[1])
        band = (np.cumsum(weights[order]) / weights.sum() * _BANDS).astype(int)
        order = order[np.lexsort((steps[0, order], band))]
        return cls(fit.law, start, points[:, order], np.cumsum(weights[order]) / weights.sum())

    def at(self, shares: Array | float) -> Array:
        """The parameters that lie at these shares of the weight."""
        return self.points[:, np.minimum(self.ladder.searchsorted(shares), self.ladder.size - 1)]


@cache
def _student_points(dimension: int, count: int) -> Array:
    shares = np.clip(lattice(dimension + 1, count), 0.5 / count, 1 - 0.5 / count)
    return special.ndtri(shares[1:]) / np.sqrt(special.chdtri(_TAIL_DOF, shares[0]) / _TAIL_DOF)


def _log_likelihoods(stack: Stack, points: Array) -> Array:
    count = points.shape[1]
    parts = np.array_split(points, min(stack.values.size * count // _NUMBERS_AT_ONCE + 1, count), axis=1)
    total = np.concatenate([stack.log_likelihood(part[:, None])[0] for part in parts])
    return np.where(np.abs(points[2]) < _HEAVIEST, total, -np.inf) if stack.law.shapes else total
