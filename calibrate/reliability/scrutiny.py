"""The check of a design point: is it a true minimum, is it the nearest, and is it the only one?

A search stops wherever the surface is normal to the way from the origin. That may be a saddle, or one of several
design points (Der Kiureghian and Dakessian 1998). Each round of the check gathers starts from which a better point
might be reached, searches from them, and moves to the nearest. What else it finds near by are the rivals.
"""

from dataclasses import replace

import numpy as np

from ..probability.marginal import Array
from .cells import by_cells, starts_aside
from .corner import cutting_planes
from .form import Search, briefly_safeguarded, descend
from .hlrf import accelerated
from .points import DesignPoints, Verdict
from .probes import RIVAL_MARGIN, Starts, probe
from .problem import DEFAULT_PRECISION, ROUGH_PRECISION, LimitState, Problem, length
from .remote_kinks import without_remote_kinks

_DESCENDING: tuple[Search, ...] = (briefly_safeguarded, cutting_planes)  # accelerated steps can return to a saddle
_MOST_ROUNDS = 6  # each moves to a nearer point; more would mean a surface too rough for FORM
_ESCAPE = 0.7  # how far from a saddle the next searches start, in standard deviations
_DISTINCT = 0.1  # two design points closer than this are one
_FALLING = -5e-3  # an eigenvalue above this is a flat ridge, such as a sphere's, and no saddle
#: A differenced slope is compared with those over these widths, which are no multiples of any usual rounding step.
_NEAR_WIDTH, _FAR_WIDTH = 0.27, 1.3
#: How far outside those slopes, as a share of ‖∇G‖, one that is exactly zero may lie, and any other.
_FLAT_EXCESS, _NOISY_EXCESS = 0.03, 0.15


def scrutinise(problem: Problem, points: DesignPoints, *, warm: bool = False) -> dict[int, Array]:
    """Move `points` to nearer design points or reject them. Returns the further design points, by problem.

    A `warm` search may have followed a design point that is no longer the nearest, so a cold one is run too.
    """
    rivals: dict[int, Array] = {}
    with np.errstate(all="ignore"):
        if warm:
            _take_nearer(problem, points, _from_the_origin(problem, points))
        nearby = without_remote_kinks(problem, np.abs(points.beta) + RIVAL_MARGIN)
        _take_nearer(problem, points, by_cells(nearby, problem.origin(), _to_beat(problem, points)))
        rows = np.flatnonzero(points.converged)
        for _ in range(_MOST_ROUNDS):
            if not rows.size:
                break
            if rows.size == problem.size:
                moved, found = _round(problem, points, nearby.function)
            else:
                own = points.take(rows)
                moved, found = _round(problem.take(rows), own, nearby.function)
                points.put(rows, own)
            for row in rows.tolist() if rivals else ():
                rivals.pop(row, None)
            rivals.update({int(rows[i]): others for i, others in found.items()})
            rows = rows[moved]
        points.reject(rows, Verdict.NOT_NEAREST)
    return rivals


def _from_the_origin(problem: Problem, known: DesignPoints) -> DesignPoints:
    """Most of these searches only come back to the known point. A rough one shows that, and the rest go on."""
    rough, points = accelerated(_roughly(problem), problem.origin()), DesignPoints.unsolved(*known.alpha.shape)
    is_near = np.abs(rough.beta) < np.abs(known.beta) + ROUGH_PRECISION
    if (rows := np.flatnonzero(is_near & (length(rough.u - known.u) > _DISTINCT))).size:
        points.put(rows, descend(problem.take(rows), rough.u[:, rows], (accelerated, briefly_safeguarded)))
    return points


def _roughly(problem: Problem) -> Problem:
    return replace(problem, precision=ROUGH_PRECISION)


def _to_beat(problem: Problem, points: DesignPoints) -> Array:
    return np.abs(points.beta) - _slack(problem) / 10


def _take_nearer(problem: Problem, points: DesignPoints, others: DesignPoints) -> None:
    rows = np.flatnonzero(np.abs(others.beta) < _to_beat(problem, points))
    if rows.size:
        points.put(rows, others.take(rows))


def _slack(problem: Problem) -> float:
    """How far a design point may lie from where it should, in standard deviations."""
    return 1e-3 + (5 * problem.tolerance if problem.tolerance > DEFAULT_PRECISION else 0)


def _round(problem: Problem, points: DesignPoints, nearby: LimitState) -> tuple[Array, dict[int, Array]]:
    """The problems that moved to a nearer point, and the rivals of the others. `nearby` is g without remote kinks."""
    u, distance = points.u, np.abs(points.beta)
    side = np.where(points.beta < 0, -1.0, 1.0)
    starts, disproved, wrong_side, touches = probe(problem, points, _slack(problem))
    saddles, escape = _saddles(problem, points, u)
    starts += [(saddles, u[:, saddles] + way * escape) for way in (_ESCAPE, -_ESCAPE)]
    starts += _piece_points(replace(problem, function=nearby), u, distance, side)
    if not problem.function.opaque:  # a differenced curvature is too rough to condemn a point
        disproved[saddles] = True
    rows = np.concatenate([rows for rows, _ in starts])
    moved, rivals = np.zeros(problem.size, dtype=bool), dict[int, Array]()
    if rows.size:
        found = descend(problem.take(rows), np.hstack([start for _, start in starts]), _DESCENDING)
        true_side = np.where(wrong_side, -side, side)[rows]
        reach = np.where(found.converged & (found.beta * true_side >= 0), np.abs(found.beta), np.inf)
        best = _nearer(problem, rows, reach, distance)
        points.put(rows[best], found.take(best))
        moved[rows[best]] = True
        near = np.flatnonzero(~moved[rows] & (reach < distance[rows] + RIVAL_MARGIN))
        rivals = _rivals(problem, u, rows[near], found.take(near))
    for verdict, failed in (
        (Verdict.TOUCHES, touches),
        (Verdict.NOT_NEAREST, disproved),
        (Verdict.STEPPED, _stepped(problem, points, u)),
    ):
        if failed.any():
            points.reject(np.flatnonzero(failed & ~moved), verdict)
    return np.flatnonzero(moved), rivals


def _nearer(problem: Problem, rows: Array, reach: Array, distance: Array) -> Array:
    """Of the searches for the problems `rows`, each problem's best, if that beats its point by more than β's error."""
    order = np.lexsort((reach, rows))
    best = order[np.concatenate([[True], np.diff(rows[order]) > 0])]
    error = 10 * problem.tolerance**2 * (1 + distance) + _slack(problem) / 1e3
    return best[reach[best] < (distance - error)[rows[best]]]


def _rivals(problem: Problem, u: Array, rows: Array, found: DesignPoints) -> dict[int, Array]:
    """The distinct true minima among the points found for the problems `rows`, apart from each one's own point u."""
    apart, rivals = _DISTINCT + 4 * _slack(problem), dict[int, Array]()
    new = np.flatnonzero(length(found.u - u[:, rows]) > apart)
    if new.size:
        others = found.take(new)
        minima = np.delete(new, _saddles(problem.take(rows[new]), others, others.u)[0])
        for row, point in zip(rows[minima].tolist(), found.u[:, minima].T):
            known = rivals.get(row, np.empty((len(point), 0)))
            if not np.any(length(known - point[:, None]) < apart):
                rivals[row] = np.column_stack([known, point])
    return rivals


def _saddles(problem: Problem, points: DesignPoints, u: Array) -> tuple[Array, Array]:
    """Problems at which the distance falls along the surface, and for each the direction in which it does."""
    n = problem.dimension
    if n == 1:
        return np.empty(0, dtype=int), np.empty((1, 0))
    matrix = problem.hessian(u)
    matrix *= points.beta / points.steepness
    for i in range(n):
        matrix[i, i] += 1
    doubtful = ~_definite(matrix, points.alpha) & np.isfinite(matrix.sum(axis=(0, 1)))
    if points.corners:
        doubtful[list(points.corners)] = False
    rows = np.flatnonzero(doubtful)
    if not rows.size:
        return rows, np.empty((n, 0))
    alpha = points.alpha[:, rows].T
    across = np.eye(n) - alpha[:, :, None] * alpha[:, None, :]
    values, vectors = np.linalg.eigh(across @ matrix[:, :, rows].transpose(2, 0, 1) @ across)
    falls = values[:, 0] < _FALLING
    return rows[falls], vectors[falls, :, 0].T


def _definite(matrix: Array, alpha: Array) -> Array:
    """A quick proof of positive definiteness across α: Gaussian elimination on matrix + 10 ααᵀ."""
    n = len(alpha)
    upper = [matrix[i, i:] + alpha[i:] * (10 * alpha[i]) for i in range(n)]
    least = upper[0][0].copy()
    for i in range(n - 1):
        ratios = upper[i][1:] / upper[i][0]
        for j in range(i + 1, n):
            upper[j] -= ratios[j - i - 1] * upper[i][j - i :]
        np.minimum(least, upper[i + 1][0], out=least)
    return least > 0


def _piece_points(problem: Problem, u: Array, distance: Array, side: Array) -> Starts:
    """Design points of the pieces of a kinked limit state that are near enough to matter. Rough ones do as starts."""
    starts: Starts = []
    for piece in problem.function.pieces():
        alone = _roughly(replace(problem, function=piece))
        searches = (accelerated, *_DESCENDING[: 1 + piece.kinked])
        # A piece that is flat at the origin gives a search no direction, so it is approached from several sides.
        value, slope = alone.gradient(problem.origin())
        flat = np.isnan(value).any() or not slope.any(axis=0).all()
        for start in starts_aside(problem.dimension) if flat else np.zeros((1, problem.dimension)):
            found = descend(alone, problem.origin() + start[:, None], searches)
            point = found.u
            if np.any(is_known := length(point - u) < _DISTINCT):  # a piece that misses u only comes close to it
                is_known &= np.abs(alone.value(u)) < problem.tolerance * found.steepness
            rows = np.flatnonzero((np.abs(found.beta) < distance + RIVAL_MARGIN) & ~is_known)
            if rows.size:
                real = side[rows] * problem.take(rows).value(point[:, rows] * 1.01) < 0
                # A nearer point that is not on the surface itself may still lead to a corner that is, unless the
                # cells have shown that already.
                rows = rows[real | ((np.abs(found.beta) < distance)[rows] & (not problem.function.cells()))]
                starts.append((rows, point[:, rows]))
    return starts


def _stepped(problem: Problem, points: DesignPoints, u: Array) -> Array:
    """Where an opaque model's local slope lies outside both of its slopes over a longer step."""
    stepped = np.zeros(problem.size, dtype=bool)
    if not problem.function.opaque:
        return stepped
    local = problem.gradient(u)[1]
    for width in (_NEAR_WIDTH, _FAR_WIDTH):
        centre, up, down = problem.around(u, width)
        right, left = (up - centre) / width, (centre - down) / width
        excess = np.maximum(np.minimum(right, left) - local, local - np.maximum(right, left)) / points.steepness
        suspect = (local == 0) & (excess > _FLAT_EXCESS)
        if width == _NEAR_WIDTH and problem.step < _NEAR_WIDTH / 5:
            suspect |= excess > _NOISY_EXCESS
        stepped |= suspect.any(axis=0)
    return stepped
