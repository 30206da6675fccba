"""The minimum of a convex quadratic in a box, for many small problems at once.

A primal–dual active-set method (Hintermüller, Ito and Kunisch 2002): hold some variables at their bounds, solve for
the rest, and revise which are held. A few rounds settle it, and mostly the first.
"""

import numpy as np

from .objectives import Array

_MOST_ROUNDS = 8
_SINGULAR = 1e-10  # the determinant of the Hessian scaled to a unit diagonal, below which its solution is noise


def box_steps(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Minimises gradient·d + ½ d·hessian·d, with the problems along the first axis. NaN where that does not settle."""
    diagonal = np.diagonal(hessian, axis1=1, axis2=2)
    with np.errstate(divide="ignore", invalid="ignore"):  # with many factors, the determinant itself underflows
        sign, log_determinant = np.linalg.slogdet(hessian)
        sound = (sign > 0) & (log_determinant > np.log(_SINGULAR) + np.log(diagonal).sum(axis=1))
    identity, may_move = np.eye(gradient.shape[1]), sound[:, None] & (low < high)
    free, held = may_move, np.where(low < high, 0, low)
    for _ in range(_MOST_ROUNDS):
        matrix, wanted = np.where(free[:, :, None], hessian, identity), np.where(free, -gradient, held)
        d = np.linalg.solve(matrix, wanted[:, :, None])[:, :, 0]
        pull = np.where(free, 0, gradient + (hessian @ d[:, :, None])[:, :, 0])
        trial = np.where(free, d, held) - pull / np.maximum(diagonal, 1e-300)
        inside = (trial >= low) & (trial <= high) & may_move
        bounded = np.minimum(np.maximum(trial, low), high)
        settled = ((inside == free) & (free | (bounded == held))).all(axis=1)
        if (settled | ~sound).all():
            break
        free, held = inside, bounded
    return np.where((settled & sound)[:, None], bounded, np.nan)
