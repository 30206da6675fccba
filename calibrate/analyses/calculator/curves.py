"""A value against its one lever, as a table or a series for each component; or against several, as a polynomial."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...expressions.graph import Node
from ...probability.marginal import Array
from .piece import NotPossible, Piece, Point

MOST_POINTS = 80  # of a table
_FIRST_DOUBT = 8  # tolerances: a stretch without a point in it is halved until its lever moves, or this has run out
_SAME = 1e-7  # relative: points as near as this are one
_OVERHANG = 2e-3  # of a table's length: a lever that is itself read from a table must not fall off its ends
_HIGHEST_DEGREE, _MOST_TERMS = 6, 70
_POINTS_PER_TERM, _FEWEST_POINTS = 4, 24
_KNOWN_WEIGHT = 30  # in a fit, today's and the calibrated point count so much more, so that they match the report
#: A series is fitted to so many points, which is twice as many as it may have coefficients.
_SERIES_POINTS, _HIGHEST_SERIES_DEGREE = 18, 8
_WIDEST_GAP = 0.2  # of the lever's range; a series says nothing sure about a longer stretch without a point
#: A value at some points: (points, components).
Measure = Callable[[Point], Array]


def table(
    piece: Piece, lever: Node, measure: Measure, tolerance: Array | float, known: Point
) -> tuple[list[list[float]], list[list[float]]]:
    """Each component's points, from the corner of the range where its lever is least to where it is greatest.

    In each round every component halves its most doubtful stretches, so that points gather at its own kinks. The miss
    at a midpoint is at least half the greatest miss that is left in either half, and on a smooth curve four times it.
    """
    start, end = (corner[:, None] for corner in _path(piece, lever))

    def measured(shares: Array) -> Array:
        """For (points, components): the shares of the way, the lever and the value."""
        points = start + shares * (end - start)
        return np.array([shares, piece.values([lever], points)[0], measure(points)])

    found = measured(np.linspace(0, 1, 3)[:, None] * np.ones(piece.batch.size))
    doubts = np.full(found.shape[1:], float(_FIRST_DOUBT))  # of the stretch that begins at each point
    doubts[-1] = -1
    while count := int(np.sum(doubts > 1, axis=0).max()):
        if len(doubts) + count > MOST_POINTS or not np.isfinite(found).all():
            raise NotPossible("it jumps, or is too ragged for a table")
        worst = np.argsort(-doubts, axis=0, kind="stable")[:count]
        left, right = (np.take_along_axis(found, own[None], axis=1) for own in (worst, worst + 1))
        middle = measured((left[0] + right[0]) / 2)

        halves = _doubts(left, middle, right, np.take_along_axis(doubts, worst, axis=0), tolerance)
        np.put_along_axis(doubts, worst, halves[0], axis=0)
        found, doubts = np.concatenate([found, middle], axis=1), np.concatenate([doubts, halves[1]])
        order = found[0].argsort(axis=0)
        found, doubts = np.take_along_axis(found, order[None], axis=1), np.take_along_axis(doubts, order, axis=0)

    x, y = np.vstack([piece.values([lever], known)[0], found[1]]), np.vstack([measure(known), found[2]])
    tables = [_tidied(own_x, own_y) for own_x, own_y in zip(x.T, y.T)]
    return [own[0] for own in tables], [own[1] for own in tables]


def series(piece: Piece, lever: Node, measure: Measure, tolerance: Array | float) -> dict[str, list[Any]] | None:
    """Return the keys of the shortest `Series` that meets the value within half the tolerance, or None if none does.

    The points lie on the same path as those of a table, and closer together near its ends.
    """
    start, end = (corner[:, None] for corner in _path(piece, lever))
    shares = (1 - np.cos(np.linspace(0, np.pi, _SERIES_POINTS)))[:, None] / 2
    points = start + shares * (end - start)
    levers, values = piece.values([lever], points)[0], measure(points)
    if not (np.isfinite(levers).all() and np.isfinite(values).all()):
        return None

    span, least_span = np.ptp(levers, axis=0), _SAME * np.maximum(np.abs(levers).max(axis=0), 1e-100)
    overhang = _OVERHANG * span + least_span
    low, high = levers.min(axis=0) - overhang, levers.max(axis=0) + overhang
    places = 2 * np.where(span > least_span, (levers - low) / (high - low), shares) - 1
    if np.diff(np.sort(places, axis=0), axis=0).max() > 2 * _WIDEST_GAP:
        return None

    # One QR decomposition of each component's points serves for every degree.
    basis, triangle = np.linalg.qr(chebvander(places.T, _HIGHEST_SERIES_DEGREE))
    projections = np.einsum("cpt,pc->ct", basis, values)
    for count in range(1, _HIGHEST_SERIES_DEGREE + 2):
        fitted = np.einsum("cpt,ct->pc", basis[..., :count], projections[:, :count])
        if np.all(np.abs(fitted - values) <= tolerance / 2):
            coefficients = np.linalg.solve(triangle[:, :count, :count], projections[:, :count, None])[..., 0]
            return {
                "low": [float(f"{end:.9g}") for end in low],
                "high": [float(f"{end:.9g}") for end in high],
                "coefficients": coefficients.T.round(5).tolist(),  # it is for β, of which that keeps enough
            }
    return None


def _path(piece: Piece, lever: Node) -> tuple[Point, Point]:
    rises = np.zeros(piece.low.shape, bool)
    for i in range(len(piece.leaves)):
        down, up = piece.trials.copy(), piece.trials.copy()
        down[i], up[i] = piece.low[i], piece.high[i]
        rises[i] = np.sum(piece.values([lever], up) - piece.values([lever], down), axis=(0, 1)) >= 0
    return np.where(rises, piece.low, piece.high), np.where(rises, piece.high, piece.low)


def _doubts(left: Array, middle: Array, right: Array, before: Array, tolerance: Array | float) -> Array:
    """Of the two halves, in tolerances. Where the lever stands still in one, nothing was learnt of the other."""
    widths = np.array([middle[1] - left[1], right[1] - middle[1]])
    share = widths[0] / np.where(widths.sum(axis=0) == 0, 1, widths.sum(axis=0))
    miss = np.abs(middle[2] - left[2] - share * (right[2] - left[2])) / tolerance
    is_central = np.abs(share - 0.5) < 0.4
    return np.where(widths == 0, 0, np.where(is_central, miss, np.maximum(miss, before / 2)))


def _tidied(x: Array, y: Array) -> tuple[list[float], list[float]]:
    """In order, without repeats, and with as many digits as matter."""
    least = _SAME * max(np.abs(x).max(), 1e-100)
    order = np.unique(np.round(x / least), return_index=True)[1]
    x, y = x[order], y[order]
    beyond = np.array([-1, 1]) * _OVERHANG
    x = np.insert(x, [0, x.size], x[[0, -1]] + beyond * (x[-1] - x[0] + least / _OVERHANG))
    y = np.insert(y, [0, y.size], y[[0, -1]] + beyond * (y[-1] - y[0]))
    return [float(f"{own:.11g}") for own in x], [float(f"{own:.7g}") for own in y]


def polynomial(
    piece: Piece, levers: Sequence[Node], measure: Measure, tolerance: Array | float, known: Point
) -> tuple[Array, dict[tuple[int, ...], Array]]:
    """The levers' centres, and the coefficient of each product of their distances from those.

    The degree rises until a fit to three quarters of the points meets them all.
    """
    centres = piece.values(levers, (piece.low + piece.high) / 2)
    places, values = piece.values(levers, known), measure(known)
    for degree in range(2, _HIGHEST_DEGREE + 1):
        terms = [own for n in range(degree + 1) for own in combinations_with_replacement(range(len(levers)), n)]
        if len(terms) > _MOST_TERMS:
            break
        wanted = max(_POINTS_PER_TERM * len(terms) - len(values), _FEWEST_POINTS)
        fresh = piece.scattered(wanted - wanted // 5, wanted // 5, seed=degree)
        places, values = np.hstack([places, piece.values(levers, fresh)]), np.vstack([values, measure(fresh)])
        if not (np.isfinite(places).all() and np.isfinite(values).all()):
            break

        distances = places - centres[:, None]
        products = np.array([distances[list(own)].prod(axis=0) for own in terms]).T  # (components, points, terms)
        weights = np.where(np.arange(len(values)) < known.shape[1], _KNOWN_WEIGHT, 1.0)
        is_seen = (np.arange(len(values)) % 4 > 0) | (weights > 1)
        foretold = np.einsum("cpt,ct->pc", products, _fitted(products, values, weights * is_seen))
        if np.all(np.abs(foretold - values) <= tolerance):
            return centres, dict(zip(terms, _fitted(products, values, weights).T))
    raise NotPossible("it follows several values, and not smoothly")


def _fitted(products: Array, values: Array, weights: Array) -> Array:
    sizes = np.maximum(np.abs(products).max(axis=1, keepdims=True), 1e-12)
    inverse = np.linalg.pinv(products / sizes * weights[:, None], 1e-7)
    return np.einsum("ctp,pc->ct", inverse, values * weights[:, None]) / sizes[:, 0]
