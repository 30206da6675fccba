"""Approximations of a value: a table or a series against one lever, or a polynomial in several levers."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ...expressions.graph import Node
from ...probability.marginal import Array
from .piece import NotPossible, Piece, Point

MOST_POINTS = 80  # of a table
#: The error that is assumed of the first intervals, in tolerances. While a midpoint's lever lies near an end of its
#: interval, the midpoint says little about the error, and this estimate is only halved with the interval.
_FIRST_ERROR = 8
_SAME_LEVER = 1e-7  # relative: levers as close as this count as one point, so that no interval has zero width
_OVERHANG = 2e-3  # of a table's length: a lever that is itself read from a table must not fall off its ends
_HIGHEST_DEGREE, _MOST_TERMS = 6, 70
_POINTS_PER_TERM, _FEWEST_POINTS = 4, 24
_KNOWN_WEIGHT = 30  # in a fit, today's and the calibrated point count so much more, so that they match the report
#: A series is fitted to so many points and, if that fails, to twice as many. It has at most half as many coefficients.
_SERIES_POINTS = 17
_WIDEST_GAP = 0.2  # of the lever's range; a series says nothing sure about a longer stretch without a point
#: A function that returns the value to approximate at some points, with the shape (points, components).
Measure = Callable[[Point], Array]


def table(
    piece: Piece, lever: Node, measure: Measure, tolerance: Array | float, known_points: Point
) -> tuple[list[list[float]], list[list[float]]]:
    """Return each component's table, as its levers and its values, for linear interpolation within the tolerance.

    The points lie on the line from the corner of the ranges where the lever is least to the corner where it is
    greatest. The `known_points` are added, so that the table agrees with the report.

    In each round every component halves the intervals with the largest estimated errors, so that points gather at its
    own kinks. The error at a midpoint is at least half the greatest error that is left in either half, and on a smooth
    curve four times it.
    """
    start, end = (corner[:, None] for corner in _extreme_corners(piece, lever))

    def sample_at(shares: Array) -> Array:
        """Return the shares of the way along the line, the levers and the values, each as (points, components)."""
        points = start + shares * (end - start)
        return np.array([shares, piece.values([lever], points)[0], measure(points)])

    samples = sample_at(np.linspace(0, 1, 3)[:, None] * np.ones(piece.batch.size))
    errors = np.full(samples.shape[1:], float(_FIRST_ERROR))  # of the interval that begins at each point
    errors[-1] = -1
    while count := int(np.sum(errors > 1, axis=0).max()):
        if len(errors) + count > MOST_POINTS or not np.isfinite(samples).all():
            raise NotPossible("it jumps, or is too irregular for a table")
        worst = np.argsort(-errors, axis=0, kind="stable")[:count]
        left, right = (np.take_along_axis(samples, indices[None], axis=1) for indices in (worst, worst + 1))
        middle = sample_at((left[0] + right[0]) / 2)

        halves = _errors_of_halves(left, middle, right, np.take_along_axis(errors, worst, axis=0), tolerance)
        np.put_along_axis(errors, worst, halves[0], axis=0)
        samples, errors = np.concatenate([samples, middle], axis=1), np.concatenate([errors, halves[1]])
        order = samples[0].argsort(axis=0)
        samples, errors = np.take_along_axis(samples, order[None], axis=1), np.take_along_axis(errors, order, axis=0)

    x, y = (
        np.vstack([piece.values([lever], known_points)[0], samples[1]]),
        np.vstack([measure(known_points), samples[2]]),
    )
    tables = [_tidy_table(levers, values) for levers, values in zip(x.T, y.T)]
    return [pair[0] for pair in tables], [pair[1] for pair in tables]


def series(piece: Piece, lever: Node, measure: Measure, tolerance: Array | float) -> dict[str, list[Any]] | None:
    """Return the keys of a `Series` that meets the value within half the tolerance, or None if none does.

    The points lie on the same path as those of a table, and closer together near its ends.
    """
    start, end = (corner[:, None] for corner in _extreme_corners(piece, lever))
    all_shares = (1 - np.cos(np.linspace(0, np.pi, 2 * _SERIES_POINTS - 1)))[:, None] / 2
    samples = []
    for shares in (all_shares[::2], all_shares[1::2]):
        points = start + shares * (end - start)
        levers, values = piece.values([lever], points)[0], measure(points)
        if not (np.isfinite(levers).all() and np.isfinite(values).all()):
            return None
        samples.append(np.broadcast_arrays(shares, levers, values))
        if keys := _fitted_series(np.concatenate(samples, axis=1), tolerance / 2):
            return keys
    return None


def _fitted_series(samples: Array, tolerance: Array | float) -> dict[str, list[Any]] | None:
    """Return each component's shortest series that meets its samples, or None if some component has none.

    `samples` holds the shares of the path, the levers and the values, each with the shape (points, components).
    """
    shares, levers, values = samples
    span, least_span = np.ptp(levers, axis=0), _SAME_LEVER * np.maximum(np.abs(levers).max(axis=0), 1e-100)
    overhang = _OVERHANG * span + least_span
    low, high = levers.min(axis=0) - overhang, levers.max(axis=0) + overhang
    places = 2 * np.where(span > least_span, (levers - low) / (high - low), shares) - 1
    if np.diff(np.sort(places, axis=0), axis=0).max() > 2 * _WIDEST_GAP:
        return None

    # One QR decomposition of each component's points serves for every degree.
    highest_degree, coefficients = len(values) // 2, dict[int, list[float]]()
    basis, triangle = np.linalg.qr(chebvander(places.T, highest_degree))
    projections, misses = np.einsum("cpt,pc->ct", basis, values), values.copy()
    is_open = np.ones(len(low), bool)
    for count in range(1, highest_degree + 2):
        misses -= basis[..., count - 1].T * projections[:, count - 1]
        rows = np.flatnonzero(is_open & np.all(np.abs(misses) <= tolerance, axis=0))
        solved = np.linalg.solve(triangle[rows, :count, :count], projections[rows, :count, None])[..., 0]
        coefficients |= zip(rows.tolist(), solved.round(5).tolist())  # they give β, for which five decimals suffice
        is_open[rows] = False
    if is_open.any():
        return None
    return {
        "low": [float(f"{end:.9g}") for end in low],
        "high": [float(f"{end:.9g}") for end in high],
        "coefficients": [coefficients[row] for row in range(len(low))],
    }


def _extreme_corners(piece: Piece, lever: Node) -> tuple[Point, Point]:
    """Return each component's two corners of the ranges: where its lever is least, and where it is greatest."""
    rises = np.zeros(piece.low.shape, bool)
    for i in range(len(piece.leaves)):
        down, up = piece.trials.copy(), piece.trials.copy()
        down[i], up[i] = piece.low[i], piece.high[i]
        rises[i] = np.sum(piece.values([lever], up) - piece.values([lever], down), axis=(0, 1)) >= 0
    return np.where(rises, piece.low, piece.high), np.where(rises, piece.high, piece.low)


def _errors_of_halves(
    left: Array, middle: Array, right: Array, earlier_errors: Array, tolerance: Array | float
) -> Array:
    """Return the estimated error of interpolation in both halves of each interval, in tolerances.

    `left`, `middle` and `right` each hold a share of the way, a lever and a value. If the middle lever lies near an
    end, it says little about the longer half, so the estimate is at least half the earlier one.
    """
    widths = np.array([middle[1] - left[1], right[1] - middle[1]])
    share = widths[0] / np.where(widths.sum(axis=0) == 0, 1, widths.sum(axis=0))
    midpoint_error = np.abs(middle[2] - left[2] - share * (right[2] - left[2])) / tolerance
    is_central = np.abs(share - 0.5) < 0.4
    return np.where(
        widths == 0, 0, np.where(is_central, midpoint_error, np.maximum(midpoint_error, earlier_errors / 2))
    )


def _tidy_table(x: Array, y: Array) -> tuple[list[float], list[float]]:
    """Return a table sorted by its lever, without repeats, extended a little at both ends, and rounded."""
    resolution = _SAME_LEVER * max(np.abs(x).max(), 1e-100)
    order = np.unique(np.round(x / resolution), return_index=True)[1]
    x, y = x[order], y[order]
    beyond = np.array([-1, 1]) * _OVERHANG
    x = np.insert(x, [0, x.size], x[[0, -1]] + beyond * (x[-1] - x[0] + resolution / _OVERHANG))
    y = np.insert(y, [0, y.size], y[[0, -1]] + beyond * (y[-1] - y[0]))
    return [float(f"{lever:.11g}") for lever in x], [float(f"{value:.7g}") for value in y]


def polynomial(
    piece: Piece, levers: Sequence[Node], measure: Measure, tolerance: Array | float, known_points: Point
) -> tuple[Array, dict[tuple[int, ...], Array]]:
    """Return the levers' centres, and the coefficient of each product of the levers' distances from their centres.

    A product is named by the indices of its levers. The degree rises until a fit to three quarters of the points is
    within the tolerance at all of them.
    """
    centres = piece.values(levers, (piece.low + piece.high) / 2)
    places, values = piece.values(levers, known_points), measure(known_points)
    for degree in range(2, _HIGHEST_DEGREE + 1):
        terms = [term for n in range(degree + 1) for term in combinations_with_replacement(range(len(levers)), n)]
        if len(terms) > _MOST_TERMS:
            break
        new_count = max(_POINTS_PER_TERM * len(terms) - len(values), _FEWEST_POINTS)
        new_points = piece.scattered(new_count - new_count // 5, new_count // 5, seed=degree)
        places, values = np.hstack([places, piece.values(levers, new_points)]), np.vstack([values, measure(new_points)])
        if not (np.isfinite(places).all() and np.isfinite(values).all()):
            break

        distances = places - centres[:, None]
        products = np.array([distances[list(term)].prod(axis=0) for term in terms]).T  # (components, points, terms)
        weights = np.where(np.arange(len(values)) < known_points.shape[1], _KNOWN_WEIGHT, 1.0)
        is_fitted = (np.arange(len(values)) % 4 > 0) | (weights > 1)
        predictions = np.einsum("cpt,ct->pc", products, _least_squares(products, values, weights * is_fitted))
        if np.all(np.abs(predictions - values) <= tolerance):
            return centres, dict(zip(terms, _least_squares(products, values, weights).T))
    raise NotPossible("it follows several values, and not smoothly")


def _least_squares(products: Array, values: Array, weights: Array) -> Array:
    """Return each component's coefficients by weighted least squares, with the shape (components, terms)."""
    sizes = np.maximum(np.abs(products).max(axis=1, keepdims=True), 1e-12)
    inverse = np.linalg.pinv(products / sizes * weights[:, None], 1e-7)
    return np.einsum("ctp,pc->ct", inverse, values * weights[:, None]) / sizes[:, 0]
