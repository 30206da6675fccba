"""Design points that are only good enough to aim lines at, for many kinked problems at once.

Settling on a kink exactly, and proving that no point is nearer, takes a hundred times as long as a smooth search. Lines
need neither: they measure the true probability along any direction that is about right. So HL-RF steps are taken from
several starts, and are damped where they zigzag.
"""

import numpy as np

from ..probability.marginal import Array
from .points import DesignPoints, Verdict
from .problem import Problem, dot, length

_RADIUS = 4.0  # of the starts on the axes
_LONGEST_STEP, _SHORTEST_STEP = 1.5, 1e-3  # in standard deviations
_MOST_STEPS, _ALONG_THE_RAY = 30, 6
_ON_THE_SURFACE = 1e-3  # in standard deviations
_FARTHER = 2.0  # than the nearest point: lines are not aimed at one beyond that
_PARALLEL = 0.97  # the cosine above which two points are one


def rough_points(problem: Problem, start: Array | None, *, with_rivals: bool) -> tuple[DesignPoints, dict[int, Array]]:
    """Unsolved where no start leads to the surface. Rivals are looked for from the adverse end of every axis."""
    n, size = problem.dimension, problem.size
    with np.errstate(all="ignore"):
        centre, slope = problem.gradient(problem.origin())
        side = np.where(centre < 0, -1.0, 1.0)
        starts = [problem.origin() if start is None else np.nan_to_num(start)]
        if with_rivals:
            starts += [np.eye(n)[:, [i]] * np.where(side * slope[i] > 0, -_RADIUS, _RADIUS) for i in range(n)]
        ends = [_onto_the_surface(problem, _damped(problem, own), side) for own in starts]
    u, steepness = (np.array(own) for own in zip(*ends))

    distance = np.nan_to_num(np.sqrt((u**2).sum(axis=1)), nan=np.inf)
    order, columns = distance.argsort(axis=0, kind="stable"), np.arange(size)
    u, distance = np.take_along_axis(u, order[:, None], 0), np.take_along_axis(distance, order, 0)
    points, rows = DesignPoints.unsolved(n, size), np.flatnonzero(np.isfinite(distance[0]) & (distance[0] > 1e-6))
    points.beta[rows], points.alpha[:, rows] = (side * distance[0])[rows], (-side * u[0] / distance[0])[:, rows]
    points.steepness[rows], points.verdict[rows] = steepness[order[0], columns][rows], Verdict.CONVERGED
    return points, _rivals(u, distance)


def _damped(problem: Problem, start: Array) -> Array:
    found = start.copy()
    u, rows, share, last = start, np.arange(problem.size), np.ones(problem.size), np.zeros(start.shape)
    for _ in range(_MOST_STEPS):
        value, gradient = problem.gradient(u)
        step = gradient * ((dot(gradient, u) - value) / dot(gradient, gradient)) - u
        share = np.where(dot(step, last) < 0, share / 2, np.minimum(1.2 * share, 1))
        last = step * np.minimum(share, _LONGEST_STEP / length(step))
        found[:, rows] = u = u + np.where(step == 0, 0, last)

        keep = np.flatnonzero(length(last) > _SHORTEST_STEP)
        if not keep.size:
            break
        if keep.size < 0.7 * rows.size:
            problem, rows, share, u, last = problem.take(keep), rows[keep], share[keep], u[:, keep], last[:, keep]
    return found


def _onto_the_surface(problem: Problem, u: Array, side: Array) -> tuple[Array, Array]:
    """Newton's method along the ray from the origin. Returns the point, or NaN, and G's slope along the ray."""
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
    """`u` holds each problem's points, the nearest first, as (points, variables, problems)."""
    with np.errstate(all="ignore"):
        rays = u / distance[:, None]
    is_rival = np.isfinite(distance) & (distance < distance[0] + _FARTHER)
    for k in range(1, len(u)):
        is_rival[k] &= ~(is_rival[:k] & ((rays[:k] * rays[k]).sum(axis=1) > _PARALLEL)).any(axis=0)
    is_rival[0] = False
    return {row: u[is_rival[:, row], :, row].T for row in np.flatnonzero(is_rival.any(axis=0)).tolist()}
