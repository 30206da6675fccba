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
_MOST_STEPS = 200  # damped steps converge slowly
_STALLED = 1e-3  # steps that are damped to this share have failed to settle
_SHRINKING = 0.8  # a step that is longer than this share of the last one is damped
_DAMPING = 0.7  # the factor by which it is damped
_RECOVERY = 1.1  # the factor by which damped steps grow again while they shrink
_LONGEST_STEP = 4  # in standard deviations


def joint_point(fails: Surface, hold: Sequence[Surface], start: Array, tolerance: float) -> Array:
    """Return the likeliest point at which `fails` is negative and none of `hold` is, or NaN where it is not found."""

    def next_point(u: Array) -> Array:
        beta, alpha = map(np.array, zip(*(_tangent_plane(surface, u) for surface in [fails, *hold])))
        signs = np.array([1] + [-1] * len(hold))[:, None]
        usable = np.isfinite(beta)  # a flat surface, such as a survival that is certain, constrains nothing
        normals = np.where(usable[:, None], alpha * signs[:, None], 0)
        return -np.einsum("km,kim->im", least_distance(normals, np.where(usable, signs * beta, -1)), normals)

    return _fixed_point(next_point, start, tolerance)


def joint_planes(fails: Surface, hold: Sequence[Surface], start: Array, tolerance: float) -> tuple[Array, Array]:
    """Return β and α of each surface, linearised next to their joint point, or NaN where that is not found.

    The surface `fails` comes first.
    """
    centre = joint_point(fails, hold, start, tolerance)
    planes = [_tangent_plane(surface, _nearest_on_surface(surface, centre, tolerance)) for surface in [fails, *hold]]
    return np.array([beta for beta, _ in planes]), np.array([alpha for _, alpha in planes])


def _tangent_plane(surface: Surface, u: Array) -> tuple[Array, Array]:
    """Return β and α of the surface linearised at u, which is the plane β + α·u = 0."""
    value, gradient = surface(np.nan_to_num(u))
    steepness = length(gradient)
    return (value - dot(gradient, u)) / steepness, gradient / steepness


def _nearest_on_surface(surface: Surface, centre: Array, tolerance: float) -> Array:
    """Return the point of the surface that is nearest to `centre`."""

    def projected(u: Array) -> Array:
        beta, alpha = _tangent_plane(surface, u)
        return centre - alpha * (beta + dot(alpha, centre))

    return _fixed_point(projected, centre, tolerance)


def _fixed_point(improve: Callable[[Array], Array], u: Array, tolerance: float) -> Array:
    """Repeat u ← improve(u) until the step is short, and return u. It is NaN where the steps never settle.

    Steps that do not shrink are damped.
    """
    damping, last_length = np.ones(u.shape[1]), np.full(u.shape[1], np.inf)
    for _ in range(_MOST_STEPS):
        step = improve(u) - u
        step_length = length(step)
        if not np.any((step_length > tolerance) & (damping > _STALLED)):
            break
        damping, last_length = (
            np.where(step_length > _SHRINKING * last_length, damping * _DAMPING, np.minimum(_RECOVERY * damping, 1)),
            step_length,
        )
        u = u + step * np.where(step_length > tolerance, damping * np.minimum(1, _LONGEST_STEP / step_length), 0)
        u[:, length(u) > FAR] = np.nan
    return np.where(step_length <= tolerance, u + step, np.nan)
