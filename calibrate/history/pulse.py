"""The distribution of one pulse, and the chance that a margin fails under it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array, Marginal

#: Standard deviations: a pulse goes beyond this once in 10¹⁷.
REACH = 8.5
_SCAN = 6  # values on each side of the median at which a curved margin is tried, at the lowest level
_MOST_STEPS = 60
_ROOT_WIDTH = 1e-11  # of the first bracket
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


class Crossings(NamedTuple):
    """Every change of sign of a curved margin, as the load goes outwards from its median."""

    margin: Callable[[Any], Array]
    fails_at_median: Array
    #: For each: the standard normal value, or NaN; and whether the margin fails beyond it.
    places: list[Array]
    fails_beyond: list[Array]

    @classmethod
    def of(cls, margin: Callable[[Any], Array], pulse: Pulse, shape: tuple[int, ...], level: int) -> Crossings:
        """`margin` takes the load's value, and is never undefined."""
        count = _SCAN * 2**level
        scan = np.linspace(-REACH, REACH, 2 * count + 1)
        x = np.array([np.broadcast_to(pulse.marginal.value(z), shape) for z in scan])
        values = np.array([np.broadcast_to(margin(own), shape) for own in x])
        failed = values < 0

        found, left = cls(margin, failed[count], [], []), failed[1:] != failed[:-1]
        while (has := left.any(axis=0)).any():
            step = left.argmax(axis=0)[None]
            np.put_along_axis(left, step, False, axis=0)
            low, high, at_low, at_high = (
                np.take_along_axis(own, step + k, 0)[0] for own in (x, values) for k in (0, 1)
            )
            z = np.clip(
                pulse.normal_of(_root(margin, low, high, at_low, at_high, has)), scan[step[0]], scan[step[0] + 1]
            )
            is_above = step[0] >= count
            # Where the load cannot vary, it is no matter on which side of the median its place is.
            found.places.append(
                np.where(has, np.where(is_above, np.maximum(z, 1e-300), np.minimum(z, -1e-300)), np.nan)
            )
            found.fails_beyond.append(np.where(is_above, at_high, at_low) < 0)
        return found

    def hazard(self, pulse: Pulse) -> Array:
        change = np.zeros(self.fails_at_median.shape)
        for z, fails in zip(self.places, self.fails_beyond):
            change += np.where(np.isnan(z), 0, np.where(fails, 1, -1) * special.ndtr(-np.abs(z)))
        return pulse.hazard(self.fails_at_median + change, ~self.fails_at_median - change, lambda: self.margin(0.0) < 0)

    def limits(self, pulse: Pulse) -> tuple[Array, Array]:
        """Where failure ends and begins as the load rises. Of several such places, the nearest to the median."""
        low, high = np.full(self.fails_at_median.shape, -np.inf), np.full(self.fails_at_median.shape, np.inf)
        for z, fails in zip(self.places, self.fails_beyond):
            begins = fails == (z > 0)
            high = np.where(begins & (np.abs(z) < np.abs(high)), z, high)
            low = np.where(~begins & (np.abs(z) < np.abs(low)), z, low)
        return low, high


def _root(margin: Callable[[Any], Array], a: Array, b: Array, at_a: Array, at_b: Array, wanted: Array) -> Array:
    """Regula falsi as Anderson and Björck (1973) damp it, with bisection where that is slow, as across a jump."""
    width, going = np.abs(b - a), wanted
    for turn in range(_MOST_STEPS):
        x = b - at_b * (b - a) / (at_b - at_a)
        is_usable = np.isfinite(at_a) & np.isfinite(at_b) & (turn < 8 or turn % 3 == 0)
        is_close = is_usable & (np.abs(x - b) < _ROOT_WIDTH * width) & (turn > 0)
        going = going & ~is_close & (np.abs(b - a) > _ROOT_WIDTH * width)
        if not going.any():
            break
        x = np.where(going, np.where(is_usable, x, (a + b) / 2), b)
        value = margin(x)
        is_same_side = (value < 0) == (at_b < 0)
        damping = 1 - value / at_b
        at_a = np.where(is_same_side, at_a * np.where(is_usable, np.where(damping > 0.05, damping, 0.5), 1), at_b)
        a, b, at_b = np.where(is_same_side, a, b), x, value
    return b
