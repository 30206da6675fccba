"""A fractile of a function of random variables, repeatable and good to 0.1 %.

It is read off a fixed lattice of points in standard normal space. The lattice is shifted towards the tail that is
asked for, as in importance sampling, and turned so that its finest direction is the one in which the function varies.

A load that is rarely there would get few of the points. So a function with regimes has a lattice for each, and their
probabilities are added.
"""

from bisect import bisect_left
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from ..probability.lattice import lattice
from ..probability.marginal import Array
from .problem import Problem

_PILOT = 1 << 10  # points that find the direction of the tail
_FEW_VARIABLES = 1 << 15  # points of the lattice, for one or two variables
_MANY_VARIABLES = 1 << 18  # and for more
_ELITE = 0.1  # of the pilot's points lead it farther into the tail at each step
_CONFIRMED = 0.9  # the cosine above which the function's slope confirms the pilot's direction
_UNSHIFTED = 0.25  # of the points stay at the origin, since the tail may lie in several directions
_ROUNDS = 3  # of finding the fractile, and then aiming each regime's lattice at it
_REMOTE = 1e-12  # a regime's lattice is aimed no farther into a tail than this
_HALVINGS = 60  # of an interval: down to rounding
_GRID_END = 9  # in standard deviations; the probability beyond is below rounding
_GRID_POINTS = 3601  # they lie 0.005 standard deviations apart
_MOST_PILOT_STEPS = 12  # each goes about ten times farther into the tail
_LEAST_RADIUS = 1e-3  # even at the median, the point must show a direction
_SLOPE_STEPS = 8  # each turns the point half the way to the slope's direction


@cache
def _normal_points(dimension: int, count: int) -> Array:
    """Return the points of a fixed lattice in standard normal space, as (dimension, count)."""
    return special.ndtri(np.clip(lattice(dimension, count), 0.5 / count, 1 - 0.5 / count))


def fractile(regimes: Sequence[tuple[float, Problem]], z: float) -> float:
    """Return the fractile Φ(z) of a function of random variables, or NaN if the function is undefined somewhere.

    `regimes` holds the probability of each regime, and the function in that regime as a batch of one problem.
    """
    side, tail = (1.0 if z >= 0 else -1.0), float(special.ndtr(-abs(z)))
    if len(regimes) == 1:
        return side * _value_exceeded(*_sample(regimes[0][1], side, tail), tail)

    # At first, each regime is aimed as if it alone had to fill the tail.
    shares = np.array([share for share, _ in regimes])
    aims = np.minimum(tail / shares, 0.5)
    for _ in range(_ROUNDS):
        curves = [_exceedance_curve(problem, side, aim) for (_, problem), aim in zip(regimes, aims)]
        level, aims = _common_level(curves, shares, tail)
    return side * level


def chance_of_holding(margin: Problem) -> float:
    """Return the probability that a function of one variable is not negative, from where it changes its sign."""

    def holds(u: Array) -> Array:
        return margin.copies_of(0, u.size).value(u[None]) >= 0

    grid = np.linspace(-_GRID_END, _GRID_END, _GRID_POINTS)
    sides = holds(grid)
    steps = np.flatnonzero(sides[1:] != sides[:-1])
    low, high = grid[steps], grid[steps + 1]
    for _ in range(_HALVINGS if steps.size else 0):
        middle = (low + high) / 2
        is_before = holds(middle) == sides[steps]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return float(sides[0] + np.where(sides[steps], -1, 1) @ special.ndtr(-low))


def _sample(problem: Problem, side: float, tail: float) -> tuple[Array, Array]:
    """Return values of `side` times the function, and their weights as in importance sampling.

    The points gather round the value that is exceeded with the probability `tail`.
    """
    n = problem.dimension
    centre = _along_the_slope(problem, side, _towards_tail(problem, side, tail))
    count = _FEW_VARIABLES if n <= 2 else _MANY_VARIABLES
    unshifted = int(_UNSHIFTED * count)
    u = _turn_towards(np.hstack([_normal_points(n, unshifted), _normal_points(n, count - unshifted)]), centre)
    u[:, unshifted:] += centre[:, None]
    weights = 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * np.exp(centre @ u - centre @ centre / 2))
    return side * problem.copies_of(0, count).value(u), weights


def _exceedance_curve(problem: Problem, side: float, aim: float) -> tuple[Array, Array]:
    """Return rising values of `side` times the function, and the probability that each is exceeded.

    The curve is finest where that probability is near `aim`.
    """
    way = 1.0 if aim <= 0.5 else -1.0
    values, weights = _sample(problem, way * side, max(min(aim, 1 - aim), _REMOTE))
    order = np.argsort(-values)
    beyond = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return (values[order][::-1], beyond[::-1]) if way > 0 else (-values[order], 1 - beyond)


def _common_level(curves: Sequence[tuple[Array, Array]], shares: Array, tail: float) -> tuple[float, Array]:
    """Return the value that the regimes together exceed with the probability `tail`, and each regime's chance of it.

    `curves` holds the exceedance curve of each regime, and `shares` its probability.
    """

    def chances(level: float) -> Array:
        return np.array([np.interp(level, values, above, left=1, right=0) for values, above in curves])

    def is_high_enough(level: float) -> bool:
        return bool(shares @ chances(level) <= tail)

    levels = np.sort(np.concatenate([values for values, _ in curves]))
    if np.isnan(levels[-1]):
        return np.nan, np.full(shares.size, 0.5)
    # The first sampled value that is high enough, so that an atom, such as zero, is found exactly.
    index = min(bisect_left(levels, True, key=is_high_enough), levels.size - 1)
    low, high = levels[max(index - 1, 0)], levels[index]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if is_high_enough(middle) else (middle, high)
    return float(high), chances(high)


def _value_exceeded(values: Array, weights: Array, tail: float) -> float:
    """Return the value that a weighted sample exceeds with the probability `tail`, or NaN if any value is NaN."""
    order = np.argsort(-values)
    above = (np.cumsum(weights[order]) - weights[order] / 2) / values.size
    return np.nan if np.isnan(values).any() else float(np.interp(tail, above, values[order]))


def _towards_tail(problem: Problem, side: float, tail: float) -> Array:
    """Return a point that is about on the fractile, towards the tail's centre of gravity, by cross-entropy steps."""
    points, centre = _normal_points(problem.dimension, _PILOT), np.zeros(problem.dimension)
    for _ in range(_MOST_PILOT_STEPS):
        u = points + centre[:, None]
        values, weights = side * problem.copies_of(0, _PILOT).value(u), np.exp(centre @ centre / 2 - centre @ u)
        level, elite = _value_exceeded(values, weights, tail), np.quantile(values, 1 - _ELITE)
        if not np.any(beyond := values >= min(level, elite)):
            break
        centre = u[:, beyond] @ weights[beyond] / weights[beyond].sum()
        if level <= elite:
            break
    return centre * min(1, max(-special.ndtri(tail), _LEAST_RADIUS) / max(float(np.linalg.norm(centre)), 1e-12))


def _along_the_slope(problem: Problem, side: float, centre: Array) -> Array:
    """Return `centre`, turned towards the function's own slope if that confirms its direction.

    The pilot's direction is rough, and the slope's is finer.
    """
    radius, point = np.linalg.norm(centre), centre
    for _ in range(_SLOPE_STEPS):
        slope = side * problem.gradient(point[:, None])[1][:, 0]
        point = (point + radius * slope / np.linalg.norm(slope)) / 2
    point = point * radius / np.linalg.norm(point)
    return point if point @ centre > _CONFIRMED * radius**2 else centre


def _turn_towards(points: Array, direction: Array) -> Array:
    """Return the points, reflected so that their first axis lies along `direction`."""
    mirror = direction.copy()
    mirror[0] += np.copysign(np.linalg.norm(direction), direction[0])
    return points - np.outer(mirror, mirror @ points) * (2 / (mirror @ mirror)) if mirror.any() else points
