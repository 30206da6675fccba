"""The distribution of one pulse, and the chance that a margin fails under it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ..probability.marginal import Array, Marginal

#: The range of a pulse that is considered, in standard deviations. A pulse goes beyond it once in 10¹⁷.
REACH = 8.5
_SCAN = 6  # values on each side of the median at which a curved margin is tried, at the lowest level
_MOST_STEPS = 60  # of the search for a root; bisection alone would reach `_ROOT_WIDTH` in 27
_ROOT_WIDTH = 1e-8  # the tolerance, as a share of the first bracket; the last step is taken too, and leaves far less
_LEAST_CHANCE = 1e-300  # keeps the hazard of a certain failure finite
_HIGHEST_CHANCE = 0.999  # keeps a quantile finite where its chance of being exceeded nears 1
_BESIDE_MEDIAN = 1e-300  # the least |z| of a crossing, so that its sign tells its side of the median
#: After so many steps of regula falsi, only one step in `_SECANT_EVERY` is one, and the others are bisections.
_PLAIN_STEPS, _SECANT_EVERY = 8, 3
_LEAST_DAMPING = 0.05  # a smaller damping factor would all but drop the far end, so one half is taken instead


class Pulse(NamedTuple):
    """The distribution of a load in some pulses. Its parameters have the pulses along their last axis."""

    #: The distribution when the load acts. `acts` is the chance of that, or None if it always acts.
    marginal: Marginal
    acts: Any = None

    def exceeded(self, chance: Any, side: Any) -> Array:
        """Return the value that is exceeded with this chance or, where `side` is −1, that is fallen short of."""
        if self.acts is None:
            return self.marginal.value(-side * special.ndtri(chance))
        when_it_acts = chance / self.acts
        return np.where(
            when_it_acts < 1, self.marginal.value(-side * special.ndtri(np.minimum(when_it_acts, _HIGHEST_CHANCE))), 0
        )

    def normal_of(self, x: Any) -> Array:
        """Return the standard normal value that corresponds to the value x of the load when it acts."""
        return special.ndtri_exp(self.marginal.log_below(x))

    def hazard(self, fails: Any, holds: Any, fails_at_zero: Callable[[], Any]) -> Array:
        """Return the hazard of a pulse, from the chances that the margin fails and holds when the load acts.

        `fails_at_zero` tells where the margin fails without the load. It is called only if the load may be absent.
        """
        if self.acts is not None:
            fails_if_absent = fails_at_zero()
            fails, holds = (
                self.acts * fails + (1 - self.acts) * fails_if_absent,
                self.acts * holds + (1 - self.acts) * ~fails_if_absent,
            )
        return hazard_of(fails, holds)


def hazard_of(fails: Any, holds: Any) -> Array:
    """Return the hazard −ln P(holds), from the more precise of the two chances. Hazards of independent events add."""
    return np.where(fails < 0.5, -np.log1p(-np.maximum(fails, 0)), -np.log(np.maximum(holds, _LEAST_CHANCE)))


class Between(NamedTuple):
    """The two values of a load between which a margin holds. `low` is None if there is no lower limit at all."""

    low: Array | None
    high: Array

    def hazard(self, pulse: Pulse) -> Array:
        """Return the hazard that the load lies outside the limits, in each pulse."""
        log_below = pulse.marginal.log_below(self.high)
        if self.low is None and pulse.acts is None:
            return np.minimum(-log_below, -np.log(_LEAST_CHANCE))
        low = -np.inf if self.low is None else self.low
        too_low = 0.0 if self.low is None else np.exp(pulse.marginal.log_below(low))
        fails, holds = too_low - np.expm1(log_below), np.exp(log_below) - too_low
        return pulse.hazard(fails, holds, lambda: (self.high < 0) | (low > 0))

    def limits(self, pulse: Pulse) -> tuple[Any, Array]:
        """Return the lower and the upper limit as standard normal values."""
        return -np.inf if self.low is None else pulse.normal_of(self.low), pulse.normal_of(self.high)


class Curved(Protocol):
    """A margin as a function of one load's value, at many places. It is never undefined."""

    def __call__(self, x: Any) -> Array: ...

    def take(self, places: Array) -> Curved:
        """Return the same margin at some of the places, which are indices into the flattened array."""


class Crossings(NamedTuple):
    """Every change of sign of a curved margin, as the load goes outwards from its median."""

    margin: Curved
    fails_at_median: Array
    #: For each crossing: its index in the flattened array, its standard normal value, and whether failure lies beyond.
    places: Array
    z: Array
    fails_beyond: Array

    @classmethod
    def of(cls, margin: Curved, pulse: Pulse, shape: tuple[int, ...], level: int) -> Crossings:
        """Find the crossings of a margin whose values have this `shape`, by a scan of the load and a search for roots.

        Each `level` doubles the points of the scan.
        """
        count = _SCAN * 2**level
        scan = np.linspace(-REACH, REACH, 2 * count + 1)
        x = np.array([np.broadcast_to(pulse.marginal.value(z), shape[-1:]) for z in scan])
        values = np.array([np.broadcast_to(margin(load_value), shape) for load_value in x]).reshape(scan.size, -1)
        failed = values < 0

        step, places = np.nonzero(failed[1:] != failed[:-1])
        pulses, is_above = places % shape[-1], step >= count
        brackets, heights = (
            [scanned[step + k, indices] for k in (0, 1)] for scanned, indices in ((x, pulses), (values, places))
        )
        z = special.ndtri_exp(pulse.marginal.take(pulses).log_below(_roots(margin.take(places), *brackets, *heights)))
        # The median itself belongs to neither side.
        z = np.clip(
            z,
            np.where(step == count, _BESIDE_MEDIAN, scan[step]),
            np.where(step + 1 == count, -_BESIDE_MEDIAN, scan[step + 1]),
        )
        return cls(margin, failed[count].reshape(shape), places, z, np.where(is_above, heights[1], heights[0]) < 0)

    def hazard(self, pulse: Pulse) -> Array:
        """Return the hazard that the margin fails, in each pulse."""
        fails = self.fails_at_median
        tails = np.where(self.fails_beyond, 1, -1) * special.ndtr(-np.abs(self.z))
        change = np.bincount(self.places, tails, fails.size).reshape(fails.shape)
        return pulse.hazard(fails + change, ~fails - change, lambda: self.margin(0.0) < 0)

    def limits(self, pulse: Pulse) -> tuple[Array, Array]:
        """Return the standard normal values at which failure ends, and at which it begins, as the load rises.

        Of several such values, each is the one nearest to the median.
        """
        low, high = np.full(self.fails_at_median.shape, -np.inf), np.full(self.fails_at_median.shape, np.inf)
        inwards, begins = np.argsort(-np.abs(self.z)), self.fails_beyond == (self.z > 0)
        for limit, crossings in ((low, inwards[~begins[inwards]]), (high, inwards[begins[inwards]])):
            limit.flat[self.places[crossings]] = self.z[crossings]
        return low, high


def _roots(margin: Curved, a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
    """Return the load at which the margin changes its sign, between `a` and `b`, where it is `at_a` and `at_b`.

    The method is regula falsi as Anderson and Björck (1973) damp it. Bisection takes over where that is slow, as it is
    across a jump.
    """
    roots, rows, tolerance = b.copy(), np.arange(b.size), _ROOT_WIDTH * np.abs(b - a)
    for turn in range(_MOST_STEPS if b.size else 0):
        step = at_b * (b - a) / (at_a - at_b)
        is_usable = np.isfinite(at_a - at_b) & (
            (np.abs(step) <= tolerance) | (turn < _PLAIN_STEPS or turn % _SECANT_EVERY == 0)
        )
        roots[rows] = x = np.where(is_usable, b + step, (a + b) / 2)
        is_moving = np.abs(x - b) > tolerance if turn else np.ones(b.size, bool)
        if not is_moving.any():
            break
        if np.count_nonzero(is_moving) < rows.size / 2:
            keep = np.flatnonzero(is_moving)
            margin, rows, tolerance, is_usable = margin.take(keep), rows[keep], tolerance[keep], is_usable[keep]
            a, b, x, at_a, at_b = a[keep], b[keep], x[keep], at_a[keep], at_b[keep]

        value = np.broadcast_to(margin(x), x.shape)
        is_same_side, damping = (value < 0) == (at_b < 0), 1 - value / at_b
        at_a = np.where(
            is_same_side, at_a * np.where(is_usable, np.where(damping > _LEAST_DAMPING, damping, 0.5), 1), at_b
        )
        a, b, at_b = np.where(is_same_side, a, b), x, value
    return roots
