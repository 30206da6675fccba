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
_NEAR_WIDTH = 0.27
_FAR_WIDTH = 1.3
#: How far a local slope may lie outside those slopes, as a share of ‖∇G‖: if it is exactly zero, and otherwise.
_FLAT_EXCESS = 0.03
_NOISY_EXCESS = 0.15
_LEAST_SLACK = 1e-3  # in standard deviations, which is far above the error of a search at the default precision
_SLACK_IN_TOLERANCES = 5  # what a coarser search adds to that
_ALONG_ALPHA = 10  # c in the proof of definiteness; it lifts the curvature along α, which does not matter
_JUST_BEYOND = 1.01  # at this multiple of a point of its own surface, g has changed its sign


def scrutinise(problem: Problem, points: DesignPoints, *, warm: bool = False) -> dict[int, Array]:
    """Check the design points, and move them to nearer ones or reject them, in place.

    Return the further design points, by problem. A `warm` search, which started from an earlier design point, may have
    followed one that is not the nearest any more. So a search from the origin is then run too.
    """
    rivals: dict[int, Array] = {}
    with np.errstate(all="ignore"):
        if warm:
            _take_nearer(problem, points, _from_the_origin(problem, points))
        nearby = without_remote_kinks(problem, np.abs(points.beta) + RIVAL_MARGIN)
        _take_nearer(problem, points, by_cells(nearby, problem.origin(), _distance_to_beat(problem, points)))
        rows = np.flatnonzero(points.converged)
        for _ in range(_MOST_ROUNDS):
            if not rows.size:
                break
            if rows.size == problem.size:
                moved, new_rivals = _check_once(problem, points, nearby.function)
            else:
                subset = points.take(rows)
                moved, new_rivals = _check_once(problem.take(rows), subset, nearby.function)
                points.put(rows, subset)
            for row in rows.tolist() if rivals else ():
                rivals.pop(row, None)
            rivals.update({int(rows[i]): rival_points for i, rival_points in new_rivals.items()})
            rows = rows[moved]
        points.reject(rows, Verdict.NOT_NEAREST)
    return rivals


def _from_the_origin(problem: Problem, known: DesignPoints) -> DesignPoints:
    """Return the design points that a search from the origin finds, where they may be nearer than the `known` ones.

    Most of these searches only come back to the known point. A rough search shows that, and only the rest go on.
    """
    rough, points = (
        accelerated(_with_rough_precision(problem), problem.origin()),
        DesignPoints.unsolved(*known.alpha.shape),
    )
    is_near = np.abs(rough.beta) < np.abs(known.beta) + ROUGH_PRECISION
    if (rows := np.flatnonzero(is_near & (length(rough.u - known.u) > _DISTINCT))).size:
        points.put(rows, descend(problem.take(rows), rough.u[:, rows], (accelerated, briefly_safeguarded)))
    return points


def _with_rough_precision(problem: Problem) -> Problem:
    return replace(problem, precision=ROUGH_PRECISION)


def _distance_to_beat(problem: Problem, points: DesignPoints) -> Array:
    """Return the distance below which another point is nearer by more than the error of the search."""
    return np.abs(points.beta) - _slack(problem) / 10


def _take_nearer(problem: Problem, points: DesignPoints, others: DesignPoints) -> None:
    """Replace design points by those of `others` that are nearer, in place."""
    rows = np.flatnonzero(np.abs(others.beta) < _distance_to_beat(problem, points))
    if rows.size:
        points.put(rows, others.take(rows))


def _slack(problem: Problem) -> float:
    """Return how far a design point may lie from where it should, in standard deviations."""
    return _LEAST_SLACK + (_SLACK_IN_TOLERANCES * problem.tolerance if problem.tolerance > DEFAULT_PRECISION else 0)


def _check_once(problem: Problem, points: DesignPoints, nearby: LimitState) -> tuple[Array, dict[int, Array]]:
    """Run one round of the check, changing `points` in place. `nearby` is g without its remote kinks.

    Return the problems that moved to a nearer point, and the rivals of the others.
    """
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
        candidates = descend(problem.take(rows), np.hstack([start for _, start in starts]), _DESCENDING)
        true_side = np.where(wrong_side, -side, side)[rows]
        reach = np.where(candidates.converged & (candidates.beta * true_side >= 0), np.abs(candidates.beta), np.inf)
        best = _best_nearer(problem, rows, reach, distance)
        points.put(rows[best], candidates.take(best))
        moved[rows[best]] = True
        near = np.flatnonzero(~moved[rows] & (reach < distance[rows] + RIVAL_MARGIN))
        rivals = _rivals(problem, u, rows[near], candidates.take(near))
    for verdict, failed in (
        (Verdict.TOUCHES, touches),
        (Verdict.NOT_NEAREST, disproved),
        (Verdict.STEPPED, _is_stepped(problem, points, u)),
    ):
        if failed.any():
            points.reject(np.flatnonzero(failed & ~moved), verdict)
    return np.flatnonzero(moved), rivals


def _best_nearer(problem: Problem, rows: Array, reach: Array, distance: Array) -> Array:
    """Return the index of each problem's best search, where that beats its design point by more than β's error.

    Search i belongs to the problem `rows[i]`, and ended at the distance `reach[i]`.
    """
    order = np.lexsort((reach, rows))
    best = order[np.concatenate([[True], np.diff(rows[order]) > 0])]
    error = 10 * problem.tolerance**2 * (1 + distance) + _slack(problem) / 1e3
    return best[reach[best] < (distance - error)[rows[best]]]


def _rivals(problem: Problem, u: Array, rows: Array, candidates: DesignPoints) -> dict[int, Array]:
    """Return, by problem, the distinct true minima among the candidates, other than the design point u itself.

    Candidate i belongs to the problem `rows[i]`.
    """
    least_gap, rivals = _DISTINCT + 4 * _slack(problem), dict[int, Array]()
    new = np.flatnonzero(length(candidates.u - u[:, rows]) > least_gap)
    if new.size:
        others = candidates.take(new)
        minima = np.delete(new, _saddles(problem.take(rows[new]), others, others.u)[0])
        for row, point in zip(rows[minima].tolist(), candidates.u[:, minima].T):
            known = rivals.get(row, np.empty((len(point), 0)))
            if not np.any(length(known - point[:, None]) < least_gap):
                rivals[row] = np.column_stack([known, point])
    return rivals


def _saddles(problem: Problem, points: DesignPoints, u: Array) -> tuple[Array, Array]:
    """Return the problems whose distance falls along the surface, and for each the direction in which it does."""
    n = problem.dimension
    if n == 1:
        return np.empty(0, dtype=int), np.empty((1, 0))
    matrix = problem.hessian(u)
    matrix *= points.beta / points.steepness
    for i in range(n):
        matrix[i, i] += 1
    doubtful = ~_is_definite(matrix, points.alpha) & np.isfinite(matrix.sum(axis=(0, 1)))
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


def _is_definite(matrix: Array, alpha: Array) -> Array:
    """Mark the matrices that are surely positive definite across α.

    The proof is Gaussian elimination on matrix + c·ααᵀ, which is quicker than finding eigenvalues.
    """
    n = len(alpha)
    upper = [matrix[i, i:] + alpha[i:] * (_ALONG_ALPHA * alpha[i]) for i in range(n)]
    least = upper[0][0].copy()
    for i in range(n - 1):
        ratios = upper[i][1:] / upper[i][0]
        for j in range(i + 1, n):
            upper[j] -= ratios[j - i - 1] * upper[i][j - i :]
        np.minimum(least, upper[i + 1][0], out=least)
    return least > 0


def _piece_points(problem: Problem, u: Array, distance: Array, side: Array) -> Starts:
    """Return starts at the design points of a kinked limit state's pieces, where these are near enough to matter.

    The points are rough, which is enough for a start.
    """
    starts: Starts = []
    for piece in problem.function.pieces():
        piece_problem = _with_rough_precision(replace(problem, function=piece))
        searches = (accelerated, *_DESCENDING[: 1 + piece.kinked])
        # A piece that is flat at the origin gives a search no direction, so it is approached from several sides.
        value, slope = piece_problem.gradient(problem.origin())
        flat = np.isnan(value).any() or not slope.any(axis=0).all()
        for start in starts_aside(problem.dimension) if flat else np.zeros((1, problem.dimension)):
            piece_points = descend(piece_problem, problem.origin() + start[:, None], searches)
            point = piece_points.u
            if np.any(is_known := length(point - u) < _DISTINCT):  # a piece that misses u only comes close to it
                is_known &= np.abs(piece_problem.value(u)) < problem.tolerance * piece_points.steepness
            rows = np.flatnonzero((np.abs(piece_points.beta) < distance + RIVAL_MARGIN) & ~is_known)
            if rows.size:
                is_on_surface = side[rows] * problem.take(rows).value(point[:, rows] * _JUST_BEYOND) < 0
                # A nearer point that is not on the surface itself may still lead to a corner that is, unless the
                # cells have shown that already.
                rows = rows[
                    is_on_surface | ((np.abs(piece_points.beta) < distance)[rows] & (not problem.function.cells()))
                ]
                starts.append((rows, point[:, rows]))
    return starts


def _is_stepped(problem: Problem, points: DesignPoints, u: Array) -> Array:
    """Mark the problems whose Python model is rounded or noisy.

    Its local slope then lies outside both of its one-sided slopes over a longer step.
    """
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
