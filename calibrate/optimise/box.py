"""The minimum of a convex quadratic in a box, for many small problems at once.

A primal–dual active-set method (Hintermüller, Ito and Kunisch 2002): hold some variables at their bounds, solve for
the rest, and revise which are held. A few rounds settle it, and mostly the first.
"""

import numpy as np

from .objectives import Array

_MOST_ROUNDS = 8  # the method can cycle, and the caller then falls back on a slower one
_SINGULAR = 1e-10  # the determinant of the Hessian scaled to a unit diagonal, below which its solution is noise
_TINY = 1e-300  # keeps a divisor from being zero


def box_steps(hessian: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Return the step d that minimises gradient·d + ½ d·hessian·d between `low` and `high`, for each problem.

    The problems lie along the first axis of every array. A problem's step is NaN if its Hessian is nearly singular, or
    if the method does not settle.
    """
    diagonal = np.diagonal(hessian, axis1=1, axis2=2)
    with np.errstate(divide="ignore", invalid="ignore"):  # with many factors, the determinant itself underflows
        sign, log_determinant = np.linalg.slogdet(hessian)
        is_regular = (sign > 0) & (log_determinant > np.log(_SINGULAR) + np.log(diagonal).sum(axis=1))
    identity, may_move = np.eye(gradient.shape[1]), is_regular[:, None] & (low < high)
    free, held = may_move, np.where(low < high, 0, low)
    for _ in range(_MOST_ROUNDS):
        matrix, right_side = np.where(free[:, :, None], hessian, identity), np.where(free, -gradient, held)
        d = np.linalg.solve(matrix, right_side[:, :, None])[:, :, 0]
        held_gradient = np.where(free, 0, gradient + (hessian @ d[:, :, None])[:, :, 0])
        trial = np.where(free, d, held) - held_gradient / np.maximum(diagonal, _TINY)
        inside = (trial >= low) & (trial <= high) & may_move
        bounded = np.minimum(np.maximum(trial, low), high)
        settled = ((inside == free) & (free | (bounded == held))).all(axis=1)
        if (settled | ~is_regular).all():
            break
        free, held = inside, bounded
    return np.where((settled & is_regular)[:, None], bounded, np.nan)
