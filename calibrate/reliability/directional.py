"""Directional simulation (Bjerager 1988): along each random line, the probability of failure is a χ² integral."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .problem import Problem, length

_STOPS = 20  # along each ray
_NEGLIGIBLE = 1e-4  # of p_f lies beyond the last stop
_HALVINGS = 16  # of a stretch between two stops: its probability is then good to 1e-4
_LANDMARK_HALVINGS = 24  # a band that is thinner still has no probability to speak of


def reach_for(dimension: int, beta: Array) -> Array:
    """How far to follow a ray, from FORM's β or, where that is NaN, for any β up to 7."""
    return np.sqrt(
        special.chdtri(dimension, _NEGLIGIBLE * special.ndtr(-np.minimum(np.nan_to_num(np.abs(beta), nan=7), 30)))
    )


def along_lines(problem: Problem, side: Array, reach: Array, draws: Array) -> tuple[Array, Array]:
    """For each drawn line, the probability of the outcome that the origin is not in, and that of an undefined g."""
    ahead, behind = (_along_ray(problem, side < 0, way * draws / length(draws), reach) for way in (1, -1))
    return (ahead[0] + behind[0]) / 2, (ahead[1] + behind[1]) / 2


def _along_ray(problem: Problem, wanted: Array, ray: Array, reach: Array) -> tuple[Array, Array]:
    """`wanted` is true where the outcome is survival."""
    n, size = ray.shape
    rare, undefined, last = np.zeros((3, size))
    state, lost = np.zeros((2, size), dtype=bool)
    changes = []
    for radius in _stops(problem, ray, reach):
        value = problem.value(ray * radius)
        # Once a ray has failed, losing the model's domain farther out leaves it failed.
        fresh = np.isnan(value) & ~lost & ~state
        undefined[fresh] += special.chdtrc(n, ((last + radius)[fresh] / 2) ** 2)
        lost |= fresh
        now = np.where(np.isnan(value), state | ~wanted, (value >= 0) == wanted)
        rows = np.flatnonzero(now != state)
        changes.append((rows, last[rows], radius[rows], now[rows]))
        state, last = now, radius
    rows, inner, outer, entering = (np.concatenate(part) for part in zip(*changes))
    if rows.size:
        inner, outer = _bracket(problem.take(rows), ray[:, rows], inner, outer, wanted[rows] == entering, _HALVINGS)
        np.add.at(rare, rows, np.where(entering, 1, -1) * special.chdtrc(n, ((inner + outer) / 2) ** 2))
    return rare, undefined


def _stops(problem: Problem, ray: Array, reach: Array) -> Array:
    """Increasing radii: even steps, and both sides of each zero of the formula's landmarks. (stops, rays)."""
    even = np.arange(_STOPS + 1)[:, None] * reach / _STOPS
    parts = [replace(problem, function=landmark) for landmark in problem.function.landmarks()]
    points = [problem.joint.values(ray * radius) for radius in even] if parts else []
    found = [even[1:]]
    for part in parts:
        signs = np.array([part.at(x) >= 0 for x in points])
        rows, steps = np.nonzero((signs[1:] != signs[:-1]).T)
        if rows.size:
            ends = even[steps, rows], even[steps + 1, rows]
            sides = _bracket(part.take(rows), ray[:, rows], *ends, signs[steps + 1, rows], _LANDMARK_HALVINGS)
            rank = np.arange(rows.size) - rows.searchsorted(rows)
            extra = np.tile(reach, (2, rank.max() + 1, 1))
            extra[:, rank, rows] = sides
            found.append(extra.reshape(-1, reach.size))
    return np.sort(np.vstack(found), axis=0)


def _bracket(
    problem: Problem, ray: Array, inner: Array, outer: Array, positive: Array, halvings: int
) -> tuple[Array, Array]:
    """Close in on a change of sign. `positive` is the sign at the outer end."""
    for _ in range(halvings):
        middle = (inner + outer) / 2
        past = (problem.value(ray * middle) >= 0) == positive
        inner, outer = np.where(past, inner, middle), np.where(past, middle, outer)
    return inner, outer
