"""Design points on a kink or a jump of a formula.

The formula divides space into cells, in each of which it is smooth. Failure within one cell is an intersection: g is
negative there, and the cell's margins are not. Its nearest point is the joint design point of a parallel system
(Hohenbichler, Gollwitzer, Kruse and Rackwitz 1987), found by linearising all its surfaces and going to the nearest
point beyond those planes. The nearest over all cells is the design point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..probability.marginal import Array
from .hlrf import FAR
from .points import Corner, DesignPoints, Verdict
from .problem import LimitState, Problem, length

_RIDGE = 1e-13  # keeps parallel planes solvable; if they contradict, the answer is then far out
_SMOOTH = 0.998  # the cosine between g's own normal and α above which a corner is as good as a plane
_MOST_STEPS = 60
_STALLED = 0.005  # steps that are damped to this share can no longer shrink enough to be let out again
_STRIKES = 5  # steps in a row that aim far beyond a known point, after which a cell is given up


class _Nearest(NamedTuple):
    u: Array  # NaN where none was found
    #: By surface: the multiplier of its unit normal, its ‖∇‖, and its normal's share along u.
    weights: Array
    steepness: Array
    cosine: Array


def by_cells(problem: Problem, u: Array, within: Array | None = None) -> DesignPoints:
    """With `within`, only a point that is nearer than that is of interest."""
    points = DesignPoints.unsolved(*u.shape)
    if not (cells := problem.function.cells()):
        return points
    side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
    within = np.full(problem.size, FAR) if within is None else np.fmin(within, FAR)
    # The cell that holds the start mostly has the point, and once that is known the others are soon given up.
    at_home = [np.all([value >= 0 for value, _ in problem.gradients(cell[1:], u)], axis=0).sum() for cell in cells]
    cells, found = [cells[i] for i in np.argsort(at_home, kind="stable")[::-1]], []
    for cell in cells:
        found.append(_nearest_in(problem, cell, side, u, within))
        within = np.fmin(within, length(found[-1].u))
    distances = np.array([np.nan_to_num(length(own.u), nan=np.inf) for own in found])
    for index, (cell, own) in enumerate(zip(cells, found)):
        rows = np.flatnonzero((distances.argmin(axis=0) == index) & (distances[index] > 0) & (distances[index] < FAR))
        distance = distances[index, rows]
        points.beta[rows], points.alpha[:, rows] = side[rows] * distance, -side[rows] * own.u[:, rows] / distance
        points.steepness[rows] = own.steepness[own.weights[:, rows].argmax(axis=0), rows]
        points.verdict[rows] = Verdict.CONVERGED
        _record_corners(points, rows[own.weights[1:, rows].any(axis=0)], cell, own)
    return points


def _record_corners(points: DesignPoints, rows: Array, cell: Sequence[LimitState], found: _Nearest) -> None:
    beta, weights = points.beta[rows], found.weights[:, rows]
    # β grows with g, and falls as a margin gives way.
    signs = np.vstack([np.ones(rows.size), np.tile(-np.sign(beta), (len(cell) - 1, 1))])
    multipliers = np.where(weights > 0, signs * weights / found.steepness[:, rows] / np.abs(beta), 0)
    places = np.repeat(found.u[:, rows].T[:, :, None], len(cell), axis=2)
    sharp = (weights[0] == 0) | (found.cosine[0, rows] < _SMOOTH)
    points.corners.update(zip(rows.tolist(), map(Corner, places, multipliers.T, sharp.tolist(), [cell] * rows.size)))


def _nearest_in(problem: Problem, cell: Sequence[LimitState], side: Array, start: Array, within: Array) -> _Nearest:
    """A search that cannot move from its start, as on a piece that is flat there, is tried again from beside it."""
    found, stuck = _search(problem, cell, side, start, within)
    for aside in starts_aside(problem.dimension) if stuck.any() else ():
        rows = np.flatnonzero(stuck)
        again = _search(problem.take(rows), cell, side[rows], start[:, rows] + aside[:, None], within[rows])[0]
        better = length(again.u) < np.nan_to_num(length(found.u[:, rows]), nan=np.inf)
        for whole, part in zip(found, again):
            whole[:, rows[better]] = part[:, better]
    return found


def starts_aside(dimension: int) -> Array:
    """Four fixed points that lie on no plane of symmetry, as rows."""
    scatter = np.random.default_rng(0).standard_normal((2, dimension))
    scatter[0] = np.abs(scatter[0])
    scatter[1] = np.abs(scatter[1]) * (-1) ** np.arange(dimension)
    return np.vstack([scatter, -scatter]) + 0.5 * np.sign(np.vstack([scatter, -scatter]))


def _search(
    problem: Problem, cell: Sequence[LimitState], side: Array, u: Array, within: Array
) -> tuple[_Nearest, Array]:
    """Also returns the problems that met a surface without a slope at their first step."""
    found = _Nearest(np.full(u.shape, np.nan), *np.zeros((3, len(cell), problem.size)))
    rows, stuck = np.arange(problem.size), np.zeros(problem.size, dtype=bool)
    strikes = np.zeros(problem.size, int)
    share, last_size = np.ones(problem.size), np.full(problem.size, np.inf)
    for iteration in range(_MOST_STEPS):
        normals, distances, steepness, broken = _planes(problem, cell, side[rows], u)
        weights = least_distance(normals, distances)
        target = -np.einsum("km,kim->im", weights, normals)
        size = length(target - u)
        done = (size <= problem.tolerance) & ~broken
        stuck[rows] |= (iteration == 0) & broken
        cosine = -np.einsum("kim,im->km", normals, target) / length(target)
        for whole, part in zip(found, (target, weights, steepness, cosine)):
            whole[:, rows[done]] = part[:, done]
        # The first planes are taken far from the cell, and may put it much too far out.
        strikes[rows] = (strikes[rows] + 1) * (length(target) > 1.5 * within[rows] + 3)
        # What the distance may yet fall by is of the order of a long step, and of the square of a short one.
        least = length(target) - size * np.minimum(5, 200 * size)
        is_beyond = (strikes[rows] >= _STRIKES) | ((iteration > 1) & (least > within[rows]))
        keep = np.flatnonzero((size > problem.tolerance) & (length(target) < FAR) & ~is_beyond & (share > _STALLED))
        if not keep.size:
            break
        # On a curved surface full steps can overshoot, so they are damped until they shrink.
        share = np.where((size > 0.8 * last_size) & (iteration > 2), share / 2, np.minimum(1.1 * share, 1))
        u = u + share * (target - u) * np.minimum(1, (4 + length(u)) / size)
        if keep.size < rows.size:
            problem, rows, u, share, size = problem.take(keep), rows[keep], u[:, keep], share[keep], size[keep]
        last_size = size
    return found, stuck


def _planes(problem: Problem, cell: Sequence[LimitState], side: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """Each surface as distance + normal·u ≤ 0. One that is flat or undefined is left out, and `broken` if it fails."""
    values, gradients = map(np.array, zip(*problem.gradients(cell, u)))
    signs = np.vstack([side, -np.ones((len(cell) - 1, side.size))])
    steepness = np.sqrt(np.einsum("kim,kim->km", gradients, gradients))
    usable = (steepness > 0) & np.isfinite(steepness) & np.isfinite(values)
    normals = np.where(usable[:, None], gradients * (signs / steepness)[:, None], 0)
    distances = np.where(usable, signs * values / steepness - np.einsum("kim,im->km", normals, u), -1)
    holds = np.vstack([(values[0] < 0) == (side > 0), values[1:] >= 0]) & ~np.isnan(values)
    return normals, distances, steepness, (~usable & ~holds).any(axis=0)


def least_distance(normals: Array, distances: Array) -> Array:
    """Multipliers of the nearest point beyond all planes, by Murty's (1974) principal pivoting."""
    count = len(distances)
    gram, wanted = np.einsum("kim,lim->mkl", normals, normals), distances.T
    active, rows = wanted > 0, np.arange(len(wanted))
    for _ in range(2**count + 1):
        matrix = gram * active[:, :, None] * active[:, None] + np.eye(count) * np.where(active, _RIDGE, 1)[:, None]
        weights = np.linalg.solve(matrix, (wanted * active)[:, :, None])[:, :, 0]
        wrong = np.where(active, weights < 0, wanted - np.einsum("mkl,ml->mk", gram, weights) > 1e-9)
        if not wrong.any():
            break
        active[rows, wrong.argmax(axis=1)] ^= wrong.any(axis=1)
    contradictory = wrong.any(axis=1) | (weights.max(axis=1) > 1e9)
    return np.where(contradictory, np.nan, weights.T)
