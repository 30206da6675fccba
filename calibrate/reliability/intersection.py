"""Tangent planes for an intersection of events (Hohenbichler, Gollwitzer, Kruse and Rackwitz 1987).

An event's own design point may lie far from where the intersection is likeliest: a structure that has carried a proof
load fails by a high load, no longer by a low resistance. So each surface is linearised at its point nearest to the
joint design point.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..probability.marginal import Array
from .cells import least_distance
from .hlrf import FAR
from .problem import dot, length

#: A function's value and gradient at points in standard normal space.
Surface = Callable[[Array], tuple[Array, Array]]
_MOST_STEPS = 200


def joint_point(fails: Surface, hold: Sequence[Surface], start: Array, tolerance: float) -> Array:
    """The likeliest point at which `fails` is negative and none of `hold` is. NaN where it is not found."""

    def towards_it(u: Array) -> Array:
        beta, alpha = map(np.array, zip(*(_plane(surface, u) for surface in [fails, *hold])))
        signs = np.array([1] + [-1] * len(hold))[:, None]
        usable = np.isfinite(beta)  # a flat surface, such as a survival that is certain, constrains nothing
        normals = np.where(usable[:, None], alpha * signs[:, None], 0)
        return -np.einsum("km,kim->im", least_distance(normals, np.where(usable, signs * beta, -1)), normals)

    return _settled(towards_it, start, tolerance)


def joint_planes(fails: Surface, hold: Sequence[Surface], start: Array, tolerance: float) -> tuple[Array, Array]:
    """β and α of each surface, next to their joint point. NaN where not found."""
    centre = joint_point(fails, hold, start, tolerance)
    planes = [_plane(surface, _nearest(surface, centre, tolerance)) for surface in [fails, *hold]]
    return np.array([beta for beta, _ in planes]), np.array([alpha for _, alpha in planes])


def _plane(surface: Surface, u: Array) -> tuple[Array, Array]:
    """The surface, linearised at u, is β + α·u = 0."""
    value, gradient = surface(np.nan_to_num(u))
    steepness = length(gradient)
    return (value - dot(gradient, u)) / steepness, gradient / steepness


def _nearest(surface: Surface, centre: Array, tolerance: float) -> Array:
    def projected(u: Array) -> Array:
        beta, alpha = _plane(surface, u)
        return centre - alpha * (beta + dot(alpha, centre))

    return _settled(projected, centre, tolerance)


def _settled(improved: Callable[[Array], Array], u: Array, tolerance: float) -> Array:
    """Repeat a step until it is short, damping it where it does not shrink. NaN where it never settles."""
    share, last = np.ones(u.shape[1]), np.full(u.shape[1], np.inf)
    for _ in range(_MOST_STEPS):
        step = improved(u) - u
        size = length(step)
        if not np.any((size > tolerance) & (share > 1e-3)):
            break
        share, last = np.where(size > 0.8 * last, share * 0.7, np.minimum(1.1 * share, 1)), size
        u = u + step * np.where(size > tolerance, share * np.minimum(1, 4 / size), 0)
        u[:, length(u) > FAR] = np.nan
    return np.where(size <= tolerance, u + step, np.nan)
