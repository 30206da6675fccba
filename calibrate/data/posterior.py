"""How uncertain a fitted distribution's parameters are.

The posterior is taken under a prior that is flat in the centre and in the logarithm of the spread. For a family of
location and scale, or the exponential of one, its intervals cover exactly as often as they claim, however few the
results (Lawless 1973). A bootstrap's do not. It is held as weighted points, from importance sampling.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..probability.lattice import lattice
from ..probability.marginal import Array
from .likelihood import Law, Maximum

_POINTS, _ROUNDS = 6000, 3
_BANDS = 25  # of spread: the usual 200 draws then have eight in each
_TAIL_DOF = 3  # of the Student proposal: with few results, the posterior's tails are that heavy
_HEAVIEST = 1.0  # the GEV's shape, beyond which it has no mean
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Posterior:
    law: Law
    #: Of greatest likelihood.
    estimate: Array
    #: Centre, spread and any shape, as rows; and each point's cumulative weight.
    points: Array
    ladder: Array

    @classmethod
    def of(cls, fit: Maximum, values: Array, above: int = 0) -> "Posterior":
        """`values` are sorted, and so many more lie `above` them."""
        start, t = fit.estimate, _student_points(fit.estimate.size)
        mean, root = np.zeros(start.size), 1.5 * np.eye(start.size) / values.size**0.5
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                steps = mean[:, None] + root @ t
                spread = start[1] * np.exp(steps[1])
                # The centre's uncertainty grows with the spread, so it is drawn in units of that.
                points = np.array([start[0] + spread * steps[0], spread, *(start[2:, None] + steps[2:])])
                logs = _log_likelihoods(fit.law, points, values, above) + steps[1]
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
        return self.points[:, np.minimum(self.ladder.searchsorted(shares), _POINTS - 1)]


def _student_points(dimension: int) -> Array:
    shares = np.clip(lattice(dimension + 1, _POINTS), 0.5 / _POINTS, 1 - 0.5 / _POINTS)
    return special.ndtri(shares[1:]) / np.sqrt(special.chdtri(_TAIL_DOF, shares[0]) / _TAIL_DOF)


def _log_likelihoods(law: Law, points: Array, values: Array, above: int) -> Array:
    arguments, total = law.arguments(*points), np.zeros(points.shape[1])
    for part in np.array_split(values, values.size * _POINTS // _NUMBERS_AT_ONCE + 1):
        total += law.scipy.logpdf(part[:, None], *arguments).sum(axis=0)
    if above:
        total += above * law.scipy.logsf(values[-1], *arguments)
    if law.shapes:
        total[~(np.abs(points[2]) < _HEAVIEST)] = -np.inf
    return np.where(np.isfinite(total), total, -np.inf)
