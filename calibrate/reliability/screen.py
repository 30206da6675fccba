"""A quick test of whether FORM's β can be believed. It takes a few hundred values of g.

Three things can spoil FORM, and each has its test:
- Curvature at the design point, which gives SORM's β.
- A surface that bends only farther away, or failure that is only a thin band. Lines parallel to α measure where the
  surface really is, as in line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004).
- Another region of failure. Widely scattered points look for one, and searches from their hits tell whether it is new.

The screen only raises doubts. Sampling settles them.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.families import log_density
from ..probability.marginal import Array
from .form import briefly_safeguarded, descend
from .hlrf import accelerated
from .points import DesignPoints
from .problem import ROUGH_PRECISION, Problem, length

#: Lines, scattered points and searches for each problem: of a formula, and of a Python model, which may be slow.
_EFFORT = (48, 384, 4)
_OPAQUE_EFFORT = (12, 48, 2)
_PAST = 0.6  # how far behind the surface g must still be negative; nine tenths of p_f lie within that
REMOTE = 8.0  # no decision turns on the size of a β above this
_MATTERS = 0.1  # of p_f: a region with less moves β by under 0.04
_LARGEST_GAP = 2  # in standard deviations: the second value of g is taken after a step of at most this, plus `_PAST`
_LEAST_SECANT = 0.3  # a line's own slope is trusted between these multiples of that at the design point
_MOST_SECANT = 3  # outside them, the slope at the design point is used
_LEAST_WIDTH = 2  # the scatter's standard deviation follows β between these limits
_MOST_WIDTH = 5  # so that the points reach about as far as the design point
_WIDTH_SHARES = (0.5, 0.7, 1.0)  # of that width, which the points take in turn
_STRAY = -1  # in standard deviations past the nearest tangent plane: failure short of this is a stray
_NEW_POINT = -0.1  # and a design point short of this is a new one
_FARTHER = 2  # a hit matters if it lies at most this much farther out than the nearest design point


class ScreenFindings(NamedTuple):
    """What the screen has found for each problem."""

    #: β with the surface where the lines found it.
    beta: Array
    #: The share of p_f that the band's far side, an undefined g or another region may add or take away.
    doubt: Array


def curved_beta(problem: Problem, points: DesignPoints) -> Array:
    """Return Hohenbichler and Rackwitz's second-order β, or NaN where their formula fails.

    One determinant takes the place of the principal curvatures.
    """
    side, distance, alpha = np.where(points.beta < 0, -1.0, 1.0), np.abs(points.beta), points.alpha.T
    log_tail = special.log_ndtr(-distance)
    lever = side * np.exp(log_density(distance) - log_tail) / points.steepness
    across = np.eye(problem.dimension) - alpha[:, :, None] * alpha[:, None, :]
    bending = across @ (problem.hessian(points.u) * lever).transpose(2, 0, 1) @ across
    sign, log_factor = np.linalg.slogdet(np.eye(problem.dimension) + bending)
    return np.where(sign > 0, -side * special.ndtri_exp(log_tail - log_factor / 2), np.nan)


@cache
def even_scatter(dimension: int, count: int, seed: int = 0) -> Array:
    """Return fixed standard normal points in opposite pairs, evenly spread along each axis: (dimension, count)."""
    generator, half = np.random.default_rng(seed), count // 2
    quantiles = special.ndtri((np.arange(half) + 0.5) / half)
    points = np.array([generator.permutation(quantiles) for _ in range(dimension)]) / quantiles.std()
    return np.hstack([points, -points])


def screen(problem: Problem, points: DesignPoints) -> ScreenFindings:
    """Test FORM's design points, with lines parallel to α and with scattered points."""
    lines = (_OPAQUE_EFFORT if problem.function.opaque else _EFFORT)[0]
    side, distance = np.where(points.beta < 0, -1.0, 1.0), np.abs(points.beta)
    outward = points.alpha * -side
    tail, thin = _along_lines(problem, side, outward, distance, points.steepness, lines)
    elsewhere = _failure_elsewhere(problem, side, outward, distance)
    return ScreenFindings(-side * special.ndtri(tail), np.maximum(thin * (distance < REMOTE), elsewhere))


def _along_lines(
    problem: Problem, side: Array, outward: Array, distance: Array, steepness: Array, count: int
) -> tuple[Array, Array]:
    """Estimate where the surface lies from two values of g on each of `count` lines.

    Return the probability beyond it, and the share of lines on which g is positive or undefined just behind it.
    """
    scatter, axis = even_scatter(problem.dimension, count)[:, :, None], outward[:, None]
    feet = scatter - axis * (scatter * axis).sum(axis=0)
    gap = np.nan_to_num(side * problem.values(feet + axis * distance) / steepness)
    ahead = distance + np.clip(gap, -_LARGEST_GAP, _LARGEST_GAP) + _PAST
    behind = side * problem.values(feet + axis * ahead) / steepness
    secant = (gap - behind) / (ahead - distance)
    crossing = distance + gap / np.where(
        (secant > _LEAST_SECANT) & (secant < _MOST_SECANT) & (gap > -_PAST / 2), secant, 1
    )
    return special.ndtr(-crossing).mean(axis=0), (~(behind < 0)).mean(axis=0)


class Strays(NamedTuple):
    """Failure that scattered points have met well short of every known tangent plane."""

    #: By problem: its probability as the hits weigh it, and whether a hit that may matter led to no design point.
    weighed: Array
    is_unexplained: Array
    #: The design points that the other hits led to, as columns, and their problems.
    rows: Array
    points: Array


def find_strays(
    problem: Problem, side: Array, outward: Array, distance: Array, effort: int = 1, curvature: Array | None = None
) -> Strays:
    """Look with widely scattered points for failure that the known design points do not account for.

    `outward` holds the known design directions as (points, variables, problems), and `distance` their distances, or
    NaN. `effort` multiplies the numbers of points and of searches. With the `curvature` at the first design point, as
    (problems, variables, variables), failure that this foretells is no stray.
    """
    _, count, searches = (effort * number for number in (_OPAQUE_EFFORT if problem.function.opaque else _EFFORT))
    n, size, nearest = problem.dimension, problem.size, np.fmin.reduce(distance, axis=0)
    scatter = even_scatter(n, count)
    width = np.clip(nearest, _LEAST_WIDTH, _MOST_WIDTH) * np.resize(_WIDTH_SHARES, count)[:, None]
    u = scatter[:, :, None] * width

    # How far each point is past the tangent plane that it comes nearest to.
    past = np.fmax.reduce(scatter.T @ outward * width - distance[:, None], axis=0)
    if curvature is not None:
        along = scatter.T @ outward[0] * width
        feet = (u - outward[0][:, None] * along).transpose(2, 1, 0)
        past = np.fmax(past, along - distance[0] - ((feet @ curvature) * feet).sum(axis=2).T / 2)
    stray = (side * problem.for_signs().values(u) < 0) & (past < _STRAY)
    if not stray.any():
        return Strays(np.zeros(size), np.zeros(size, bool), np.zeros(0, int), np.zeros((n, 0)))

    # In few variables the hits themselves weigh a region. In many, only its design point can.
    squares = (scatter**2).sum(axis=0)[:, None] * width**2
    weighed = np.where(stray, np.exp(n * np.log(width) - squares * (1 - width**-2) / 2), 0).mean(axis=0)
    keys = squares, (past + nearest) / width
    picks = np.vstack([np.argsort(np.where(stray, key, np.inf), axis=0)[: searches // 2] for key in keys]).ravel()
    rows = np.tile(np.arange(size), searches)
    picks, rows = picks[stray[picks, rows]], rows[stray[picks, rows]]
    rough = replace(problem.take(rows), precision=ROUGH_PRECISION)
    design_points = descend(rough, u[:, picks, rows], (accelerated, briefly_safeguarded))

    is_new = (
        np.fmax.reduce((outward[:, :, rows] * design_points.u).sum(axis=1) - distance[:, rows], axis=0) < _NEW_POINT
    )
    # A region without a design point, such as one behind a jump, is in doubt if the hit is near enough to matter.
    is_near = squares[picks, rows] < (nearest[rows] + _FARTHER) ** 2 + (n - 1) * width[picks, rows] ** 2
    is_unexplained = np.bincount(rows, is_near & ~design_points.converged, size) > 0
    return Strays(weighed, is_unexplained, rows[is_new], design_points.u[:, is_new])


def _failure_elsewhere(problem: Problem, side: Array, outward: Array, distance: Array) -> Array:
    """Return the probability of failure well short of the tangent plane, as a share of FORM's p_f."""
    strays = find_strays(problem, side, outward[None], distance[None])
    chance = np.maximum(strays.weighed, strays.is_unexplained * _MATTERS * 2 * special.ndtr(-distance))
    np.maximum.at(chance, strays.rows, special.ndtr(-length(strays.points)))
    return chance / special.ndtr(-np.minimum(distance, REMOTE))


def is_doubtful(findings: ScreenFindings) -> Array:
    """Mark the problems whose doubt is large enough to matter, or is unknown."""
    return ~(findings.doubt <= _MATTERS)
