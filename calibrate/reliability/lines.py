"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller 2004), for a batch of problems at once.

Along a line parallel to a design direction, the probability of failure is a normal integral between the places where
g changes sign. It varies little from line to line, so few lines give its mean.

- With several design points, each has a bundle of lines, which count only where its own tangent plane is the one most
  exceeded. That divides the space between them.
- The lines are spread as the curvature suggests, and weighted for that. On a paraboloid they then all give the same.
- Each event is crossed apart, so a union or an intersection needs no more, however thin it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..probability.families import hazard, log_density
from ..probability.marginal import Array
from .problem import Problem

#: Where g is tried on a line, in standard deviations past the design point.
_SCAN = np.array([-5.0, -2.0, -0.5, 0.5, 1.5, 3.5])
#: Where g is tried if lines leave the failure again, since thin bands of failure may lie between the places above.
_CLOSE_SCAN = np.union1d(_SCAN, np.arange(-2.875, 1.5, 0.25))
_IN_BANDS = 5e-4  # of p_f must lie beyond a second change of sign for that close scan
#: g must be negative this far past the design point, or the scan may step over the failure.
_LASTING = np.array([0.1, 0.5, 1.0])
_ROOT_STEP = 1e-4  # a secant step this short leaves an error of about 1e-6
_JUMP_WIDTH = 1e-5  # a bracket this narrow round a g that is not near zero holds a jump
#: So narrow a bracket, with g larger at both ends than it was at first, holds a pole. Line sampling applies only where
#: little probability lies beyond such jumps, so their place matters little.
_POLE_WIDTH = 0.02
_NEAR_ZERO = 1e-3  # of the change in g over the first bracket
_MOST_STEPS = 60  # of the search for a root
#: Limits on the precision (1 / variance) of the lines' spread. Above 2 the weights would have no finite variance where
#: the surface flattens.
_WIDEST = 0.25
_NARROWEST = 1.8
_LEAST_DIVERGENCE = 1e-12  # 1 − cosine of two directions; it keeps parallel ones from dividing by zero
_SECANT_STEPS = 6  # after these, every other step halves the bracket, so that the search also closes in on a jump
_SHORTEST_SECANT = 1e-9  # over a shorter step, rounding would spoil the slope


class Surface(NamedTuple):
    """An event: its problem, and the coordinates of the common space that it takes."""

    problem: Problem
    variables: Sequence[int]


@dataclass(frozen=True)
class Bundle:
    """The lines through the neighbourhood of one design point of each problem.

    A line's *foot* is where it meets the plane through the origin that is normal to the direction.
    """

    direction: Array  # (variables, problems), away from the origin
    distance: Array  # NaN for a problem that has no such point
    #: From standard normal points to the lines' feet: (problems, variables, variables − 1); and its log-determinant.
    across: Array
    log_volume: Array

    @classmethod
    def through(cls, direction: Array, distance: Array, curvature: Array | None = None) -> Bundle:
        """Return the bundle for design points at `distance` along the unit vectors `direction`.

        `curvature` is g's Hessian over ‖∇G‖, as (problems, variables, variables), and NaN where it is not known.
        """
        n, size = direction.shape
        direction = np.where(np.isnan(distance), np.eye(n)[:, :1], direction)
        # A reflection about a fixed axis turns smoothly with the direction, and so does each line.
        mirror = direction.T + np.where(direction[:1].T < 0, -1, 1) * np.eye(n)[0]
        basis = np.eye(n)[:, 1:] - 2 * mirror[:, :, None] * mirror[:, None, 1:] / (mirror**2).sum(axis=1)[:, None, None]
        if curvature is None or n == 1:
            return cls(direction, distance, basis, np.zeros(size))

        bending = basis.transpose(0, 2, 1) @ curvature @ basis * hazard(distance)[:, None, None]
        bending[~np.isfinite(bending).all(axis=(1, 2))] = 0
        values, vectors = np.linalg.eigh(bending)
        spreads = np.clip(1 + values, _WIDEST, _NARROWEST) ** -0.5
        root = (vectors * spreads[:, None]) @ vectors.transpose(0, 2, 1)
        return cls(direction, distance, basis @ root, np.log(spreads).sum(axis=1))


class Crossings(NamedTuple):
    """Where lines cross one surface. Raising g by δ there changes a problem's probability by Σ effect · δ."""

    problems: Array
    u: Array  # in the surface's own variables
    effect: Array


class Integral(NamedTuple):
    """The result of line sampling for a batch of problems."""

    #: Each line's estimate of the probability: (problems, lines).
    values: Array
    #: For each surface, a part from each bundle.
    crossings: list[list[Crossings]]
    #: By problem: the probability that some g is undefined, and the probability beyond the jumps that lines met.
    undefined: Array
    jumps: Array


def integrate(
    fails: Sequence[Surface], holds: Sequence[Surface], side: Array, bundles: Sequence[Bundle], points: Array
) -> Integral:
    """Integrate along the lines the probability that one of `fails` is negative and none of `holds` is.

    Where `side` is −1, it is the probability of the opposite. `points` are standard normal, as (variables − 1, lines),
    and place the lines of every bundle.
    """
    surfaces, size = [*fails, *holds], side.size
    integral = Integral(np.zeros((size, points.shape[1])), [[] for _ in surfaces], np.zeros(size), np.zeros(size))
    for bundle in bundles:
        if (rows := np.flatnonzero(~np.isnan(bundle.distance))).size:
            _add_bundle(integral, surfaces, len(fails), side, _Lines(bundle, bundles, rows, points))
    return integral


def is_thin(surface: Surface, side: Array, direction: Array, distance: Array) -> Array:
    """Mark the problems whose g changes its sign back soon after the design point.

    The scan may step over so thin a band of failure.
    """
    reach = np.nan_to_num(distance) + _LASTING[:, None]
    values = surface.problem.for_signs().values(direction[list(surface.variables), None] * reach)
    return (side * values > 0).any(axis=0) & ~np.isnan(distance)


class _Lines:
    """One bundle's lines for the problems `rows`, laid end to end.

    A point on a line is foot + t · direction. `owners` gives each line's problem, and the line counts from t = `low`
    on.
    """

    def __init__(self, bundle: Bundle, bundles: Sequence[Bundle], rows: Array, points: Array) -> None:
        self.rows, self.count = rows, points.shape[1]
        self.owners = np.repeat(rows, self.count)
        self.feet = (bundle.across[rows] @ points).transpose(1, 0, 2).reshape(len(bundle.direction), -1)
        self.direction, self.distance = bundle.direction[:, self.owners], bundle.distance[self.owners]

        # The standard normal density of the feet, over the one that they were drawn from.
        drawn_squares = np.tile((points**2).sum(axis=0), rows.size)
        self.weight = np.exp(bundle.log_volume[self.owners] + (drawn_squares - (self.feet**2).sum(axis=0)) / 2)

        # Before some place on the line, each other tangent plane is the one more exceeded.
        self.low = np.full(self.owners.size, -np.inf)
        for other in (other for other in bundles if other is not bundle):
            other_direction = other.direction[:, self.owners]
            lead = (other_direction * self.feet).sum(axis=0) - other.distance[self.owners] + self.distance
            self.low = np.fmax(
                self.low, lead / np.maximum(1 - (other_direction * self.direction).sum(axis=0), _LEAST_DIVERGENCE)
            )

    def beyond(self, t: Array, lines: Array | slice = slice(None)) -> Array:
        """Return the probability past t, on the part of each line that counts."""
        return special.ndtr(-np.maximum(t, self.low[lines]))


class _SurfaceCrossings(NamedTuple):
    """Where all the lines cross one surface. The crossings are in the order of their lines, and then along them."""

    starts_failed: Array  # by line: g is negative at the first place of the scan
    undefined: Array  # by line: the probability that g is undefined
    lines: Array  # by crossing, as are the fields below
    t: Array
    slope: Array  # of g along the line; infinite at a jump
    falls: Array  # g turns negative there

    def has_failed(self, lines: Array, t: Array, *, counting_ties: bool) -> Array:
        """Mark where g is negative at t on these lines. With `counting_ties`, a crossing at t itself is passed."""
        first, last = self.lines.searchsorted(lines), self.lines.searchsorted(lines, "right")
        failed = self.starts_failed[lines]
        for k in range(int((last - first).max(initial=0))):
            crossing_t = self.t[np.minimum(first + k, self.t.size - 1)]
            failed = failed ^ ((first + k < last) & (crossing_t <= t if counting_ties else crossing_t < t))
        return failed


def _add_bundle(integral: Integral, surfaces: Sequence[Surface], failing: int, side: Array, lines: _Lines) -> None:
    """Add one bundle's probabilities and crossings to the integral.

    One of the first `failing` surfaces must fail, and all the others must hold.
    """
    by_surface = [_find_crossings(surface, lines) for surface in surfaces]
    is_opposite = side[lines.owners] < 0

    def indicator(failed: Sequence[Array], at: Array | slice) -> Array:
        happens = np.any(failed[:failing], axis=0) & ~np.any(failed[failing:], axis=0)
        return (happens ^ is_opposite[at]).astype(float)

    # Start from the state at the far end of each line, and add the change at each crossing.
    values = indicator([crossings.starts_failed for crossings in by_surface], slice(None)) * lines.beyond(lines.low)
    for i, (surface, crossings) in enumerate(zip(surfaces, by_surface)):
        after = [
            crossings.falls if j == i else other.has_failed(crossings.lines, crossings.t, counting_ties=j < i)
            for j, other in enumerate(by_surface)
        ]
        before = [~crossings.falls if j == i else failed for j, failed in enumerate(after)]
        change = indicator(after, crossings.lines) - indicator(before, crossings.lines)
        values += np.bincount(crossings.lines, change * lines.beyond(crossings.t, crossings.lines), values.size)

        effective = np.flatnonzero((change != 0) & (crossings.t > lines.low[crossings.lines]))
        at, t, slope = crossings.lines[effective], crossings.t[effective], crossings.slope[effective]
        share = lines.weight[at] / lines.count
        effect = change[effective] * np.exp(log_density(t)) / slope * share
        places = np.ix_(np.array(surface.variables), at)
        u = lines.feet[places] + lines.direction[places] * t
        integral.crossings[i].append(Crossings(lines.owners[at], u, effect))
        integral.jumps[:] += np.bincount(lines.owners[at], np.isinf(slope) * special.ndtr(-t) * share, side.size)
        integral.undefined[lines.rows] += (crossings.undefined * lines.weight).reshape(-1, lines.count).mean(axis=1)
    integral.values[lines.rows] += (values * lines.weight).reshape(-1, lines.count)


def _find_crossings(surface: Surface, lines: _Lines, *, by_signs: bool = True) -> _SurfaceCrossings:
    """Scan g along every line, and refine each change of sign.

    With `by_signs`, the scan uses a cheaper function with g's sign, if there is one.
    """
    problem = surface.problem.take(lines.owners)
    scanned = problem.for_signs() if by_signs else problem
    is_exact = scanned is problem
    feet, direction = lines.feet[list(surface.variables)], lines.direction[list(surface.variables)]
    places = lines.distance + _SCAN[:, None]
    values = np.array([scanned.value(feet + direction * t) for t in places])
    if (banded := np.flatnonzero(_has_bands(lines, places, values))).size:
        before = _SCAN.searchsorted(_CLOSE_SCAN, "right") - 1  # the other lines stay at their last place
        places, values, part = places[before], values[before], scanned.take(banded)
        for k in np.flatnonzero(~np.isin(_CLOSE_SCAN, _SCAN)).tolist():
            places[k, banded] = lines.distance[banded] + _CLOSE_SCAN[k]
            values[k, banded] = part.value(feet[:, banded] + direction[:, banded] * places[k, banded])

    # Where g is undefined, a line stays as it was. That stretch counts as half the way to its neighbours.
    failed, undefined = values < 0, np.zeros(lines.owners.size)
    if (missing := np.isnan(values)).any():
        edges = [lines.low, *(places[1:] + places[:-1]) / 2, np.full(lines.low.size, np.inf)]
        for k, is_missing in enumerate(missing):
            failed[k] = np.where(is_missing, failed[k - 1] & (k > 0), failed[k])
            undefined += is_missing * (lines.beyond(edges[k]) - lines.beyond(edges[k + 1]))

    at, step = np.nonzero((failed[1:] != failed[:-1]).T)
    if at.size != lines.owners.size or np.any(np.diff(at) != 1):  # mostly, each line crosses once
        problem, feet, direction = problem.take(at), feet[:, at], direction[:, at]
    brackets, bracket_values = ([scan[step, at], scan[step + 1, at]] for scan in (places, values))
    if at.size and not is_exact:
        bracket_values = [problem.value(feet + direction * t) for t in brackets]
        if np.isnan(bracket_values).any():  # the signs did not show that g is undefined
            return _find_crossings(surface, lines, by_signs=False)
    falls = failed[step + 1, at]
    return _SurfaceCrossings(
        failed[0], undefined, at, *_roots(problem, feet, direction, brackets, bracket_values, falls), falls
    )


def _has_bands(lines: _Lines, places: Array, values: Array) -> Array:
    """Mark the lines of each problem whose g changes its sign twice where that matters.

    Thinner bands of failure may then lie between the places of the scan.
    """
    changes = values[1:] * values[:-1] < 0
    step, at = np.nonzero(changes & (changes.cumsum(axis=0) > 1))
    behind = np.bincount(at // lines.count, lines.weight[at] * lines.beyond(places[step + 1, at], at), lines.rows.size)
    return np.repeat(behind / lines.count > _IN_BANDS * special.ndtr(-lines.distance[:: lines.count]), lines.count)


def _roots(
    problem: Problem,
    feet: Array,
    direction: Array,
    brackets: Sequence[Array],
    bracket_values: Sequence[Array],
    falls: Array,
) -> tuple[Array, Array]:
    """Return the root of g on each line and g's slope there, by the secant method kept within its bracket.

    `brackets` holds t at the two ends, and `bracket_values` g there. `falls` marks where g turns negative. The slope is
    infinite at a jump or a pole.
    """
    (low, high), (at_low, at_high) = brackets, bracket_values
    t, value, slope = high, at_high, (at_high - at_low) / (high - low)
    first_height = np.maximum(np.abs(at_low), np.abs(at_high))
    rise = np.fmin(np.abs(value - at_low), np.fmax(np.abs(value), np.abs(at_low)) * 2)
    roots, slopes, rows = t.copy(), slope.copy(), np.arange(t.size)
    for turn in range(_MOST_STEPS if t.size else 0):
        step = -value / slope
        # Across a jump the steps shrink too, but g does not.
        is_root = (np.abs(step) < _ROOT_STEP) & (np.abs(value) <= _NEAR_ZERO * rise) & (turn > 1) & np.isfinite(slope)
        is_pole = (high - low < _POLE_WIDTH) & (np.minimum(np.abs(at_low), np.abs(at_high)) > first_height)
        is_jump = ((high - low < _JUMP_WIDTH) | is_pole) & ~is_root & (turn > 1)
        ahead = t + step
        is_inside = (ahead >= low) & (ahead <= high) & (turn < _SECANT_STEPS or turn % 2 == 0)
        roots[rows] = np.where(is_inside | is_root, ahead, (low + high) / 2)
        slopes[rows] = np.where(is_jump, np.inf, slope)

        is_unfinished = ~(is_root | is_jump)
        if not is_unfinished.any():
            break
        if np.count_nonzero(is_unfinished) < rows.size / 2:
            keep = np.flatnonzero(is_unfinished)
            problem, feet, direction = problem.take(keep), feet[:, keep], direction[:, keep]
            rows, t, value, slope, low, high = (array[keep] for array in (rows, t, value, slope, low, high))
            falls, rise, first_height, at_low, at_high = (
                array[keep] for array in (falls, rise, first_height, at_low, at_high)
            )

        new_t = roots[rows]
        new_value = problem.value(feet + direction * new_t)
        is_past = (new_value < 0) == falls
        low, high = np.where(is_past, low, new_t), np.where(is_past, new_t, high)
        at_low, at_high = np.where(is_past, at_low, new_value), np.where(is_past, new_value, at_high)
        secant = (new_value - value) / (new_t - t)
        slope = np.where((np.abs(new_t - t) > _SHORTEST_SECANT) & (secant != 0), secant, slope)
        t, value = new_t, new_value
    return roots, slopes
