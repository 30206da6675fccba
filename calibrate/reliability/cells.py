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
_MOST_STEPS = 60  # of the search in one cell
_STALLED = 0.005  # steps that are damped to this share can no longer shrink enough to be let out again
_STRIKES = 5  # steps in a row that aim far beyond a known point, after which a cell is given up
_STRIKE_FACTOR = 1.5  # a step is a strike if it aims beyond this multiple of the known distance, plus `_STRIKE_MARGIN`
_STRIKE_MARGIN = 3  # in standard deviations
_FALL_PER_STEP = 5  # the distance may yet fall by this multiple of a long step
_FALL_PER_SQUARED_STEP = 200  # or by this multiple of the square of a short one
_SHRINKING = 0.8  # a step that is longer than this share of the last one is damped
_RECOVERY = 1.1  # the factor by which damped steps grow again while they shrink
_LONGEST_STEP = 4  # in standard deviations, plus the distance from the origin
_PLANE_TOLERANCE = 1e-9  # in standard deviations: a point that misses a plane by less does so by rounding
_LARGEST_MULTIPLIER = 1e9  # only `_RIDGE` gives a larger one, so the planes contradict each other


class _CellPoint(NamedTuple):
    """For each problem, the nearest point of failure within one cell. Its surfaces are g and the cell's margins."""

    u: Array  # NaN where none was found
    #: By surface: the multiplier of its unit normal, its ‖∇‖, and its normal's share along u.
    weights: Array
    steepness: Array
    cosine: Array


def by_cells(problem: Problem, u: Array, within: Array | None = None) -> DesignPoints:
    """Return the design points, found by searching each cell of the formula from the start `u`.

    With `within`, only a point that is nearer to the origin than that is of interest. A problem stays unsolved if its
    formula has no cells, or if no cell gives a point.
    """
    points = DesignPoints.unsolved(*u.shape)
    if not (cells := problem.function.cells()):
        return points
    side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
    within = np.full(problem.size, FAR) if within is None else np.fmin(within, FAR)
    # The cell that holds the start mostly has the point, and once that is known the others are soon given up.
    starts_inside = [
        np.all([value >= 0 for value, _ in problem.gradients(cell[1:], u)], axis=0).sum() for cell in cells
    ]
    cells, cell_points = [cells[i] for i in np.argsort(starts_inside, kind="stable")[::-1]], []
    for cell in cells:
        cell_points.append(_nearest_in_cell(problem, cell, side, u, within))
        within = np.fmin(within, length(cell_points[-1].u))
    distances = np.array([np.nan_to_num(length(cell_point.u), nan=np.inf) for cell_point in cell_points])
    for index, (cell, cell_point) in enumerate(zip(cells, cell_points)):
        rows = np.flatnonzero((distances.argmin(axis=0) == index) & (distances[index] > 0) & (distances[index] < FAR))
        distance = distances[index, rows]
        points.beta[rows], points.alpha[:, rows] = side[rows] * distance, -side[rows] * cell_point.u[:, rows] / distance
        points.steepness[rows] = cell_point.steepness[cell_point.weights[:, rows].argmax(axis=0), rows]
        points.verdict[rows] = Verdict.CONVERGED
        _record_corners(points, rows[cell_point.weights[1:, rows].any(axis=0)], cell, cell_point)
    return points


def _record_corners(points: DesignPoints, rows: Array, cell: Sequence[LimitState], cell_point: _CellPoint) -> None:
    """Record in `points` that the design points of `rows` lie on the boundary of the cell.

    Each corner gets a multiplier for every surface, from which the slopes of β follow.
    """
    beta, weights = points.beta[rows], cell_point.weights[:, rows]
    # β grows with g, and falls as a margin gives way.
    signs = np.vstack([np.ones(rows.size), np.tile(-np.sign(beta), (len(cell) - 1, 1))])
    multipliers = np.where(weights > 0, signs * weights / cell_point.steepness[:, rows] / np.abs(beta), 0)
    places = np.repeat(cell_point.u[:, rows].T[:, :, None], len(cell), axis=2)
    sharp = (weights[0] == 0) | (cell_point.cosine[0, rows] < _SMOOTH)
    points.corners.update(zip(rows.tolist(), map(Corner, places, multipliers.T, sharp.tolist(), [cell] * rows.size)))


def _nearest_in_cell(
    problem: Problem, cell: Sequence[LimitState], side: Array, start: Array, within: Array
) -> _CellPoint:
    """Return the nearest point of failure in one cell.

    A search that cannot move from its start, as on a piece that is flat there, is tried again from beside it.
    """
    nearest, stuck = _search_cell(problem, cell, side, start, within)
    for offset in starts_aside(problem.dimension) if stuck.any() else ():
        rows = np.flatnonzero(stuck)
        retry = _search_cell(problem.take(rows), cell, side[rows], start[:, rows] + offset[:, None], within[rows])[0]
        is_nearer = length(retry.u) < np.nan_to_num(length(nearest.u[:, rows]), nan=np.inf)
        for nearest_field, retry_field in zip(nearest, retry):
            nearest_field[:, rows[is_nearer]] = retry_field[:, is_nearer]
    return nearest


def starts_aside(dimension: int) -> Array:
    """Return four fixed points, as rows, that lie on no plane of symmetry."""
    scatter = np.random.default_rng(0).standard_normal((2, dimension))
    scatter[0] = np.abs(scatter[0])
    scatter[1] = np.abs(scatter[1]) * (-1) ** np.arange(dimension)
    return np.vstack([scatter, -scatter]) + 0.5 * np.sign(np.vstack([scatter, -scatter]))


def _search_cell(
    problem: Problem, cell: Sequence[LimitState], side: Array, u: Array, within: Array
) -> tuple[_CellPoint, Array]:
    """Search one cell, by steps to the nearest point beyond the tangent planes of its surfaces.

    Return the points, and a mask of the problems that met a surface without a slope at their first step.
    """
    nearest = _CellPoint(np.full(u.shape, np.nan), *np.zeros((3, len(cell), problem.size)))
    rows, stuck = np.arange(problem.size), np.zeros(problem.size, dtype=bool)
    strikes = np.zeros(problem.size, int)
    damping, last_length = np.ones(problem.size), np.full(problem.size, np.inf)
    for iteration in range(_MOST_STEPS):
        normals, distances, steepness, broken = _tangent_planes(problem, cell, side[rows], u)
        weights = least_distance(normals, distances)
        target = -np.einsum("km,kim->im", weights, normals)
        step_length = length(target - u)
        done = (step_length <= problem.tolerance) & ~broken
        stuck[rows] |= (iteration == 0) & broken
        cosine = -np.einsum("kim,im->km", normals, target) / length(target)
        for nearest_field, new_values in zip(nearest, (target, weights, steepness, cosine)):
            nearest_field[:, rows[done]] = new_values[:, done]
        # The first planes are taken far from the cell, and may put it much too far out.
        strikes[rows] = (strikes[rows] + 1) * (length(target) > _STRIKE_FACTOR * within[rows] + _STRIKE_MARGIN)
        # What the distance may yet fall by is of the order of a long step, and of the square of a short one.
        least_possible = length(target) - step_length * np.minimum(_FALL_PER_STEP, _FALL_PER_SQUARED_STEP * step_length)
        is_beyond = (strikes[rows] >= _STRIKES) | ((iteration > 1) & (least_possible > within[rows]))
        keep = np.flatnonzero(
            (step_length > problem.tolerance) & (length(target) < FAR) & ~is_beyond & (damping > _STALLED)
        )
        if not keep.size:
            break
        # On a curved surface full steps can overshoot, so they are damped until they shrink.
        damping = np.where(
            (step_length > _SHRINKING * last_length) & (iteration > 2), damping / 2, np.minimum(_RECOVERY * damping, 1)
        )
        u = u + damping * (target - u) * np.minimum(1, (_LONGEST_STEP + length(u)) / step_length)
        if keep.size < rows.size:
            problem, rows, u, damping, step_length = (
                problem.take(keep),
                rows[keep],
                u[:, keep],
                damping[keep],
                step_length[keep],
            )
        last_length = step_length
    return nearest, stuck


def _tangent_planes(
    problem: Problem, cell: Sequence[LimitState], side: Array, u: Array
) -> tuple[Array, Array, Array, Array]:
    """Linearise each surface of a cell at u, as the half-space distance + normal·u ≤ 0.

    Return the unit normals, the distances, each surface's ‖∇‖, and a mask of the problems that cannot go on. A surface
    that is flat or undefined is left out, and its problem cannot go on if its condition does not hold at u.
    """
    values, gradients = map(np.array, zip(*problem.gradients(cell, u)))
    signs = np.vstack([side, -np.ones((len(cell) - 1, side.size))])
    steepness = np.sqrt(np.einsum("kim,kim->km", gradients, gradients))
    usable = (steepness > 0) & np.isfinite(steepness) & np.isfinite(values)
    normals = np.where(usable[:, None], gradients * (signs / steepness)[:, None], 0)
    distances = np.where(usable, signs * values / steepness - np.einsum("kim,im->km", normals, u), -1)
    holds = np.vstack([(values[0] < 0) == (side > 0), values[1:] >= 0]) & ~np.isnan(values)
    return normals, distances, steepness, (~usable & ~holds).any(axis=0)


def least_distance(normals: Array, distances: Array) -> Array:
    """Return the multipliers of the nearest point beyond all the planes, by Murty's (1974) principal pivoting.

    `normals` is (planes, variables, problems). `distances` and the result are (planes, problems). The point is −Σ
    multiplier · normal. The multipliers are NaN where the planes contradict each other.
    """
    count = len(distances)
    gram, plane_distances = np.einsum("kim,lim->mkl", normals, normals), distances.T
    active, rows = plane_distances > 0, np.arange(len(plane_distances))
    for _ in range(2**count + 1):
        matrix = gram * active[:, :, None] * active[:, None] + np.eye(count) * np.where(active, _RIDGE, 1)[:, None]
        weights = np.linalg.solve(matrix, (plane_distances * active)[:, :, None])[:, :, 0]
        wrong = np.where(
            active, weights < 0, plane_distances - np.einsum("mkl,ml->mk", gram, weights) > _PLANE_TOLERANCE
        )
        if not wrong.any():
            break
        active[rows, wrong.argmax(axis=1)] ^= wrong.any(axis=1)
    contradictory = wrong.any(axis=1) | (weights.max(axis=1) > _LARGEST_MULTIPLIER)
    return np.where(contradictory, np.nan, weights.T)
