"""Rosen's gradient projection with Armijo steps, as in Agrawal and Bhattacharya (2010), Eq. 20–23."""

import numpy as np

from ..probability.marginal import Array
from .hlrf import FAR
from .points import DesignPoints
from .problem import Problem, columns, dot, length

_EPSILON = 0.2  # Armijo's rule: the share of the fall that the slope promises which a step must give
_ETA = 2.0  # the factor by which a step grows after a success, and shrinks after a failure
_FIRST_NEWTON_STEPS = 60  # from the start, which may be far from the surface
_LATER_NEWTON_STEPS = 12  # from a point on a tangent plane
_MOST_STEPS = 600  # the method converges only linearly
_LEAST_FACTOR = 1e-6  # a search whose steps have shrunk by this factor is stuck
_MOST_FACTOR = 16  # on the length of a step
_ON_THE_SURFACE = 1e-3  # of the squared tolerance, which is about the fall in ‖u‖² that Armijo's rule must still see
_LONGEST_STEP = 4  # in standard deviations, or the distance from the origin if that is more


def gradient_projection(problem: Problem, u: Array) -> DesignPoints:
    """Return the design points, found from the start `u` by gradient projection.

    Every iterate lies on G = 0, and each step goes down the slope of ‖u‖² within the tangent plane.
    """
    points = DesignPoints.unsolved(*u.shape)
    rows = np.arange(problem.size)
    u, value, gradient = _onto_surface(problem, u, _FIRST_NEWTON_STEPS)
    step_factor = np.ones(problem.size)
    for _ in range(_MOST_STEPS):
        direction = gradient * (dot(gradient, u) / dot(gradient, gradient)) - u
        size = length(direction)
        done = size <= problem.tolerance
        points.accept(rows[done], u[:, done], value[done], gradient[:, done])
        keep = np.flatnonzero(~done & np.isfinite(size) & (step_factor > _LEAST_FACTOR))
        if not keep.size:
            break
        problem = problem.take(keep)
        rows, step_factor, size, u, value, gradient, direction = columns(
            keep, rows, step_factor, size, u, value, gradient, direction
        )
        trial, trial_value, trial_gradient = _onto_surface(problem, u + step_factor * direction, _LATER_NEWTON_STEPS)
        is_accepted = dot(trial, trial) <= dot(u, u) - 2 * _EPSILON * step_factor * size**2
        u, value = np.where(is_accepted, trial, u), np.where(is_accepted, trial_value, value)
        gradient = np.where(is_accepted, trial_gradient, gradient)
        step_factor = np.where(is_accepted, np.minimum(step_factor * _ETA, _MOST_FACTOR), step_factor / _ETA)
    return points


def _onto_surface(problem: Problem, u: Array, iterations: int) -> tuple[Array, Array, Array]:
    """Move u onto G = 0 by Newton steps along the gradient, which are halved where they do not help.

    Return the point, with G and its gradient there. The point is NaN if the surface is not reached.
    """
    value, gradient = problem.gradient(u)
    step_factor = np.ones(problem.size)
    for _ in range(iterations):
        gap = value / length(gradient)
        if not np.any(np.abs(gap) > _ON_THE_SURFACE * problem.tolerance**2):
            break
        reach = np.maximum(_LONGEST_STEP, length(u))
        trial = u - step_factor * np.clip(gap, -reach, reach) * gradient / length(gradient)
        trial_value, trial_gradient = problem.gradient(trial)
        is_accepted = (
            (np.abs(trial_value) < np.abs(value)) & np.isfinite(length(trial_gradient)) & (length(trial) < FAR)
        )
        u, value = np.where(is_accepted, trial, u), np.where(is_accepted, trial_value, value)
        gradient, step_factor = (
            np.where(is_accepted, trial_gradient, gradient),
            np.where(is_accepted, 1, step_factor / 2),
        )
    return np.where(np.abs(value) <= problem.tolerance * length(gradient), u, np.nan), value, gradient
