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
#: And where bands of failure that hold this share of p_f show that there may be others between those places.
_CLOSE_SCAN, _IN_BANDS = np.union1d(_SCAN, np.arange(-2.875, 1.5, 0.25)), 5e-4
#: Where g is tried on the line through the design point, where failure must last for the scan to be sure of seeing it.
_LASTING = np.array([0.1, 0.5, 1.0])
_ROOT_STEP = 1e-4  # a secant step this short leaves an error of about 1e-6
_JUMP_WIDTH = 1e-5  # a bracket this narrow round a g that is not near zero holds a jump
#: So narrow a bracket, with g larger at both ends than it was at first, holds a pole. Lines serve only where little
#: lies beyond such jumps, so their place matters little.
_POLE_WIDTH = 0.02
_NEAR_ZERO = 1e-3  # of the change in g over the first bracket
_MOST_STEPS = 60
#: Limits on the precision across the lines. Above 2 the weights would have no variance where the surface flattens.
_WIDEST, _NARROWEST = 0.25, 1.8


class Surface(NamedTuple):
    """An event: its problem, and the coordinates of the common space that it takes."""

    problem: Problem
    variables: Sequence[int]


@dataclass(frozen=True)
class Bundle:
    """The lines through the neighbourhood of one design point of each problem."""

    direction: Array  # (variables, problems), away from the origin
    distance: Array  # NaN for a problem that has no such point
    #: From standard normal points to the lines' feet: (problems, variables, variables − 1); and its log-determinant.
    across: Array
    log_volume: Array

    @classmethod
    def through(cls, direction: Array, distance: Array, curvature: Array | None = None) -> Bundle:
        """`curvature` is g's Hessian over ‖∇G‖, as (problems, variables, variables), and NaN where it is not known."""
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
    #: What each line makes of the probability: (problems, lines).
    values: Array
    #: For each surface, a part from each bundle.
    crossings: list[list[Crossings]]
    #: By problem: the probability that some g is undefined, and the probability beyond the jumps that lines met.
    undefined: Array
    jumps: Array


def integrate(
    fails: Sequence[Surface], holds: Sequence[Surface], side: Array, bundles: Sequence[Bundle], points: Array
) -> Integral:
    """The probability that one of `fails` is negative and none of `holds` is or, where `side` is −1, the opposite.

    `points` are standard normal, as (variables − 1, lines).
    """
    surfaces, size = [*fails, *holds], side.size
    total = Integral(np.zeros((size, points.shape[1])), [[] for _ in surfaces], np.zeros(size), np.zeros(size))
    for own in bundles:
        if (rows := np.flatnonzero(~np.isnan(own.distance))).size:
            _add_bundle(total, surfaces, len(fails), side, _Lines(own, bundles, rows, points))
    return total


def is_thin(surface: Surface, side: Array, direction: Array, distance: Array) -> Array:
    """Whether g changes its sign back soon after the design point, so that the scan may step over the failure."""
    reach = np.nan_to_num(distance) + _LASTING[:, None]
    values = surface.problem.for_signs().values(direction[list(surface.variables), None] * reach)
    return (side * values > 0).any(axis=0) & ~np.isnan(distance)


class _Lines:
    """One bundle's lines for some problems, laid end to end."""

    def __init__(self, bundle: Bundle, bundles: Sequence[Bundle], rows: Array, points: Array) -> None:
        self.rows, self.count = rows, points.shape[1]
        self.owners = np.repeat(rows, self.count)
        self.feet = (bundle.across[rows] @ points).transpose(1, 0, 2).reshape(len(bundle.direction), -1)
        self.direction, self.distance = bundle.direction[:, self.owners], bundle.distance[self.owners]

        # The standard normal density of the feet, over the one that they were drawn from.
        drawn = np.tile((points**2).sum(axis=0), rows.size)
        self.weight = np.exp(bundle.log_volume[self.owners] + (drawn - (self.feet**2).sum(axis=0)) / 2)

        # Before some place on the line, each other tangent plane is the one more exceeded.
        self.low = np.full(self.owners.size, -np.inf)
        for other in (other for other in bundles if other is not bundle):
            theirs = other.direction[:, self.owners]
            lead = (theirs * self.feet).sum(axis=0) - other.distance[self.owners] + self.distance
            self.low = np.fmax(self.low, lead / np.maximum(1 - (theirs * self.direction).sum(axis=0), 1e-12))

    def beyond(self, t: Array, lines: Array | slice = slice(None)) -> Array:
        """The probability past t, on the part of each line that counts."""
        return special.ndtr(-np.maximum(t, self.low[lines]))


class _Crossed(NamedTuple):
    """One surface on all the lines. Its crossings are in the order of their lines, and then along them."""

    starts_failed: Array
    undefined: Array
    lines: Array
    t: Array
    slope: Array  # of g along the line; infinite at a jump
    falls: Array  # g turns negative there

    def has_failed(self, lines: Array, t: Array, *, counting_ties: bool) -> Array:
        first, last = self.lines.searchsorted(lines), self.lines.searchsorted(lines, "right")
        failed = self.starts_failed[lines]
        for k in range(int((last - first).max(initial=0))):
            own = self.t[np.minimum(first + k, self.t.size - 1)]
            failed = failed ^ ((first + k < last) & (own <= t if counting_ties else own < t))
        return failed


def _add_bundle(total: Integral, surfaces: Sequence[Surface], failing: int, side: Array, lines: _Lines) -> None:
    """The first `failing` surfaces are those of which one must fail."""
    crossed = [_cross(surface, lines) for surface in surfaces]
    is_opposite = side[lines.owners] < 0

    def counts(failed: Sequence[Array], at: Array | slice) -> Array:
        happens = np.any(failed[:failing], axis=0) & ~np.any(failed[failing:], axis=0)
        return (happens ^ is_opposite[at]).astype(float)

    # Start from the state at the far end of each line, and add the change at each crossing.
    values = counts([own.starts_failed for own in crossed], slice(None)) * lines.beyond(lines.low)
    for i, (surface, own) in enumerate(zip(surfaces, crossed)):
        others = [
            own.falls if j == i else other.has_failed(own.lines, own.t, counting_ties=j < i)
            for j, other in enumerate(crossed)
        ]
        before = [~own.falls if j == i else failed for j, failed in enumerate(others)]
        change = counts(others, own.lines) - counts(before, own.lines)
        values += np.bincount(own.lines, change * lines.beyond(own.t, own.lines), values.size)

        felt = np.flatnonzero((change != 0) & (own.t > lines.low[own.lines]))
        at, t, slope = own.lines[felt], own.t[felt], own.slope[felt]
        share = lines.weight[at] / lines.count
        effect = change[felt] * np.exp(log_density(t)) / slope * share
        places = np.ix_(np.array(surface.variables), at)
        u = lines.feet[places] + lines.direction[places] * t
        total.crossings[i].append(Crossings(lines.owners[at], u, effect))
        total.jumps[:] += np.bincount(lines.owners[at], np.isinf(slope) * special.ndtr(-t) * share, side.size)
        total.undefined[lines.rows] += (own.undefined * lines.weight).reshape(-1, lines.count).mean(axis=1)
    total.values[lines.rows] += (values * lines.weight).reshape(-1, lines.count)


def _cross(surface: Surface, lines: _Lines, *, by_signs: bool = True) -> _Crossed:
    problem = surface.problem.take(lines.owners)
    scanned = problem.for_signs() if by_signs else problem
    is_exact = scanned is problem
    feet, direction = lines.feet[list(surface.variables)], lines.direction[list(surface.variables)]
    places = lines.distance + _SCAN[:, None]
    values = np.array([scanned.value(feet + direction * t) for t in places])
    if (own := np.flatnonzero(_has_bands(lines, places, values))).size:
        before = _SCAN.searchsorted(_CLOSE_SCAN, "right") - 1  # the other lines stay at their last place
        places, values, part = places[before], values[before], scanned.take(own)
        for k in np.flatnonzero(~np.isin(_CLOSE_SCAN, _SCAN)).tolist():
            places[k, own] = lines.distance[own] + _CLOSE_SCAN[k]
            values[k, own] = part.value(feet[:, own] + direction[:, own] * places[k, own])

    # Where g is undefined, a line stays as it was. That stretch counts as half the way to its neighbours.
    failed, undefined = values < 0, np.zeros(lines.owners.size)
    if (missing := np.isnan(values)).any():
        edges = [lines.low, *(places[1:] + places[:-1]) / 2, np.full(lines.low.size, np.inf)]
        for k, own in enumerate(missing):
            failed[k] = np.where(own, failed[k - 1] & (k > 0), failed[k])
            undefined += own * (lines.beyond(edges[k]) - lines.beyond(edges[k + 1]))

    at, step = np.nonzero((failed[1:] != failed[:-1]).T)
    if at.size != lines.owners.size or np.any(np.diff(at) != 1):  # mostly, each line crosses once
        problem, feet, direction = problem.take(at), feet[:, at], direction[:, at]
    ends, heights = ([own[step, at], own[step + 1, at]] for own in (places, values))
    if at.size and not is_exact:
        heights = [problem.value(feet + direction * t) for t in ends]
        if np.isnan(heights).any():  # the signs did not show that g is undefined
            return _cross(surface, lines, by_signs=False)
    falls = failed[step + 1, at]
    return _Crossed(failed[0], undefined, at, *_roots(problem, feet, direction, ends, heights, falls), falls)


def _has_bands(lines: _Lines, places: Array, values: Array) -> Array:
    """For each line: whether its problem's g changes sign twice where that matters. Thinner bands may then lie near."""
    changes = values[1:] * values[:-1] < 0
    step, at = np.nonzero(changes & (changes.cumsum(axis=0) > 1))
    behind = np.bincount(at // lines.count, lines.weight[at] * lines.beyond(places[step + 1, at], at), lines.rows.size)
    return np.repeat(behind / lines.count > _IN_BANDS * special.ndtr(-lines.distance[:: lines.count]), lines.count)


def _roots(
    problem: Problem, feet: Array, direction: Array, ends: Sequence[Array], heights: Sequence[Array], falls: Array
) -> tuple[Array, Array]:
    """The secant method, kept within its bracket. Returns each root, and g's slope there."""
    (low, high), (at_low, at_high) = ends, heights
    t, value, slope = high, at_high, (at_high - at_low) / (high - low)
    soaring = np.maximum(np.abs(at_low), np.abs(at_high))
    rise = np.fmin(np.abs(value - at_low), np.fmax(np.abs(value), np.abs(at_low)) * 2)
    roots, slopes, rows = t.copy(), slope.copy(), np.arange(t.size)
    for turn in range(_MOST_STEPS if t.size else 0):
        step = -value / slope
        # Across a jump the steps shrink too, but g does not.
        is_root = (np.abs(step) < _ROOT_STEP) & (np.abs(value) <= _NEAR_ZERO * rise) & (turn > 1) & np.isfinite(slope)
        is_pole = (high - low < _POLE_WIDTH) & (np.minimum(np.abs(at_low), np.abs(at_high)) > soaring)
        is_jump = ((high - low < _JUMP_WIDTH) | is_pole) & ~is_root & (turn > 1)
        ahead = t + step
        is_inside = (ahead >= low) & (ahead <= high) & (turn < 6 or turn % 2 == 0)
        roots[rows] = np.where(is_inside | is_root, ahead, (low + high) / 2)
        slopes[rows] = np.where(is_jump, np.inf, slope)

        going = ~(is_root | is_jump)
        if not going.any():
            break
        if np.count_nonzero(going) < rows.size / 2:
            keep = np.flatnonzero(going)
            problem, feet, direction = problem.take(keep), feet[:, keep], direction[:, keep]
            rows, t, value, slope, low, high = (own[keep] for own in (rows, t, value, slope, low, high))
            falls, rise, soaring, at_low, at_high = (own[keep] for own in (falls, rise, soaring, at_low, at_high))

        new = roots[rows]
        new_value = problem.value(feet + direction * new)
        is_past = (new_value < 0) == falls
        low, high = np.where(is_past, low, new), np.where(is_past, new, high)
        at_low, at_high = np.where(is_past, at_low, new_value), np.where(is_past, new_value, at_high)
        secant = (new_value - value) / (new - t)
        slope = np.where((np.abs(new - t) > 1e-9) & (secant != 0), secant, slope)
        t, value = new, new_value
    return roots, slopes
