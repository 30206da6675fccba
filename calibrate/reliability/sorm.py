"""SORM: the surface is replaced by a paraboloid at the design point, whose curvatures κ scale FORM's p_f.

The factor is Π(1 + βκ)^(−1/2) by Breitung (1984). Hohenbichler and Rackwitz (1988) put φ(β) / Φ(−β) in place of β.
"""

from typing import Any

import numpy as np
from scipy import special

from ..probability.families import log_density
from ..probability.marginal import Array
from .points import DesignPoints
from .problem import Problem, dot

FORMULAS = ("breitung", "hohenbichler-rackwitz")
_LEAST_FACTOR = 0.02  # as 1 + βκ nears zero the asymptotic formulas grow without limit
_AT_ORIGIN = 1e-3  # a design point this near has no side to curve towards, and at a crossing no curvature either
_LEAST_REACH = 1  # the fitting points lie β to the side of the design point, but at least this far
_MOST_REACH = 3  # and at most this far, in standard deviations
_MOST_STEPS = 60  # of Newton's method, from the tangent plane to the surface


def _tangents(alpha: Array) -> Array:
    """Return an orthonormal basis across α, by a Householder reflection: (problems, variables, variables − 1)."""
    size, n = alpha.T.shape
    largest = np.abs(np.nan_to_num(alpha)).argmax(axis=0)
    mirror = alpha.T.copy()
    mirror[np.arange(size), largest] += np.sign(mirror[np.arange(size), largest])
    basis = np.eye(n) - 2 * mirror[:, :, None] * mirror[:, None, :] / (mirror**2).sum(axis=1)[:, None, None]
    others = np.arange(n - 1) + (np.arange(n - 1) >= largest[:, None])
    return np.take_along_axis(basis, others[:, None, :], axis=2)


def principal_curvatures(problem: Problem, points: DesignPoints) -> Array:
    """Return the principal curvatures from g's second derivatives, as (1, variables − 1, problems).

    They are positive where the failure region is convex, and NaN at a sharp corner.
    """
    basis = _tangents(points.alpha)
    matrix = basis.transpose(0, 2, 1) @ (problem.hessian(points.u) / points.steepness).transpose(2, 0, 1) @ basis
    known: Any = np.isfinite(matrix).all(axis=(1, 2))
    known[points.sharp_corners] = False
    return np.where(known, np.linalg.eigvalsh(np.where(known[:, None, None], matrix, 0)).T, np.nan)[None]


def fitted_curvatures(problem: Problem, points: DesignPoints) -> Array:
    """Return the curvatures of semi-parabolas through the surface, as (2, variables − 1, problems).

    There is one on each side of each axis of the tangent plane (Der Kiureghian, Lin and Hwang 1987). It is NaN where
    the surface is not found.
    """
    n, size = points.alpha.shape
    reach = np.clip(np.abs(points.beta), _LEAST_REACH, _MOST_REACH)
    across = _tangents(points.alpha).transpose(1, 2, 0) * reach
    rows = np.tile(np.arange(size), 2 * (n - 1))
    base = np.concatenate([across, -across], axis=1).reshape(n, -1)
    copies, outward, height = problem.take(rows), -points.alpha[:, rows], points.beta[rows]
    step = np.zeros(rows.size)
    for _ in range(_MOST_STEPS if rows.size else 0):
        value, gradient = copies.gradient(base + height * outward)
        step = np.clip(value / dot(gradient, outward), -1, 1)
        height = height - step
        if not np.any(np.abs(step) > problem.tolerance / 10):
            break
    height = np.where(np.abs(step) <= problem.tolerance, height, np.nan)
    return 2 * (height.reshape(2, n - 1, size) - points.beta) / reach**2


def sorm_beta(beta: Array, curvatures: Array, formula: str) -> Array:
    """Return the generalised β by one of the `FORMULAS`, or NaN where the formula does not apply.

    Where β is negative, the formula is applied to the safe region.
    """
    side, distance = np.where(beta < 0, -1.0, 1.0), np.abs(beta)
    log_tail = special.log_ndtr(-distance)
    lever = distance if formula == "breitung" else np.exp(log_density(distance) - log_tail)
    factors = 1 + lever * side * curvatures
    shares = np.where(factors > _LEAST_FACTOR, factors, np.nan) ** -0.5
    log_tail = log_tail + np.log(shares.mean(axis=0)).sum(axis=0)
    singular = (distance < _AT_ORIGIN) & (np.abs(curvatures) > 1 / _AT_ORIGIN).any(axis=(0, 1))
    return np.where(singular, beta, -side * special.ndtri_exp(np.where(log_tail < 0, log_tail, np.nan)))
