"""Design points that are only good enough to aim lines at, for many kinked problems at once.

Settling on a kink exactly, and proving that no point is nearer, takes a hundred times as long as a smooth search. Lines
need neither: they measure the true probability along any direction that is about right. So HL-RF steps are taken from
several starts, and are damped where they zigzag.
"""

import numpy as np

from ..probability.marginal import Array
from .points import DesignPoints, Verdict
from .problem import Problem, dot, length

_RADIUS = 4.0  # of the starts on the axes, which is about a usual β
_LONGEST_STEP = 1.5  # in standard deviations
_SHORTEST_STEP = 1e-3  # a search ends with a step this short
_MOST_STEPS = 30  # of HL-RF
_ALONG_THE_RAY = 6  # Newton steps that then lead onto the surface
_ON_THE_SURFACE = 1e-3  # in standard deviations
_FARTHER = 2.0  # lines are not aimed at a point that lies this much farther out than the nearest
_PARALLEL = 0.97  # the cosine above which two points are one
_LEAST_DISTANCE = 1e-6  # a point nearer to the origin gives no direction
_RECOVERY = 1.2  # the factor by which damped steps grow again
_WORTH_DROPPING = 0.7  # finished problems are dropped once the others are fewer than this share of the batch


def rough_points(problem: Problem, start: Array | None, *, with_rivals: bool) -> tuple[DesignPoints, dict[int, Array]]:
    """Return rough design points, and the further design points of each problem that has any.

    A problem stays unsolved if no start leads to the surface. With `with_rivals`, a search also starts from the adverse
    end of every axis.
    """
    n, size = problem.dimension, problem.size
    with np.errstate(all="ignore"):
        centre, slope = problem.gradient(problem.origin())
        side = np.where(centre < 0, -1.0, 1.0)
        starts = [problem.origin() if start is None else np.nan_to_num(start)]
        if with_rivals:
            starts += [np.eye(n)[:, [i]] * np.where(side * slope[i] > 0, -_RADIUS, _RADIUS) for i in range(n)]
        arrivals = [_onto_the_surface(problem, _damped_hlrf(problem, start_point), side) for start_point in starts]
    u, steepness = (np.array(by_start) for by_start in zip(*arrivals))

    distance = np.nan_to_num(np.sqrt((u**2).sum(axis=1)), nan=np.inf)
    order, columns = distance.argsort(axis=0, kind="stable"), np.arange(size)
    u, distance = np.take_along_axis(u, order[:, None], 0), np.take_along_axis(distance, order, 0)
    points, rows = (
        DesignPoints.unsolved(n, size),
        np.flatnonzero(np.isfinite(distance[0]) & (distance[0] > _LEAST_DISTANCE)),
    )
    points.beta[rows], points.alpha[:, rows] = (side * distance[0])[rows], (-side * u[0] / distance[0])[:, rows]
    points.steepness[rows], points.verdict[rows] = steepness[order[0], columns][rows], Verdict.CONVERGED
    return points, _rivals(u, distance)


def _damped_hlrf(problem: Problem, start: Array) -> Array:
    """Return the points that HL-RF steps from `start` lead to. The steps are halved whenever they turn back."""
    end_points = start.copy()
    u, rows, damping, last_step = start, np.arange(problem.size), np.ones(problem.size), np.zeros(start.shape)
    for _ in range(_MOST_STEPS):
        value, gradient = problem.gradient(u)
        step = gradient * ((dot(gradient, u) - value) / dot(gradient, gradient)) - u
        damping = np.where(dot(step, last_step) < 0, damping / 2, np.minimum(_RECOVERY * damping, 1))
        last_step = step * np.minimum(damping, _LONGEST_STEP / length(step))
        end_points[:, rows] = u = u + np.where(step == 0, 0, last_step)

        keep = np.flatnonzero(length(last_step) > _SHORTEST_STEP)
        if not keep.size:
            break
        if keep.size < _WORTH_DROPPING * rows.size:
            problem, rows, damping, u, last_step = (
                problem.take(keep),
                rows[keep],
                damping[keep],
                u[:, keep],
                last_step[:, keep],
            )
    return end_points


def _onto_the_surface(problem: Problem, u: Array, side: Array) -> tuple[Array, Array]:
    """Move u onto the surface by Newton's method along the ray from the origin.

    Return the point, or NaN, and how steeply `side` · G falls along the ray.
    """
    ray, distance = u / length(u), length(u)
    for _ in range(_ALONG_THE_RAY):
        value, gradient = problem.gradient(ray * distance)
        falling = -side * dot(gradient, ray)
        step = np.clip(side * value / falling, -_LONGEST_STEP, _LONGEST_STEP)
        distance = distance + step
        if not np.any(np.abs(step) > _ON_THE_SURFACE / 10):
            break
    is_found = (np.abs(step) < _ON_THE_SURFACE) & (falling > 0) & (distance > 0)
    return np.where(is_found, ray * distance, np.nan), falling


def _rivals(u: Array, distance: Array) -> dict[int, Array]:
    """Return, by problem, the further points that are near enough to matter and lie in directions of their own.

    `u` holds each problem's points, the nearest first, as (points, variables, problems).
    """
    with np.errstate(all="ignore"):
        rays = u / distance[:, None]
    is_rival = np.isfinite(distance) & (distance < distance[0] + _FARTHER)
    for k in range(1, len(u)):
        is_rival[k] &= ~(is_rival[:k] & ((rays[:k] * rays[k]).sum(axis=1) > _PARALLEL)).any(axis=0)
    is_rival[0] = False
    return {row: u[is_rival[:, row], :, row].T for row in np.flatnonzero(is_rival.any(axis=0)).tolist()}
