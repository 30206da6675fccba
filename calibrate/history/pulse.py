"""The distribution of one pulse, and the chance that a margin fails under it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from ..probability.marginal import Array, Marginal

#: Standard deviations: a pulse goes beyond this once in 10¹⁷.
REACH = 8.5
_SCAN = 6  # values on each side of the median at which a curved margin is tried, at the lowest level
_MOST_STEPS = 60
_ROOT_WIDTH = 1e-8  # of the first bracket; the last step is taken too, and leaves far less
_LEAST_CHANCE = 1e-300


class Pulse(NamedTuple):
    """Its parameters have the pulses along their last axis."""

    #: When it acts; and the chance of that, unless it always does.
    marginal: Marginal
    acts: Any = None

    def exceeded(self, chance: Any, side: Any) -> Array:
        """The value that is exceeded with some chance or, where `side` is −1, fallen short of."""
        if self.acts is None:
            return self.marginal.value(-side * special.ndtri(chance))
        when_it_acts = chance / self.acts
        return np.where(
            when_it_acts < 1, self.marginal.value(-side * special.ndtri(np.minimum(when_it_acts, 0.999))), 0
        )

    def normal_of(self, x: Any) -> Array:
        """When it acts."""
        return special.ndtri_exp(self.marginal.log_below(x))

    def hazard(self, fails: Any, holds: Any, fails_at_zero: Callable[[], Any]) -> Array:
        """From both chances when it acts."""
        if self.acts is not None:
            absent = fails_at_zero()
            fails, holds = self.acts * fails + (1 - self.acts) * absent, self.acts * holds + (1 - self.acts) * ~absent
        return hazard_of(fails, holds)


def hazard_of(fails: Any, holds: Any) -> Array:
    """−ln P(holds), from whichever of the two chances is more precise. Hazards of independent events add."""
    return np.where(fails < 0.5, -np.log1p(-np.maximum(fails, 0)), -np.log(np.maximum(holds, _LEAST_CHANCE)))


class Between(NamedTuple):
    """A margin holds between two values of a load. None stands for no lower limit at all."""

    low: Array | None
    high: Array

    def hazard(self, pulse: Pulse) -> Array:
        log_below = pulse.marginal.log_below(self.high)
        if self.low is None and pulse.acts is None:
            return np.minimum(-log_below, -np.log(_LEAST_CHANCE))
        low = -np.inf if self.low is None else self.low
        too_low = 0.0 if self.low is None else np.exp(pulse.marginal.log_below(low))
        fails, holds = too_low - np.expm1(log_below), np.exp(log_below) - too_low
        return pulse.hazard(fails, holds, lambda: (self.high < 0) | (low > 0))

    def limits(self, pulse: Pulse) -> tuple[Any, Array]:
        """As standard normal values."""
        return -np.inf if self.low is None else pulse.normal_of(self.low), pulse.normal_of(self.high)


class Curved(Protocol):
    """A margin as a function of one load's value, at many places. It is never undefined."""

    def __call__(self, x: Any) -> Array: ...

    def take(self, places: Array) -> Curved:
        """At some of the places, counted through the flattened array."""


class Crossings(NamedTuple):
    """Every change of sign of a curved margin, as the load goes outwards from its median."""

    margin: Curved
    fails_at_median: Array
    #: For each: its place in the flattened array, its standard normal value, and whether the margin fails beyond it.
    places: Array
    z: Array
    fails_beyond: Array

    @classmethod
    def of(cls, margin: Curved, pulse: Pulse, shape: tuple[int, ...], level: int) -> Crossings:
        count = _SCAN * 2**level
        scan = np.linspace(-REACH, REACH, 2 * count + 1)
        x = np.array([np.broadcast_to(pulse.marginal.value(z), shape[-1:]) for z in scan])
        values = np.array([np.broadcast_to(margin(own), shape) for own in x]).reshape(scan.size, -1)
        failed = values < 0

        step, places = np.nonzero(failed[1:] != failed[:-1])
        pulses, is_above = places % shape[-1], step >= count
        ends, heights = ([own[step + k, at] for k in (0, 1)] for own, at in ((x, pulses), (values, places)))
        z = special.ndtri_exp(pulse.marginal.take(pulses).log_below(_roots(margin.take(places), *ends, *heights)))
        # The median itself belongs to neither side.
        z = np.clip(
            z, np.where(step == count, 1e-300, scan[step]), np.where(step + 1 == count, -1e-300, scan[step + 1])
        )
        return cls(margin, failed[count].reshape(shape), places, z, np.where(is_above, heights[1], heights[0]) < 0)

    def hazard(self, pulse: Pulse) -> Array:
        fails = self.fails_at_median
        tails = np.where(self.fails_beyond, 1, -1) * special.ndtr(-np.abs(self.z))
        change = np.bincount(self.places, tails, fails.size).reshape(fails.shape)
        return pulse.hazard(fails + change, ~fails - change, lambda: self.margin(0.0) < 0)

    def limits(self, pulse: Pulse) -> tuple[Array, Array]:
        """Where failure ends and begins as the load rises. Of several such places, the nearest to the median."""
        low, high = np.full(self.fails_at_median.shape, -np.inf), np.full(self.fails_at_median.shape, np.inf)
        inwards, begins = np.argsort(-np.abs(self.z)), self.fails_beyond == (self.z > 0)
        for limit, own in ((low, inwards[~begins[inwards]]), (high, inwards[begins[inwards]])):
            limit.flat[self.places[own]] = self.z[own]
        return low, high


def _roots(margin: Curved, a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
    """Regula falsi as Anderson and Björck (1973) damp it, with bisection where that is slow, as across a jump."""
    roots, rows, near = b.copy(), np.arange(b.size), _ROOT_WIDTH * np.abs(b - a)
    for turn in range(_MOST_STEPS if b.size else 0):
        step = at_b * (b - a) / (at_a - at_b)
        is_usable = np.isfinite(at_a - at_b) & ((np.abs(step) <= near) | (turn < 8 or turn % 3 == 0))
        roots[rows] = x = np.where(is_usable, b + step, (a + b) / 2)
        going = np.abs(x - b) > near if turn else np.ones(b.size, bool)
        if not going.any():
            break
        if np.count_nonzero(going) < rows.size / 2:
            keep = np.flatnonzero(going)
            margin, rows, near, is_usable = margin.take(keep), rows[keep], near[keep], is_usable[keep]
            a, b, x, at_a, at_b = a[keep], b[keep], x[keep], at_a[keep], at_b[keep]

        value = np.broadcast_to(margin(x), x.shape)
        is_same_side, damping = (value < 0) == (at_b < 0), 1 - value / at_b
        at_a = np.where(is_same_side, at_a * np.where(is_usable, np.where(damping > 0.05, damping, 0.5), 1), at_b)
        a, b, at_b = np.where(is_same_side, a, b), x, value
    return roots
