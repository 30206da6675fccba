"""A fractile of a function of random variables, repeatable and good to 0.1 %.

It is read off a fixed lattice of points in standard normal space. The lattice is shifted towards the tail that is
asked for, as in importance sampling, and turned so that its finest direction is the one in which the function varies.
"""

from functools import cache

import numpy as np
from scipy import special

from ..probability.lattice import lattice
from ..probability.marginal import Array
from .problem import Problem

_PILOT, _FEW_VARIABLES, _MANY_VARIABLES = 1 << 10, 1 << 15, 1 << 18  # points
_ELITE = 0.1  # of the pilot's points lead it farther into the tail at each step
_CONFIRMED = 0.9  # the cosine between two directions
_UNSHIFTED = 0.25  # of the points stay at the origin, since the tail may lie in several directions


@cache
def _normal_points(dimension: int, count: int) -> Array:
    return special.ndtri(np.clip(lattice(dimension, count), 0.5 / count, 1 - 0.5 / count))


def fractile(problem: Problem, p: float) -> float:
    """Of a batch of one. NaN if the function is undefined somewhere."""
    side, tail, n = (1.0 if p >= 0.5 else -1.0), min(p, 1 - p), problem.dimension
    centre = _along_the_slope(problem, side, _towards_tail(problem, side, tail))
    count = _FEW_VARIABLES if n <= 2 else _MANY_VARIABLES
    kept = int(_UNSHIFTED * count)
    u = _turned(np.hstack([_normal_points(n, kept), _normal_points(n, count - kept)]), centre)
    u[:, kept:] += centre[:, None]
    weights = 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * np.exp(centre @ u - centre @ centre / 2))
    return side * _exceeded(side * problem.one(0, count).value(u), weights, tail)


def _exceeded(values: Array, weights: Array, tail: float) -> float:
    """The value that is exceeded with this probability."""
    order = np.argsort(-values)
    above = (np.cumsum(weights[order]) - weights[order] / 2) / values.size
    return np.nan if np.isnan(values).any() else float(np.interp(tail, above, values[order]))


def _towards_tail(problem: Problem, side: float, tail: float) -> Array:
    """A point about on the fractile, in the direction of the tail's centre of gravity (cross-entropy steps)."""
    points, centre = _normal_points(problem.dimension, _PILOT), np.zeros(problem.dimension)
    for _ in range(12):
        u = points + centre[:, None]
        values, weights = side * problem.one(0, _PILOT).value(u), np.exp(centre @ centre / 2 - centre @ u)
        level, elite = _exceeded(values, weights, tail), np.quantile(values, 1 - _ELITE)
        if not np.any(beyond := values >= min(level, elite)):
            break
        centre = u[:, beyond] @ weights[beyond] / weights[beyond].sum()
        if level <= elite:
            break
    return centre * min(1, max(-special.ndtri(tail), 1e-3) / max(float(np.linalg.norm(centre)), 1e-12))


def _along_the_slope(problem: Problem, side: float, centre: Array) -> Array:
    """The pilot's direction is rough. Where the function's own slope confirms it, that is the finer one."""
    radius, point = np.linalg.norm(centre), centre
    for _ in range(8):
        slope = side * problem.gradient(point[:, None])[1][:, 0]
        point = (point + radius * slope / np.linalg.norm(slope)) / 2
    point = point * radius / np.linalg.norm(point)
    return point if point @ centre > _CONFIRMED * radius**2 else centre


def _turned(points: Array, direction: Array) -> Array:
    """Reflected, so that the first axis lies along `direction`."""
    mirror = direction.copy()
    mirror[0] += np.copysign(np.linalg.norm(direction), direction[0])
    return points - np.outer(mirror, mirror @ points) * (2 / (mirror @ mirror)) if mirror.any() else points
