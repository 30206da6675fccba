"""One load's pulses with the margins in them, and the values of that load under which those hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ..probability.marginal import Array, pick
from .memory import FEW_VALUES, Key
from .model import Fineness, History
from .pulse import Between, Crossings, Pulse
from .timetable import Tier

#: The values of some loads, by their position in the history, with the pulses along the last axis.
Loads = Mapping[int, Any]
#: By watch, the level that it must not fall below.
Levels = Mapping[int, Any]
_JUST_ABOVE = 1e-300  # added to a margin, so that one which is exactly at its level holds, and 0 / 0 cannot arise


class Margins(NamedTuple):
    """The watched margins within some pulses."""

    history: History
    arguments: Sequence[Any]
    #: For each watch, its instants in each pulse. `is_covered` marks the pulses that it covers, or is None for all.
    instants: Sequence[Sequence[Any]]
    is_covered: Sequence[Array | None]

    def take(self, pulses: Array) -> Margins:
        """Return the same margins within only these pulses."""
        return Margins(
            self.history,
            [pick(argument, pulses) for argument in self.arguments],
            [[pick(instant, pulses) for instant in instants] for instants in self.instants],
            [pick(covered, pulses) for covered in self.is_covered],
        )

    def evaluate(self, program: Any, watch: int, loads: Loads) -> list[list[Any]]:
        """Return the outputs of one of a margin's programs at each of the watch's instants."""
        load_values = [loads.get(i) for i in range(len(self.history.loads))]
        arguments = [self.arguments[i] for i in self.history.margins[watch].arguments]
        return [program(instant, *load_values, *arguments) for instant in self.instants[watch]]

    def covered(self, watch: int, value: Any, otherwise: float) -> Any:
        """Return `value` in the pulses that the watch covers, and `otherwise` in the rest."""
        is_covered = self.is_covered[watch]
        return value if is_covered is None else np.where(is_covered, value, otherwise)

    def least(self, levels: Levels, loads: Loads) -> Array:
        """Return the least excess of these watches over their levels, at any instant of each pulse."""
        excesses = []
        for watch, level in levels.items():
            values = (value for (value,) in self.evaluate(self.history.margins[watch].value, watch, loads))
            excesses.append(self.covered(watch, reduce(np.minimum, values) - level, np.inf))
        return reduce(np.minimum, excesses)


class _Curved(NamedTuple):
    """The least margin as a function of one load, with the others given."""

    margins: Margins
    levels: Levels
    loads: Loads
    load: int
    shape: tuple[int, ...]
    #: The value that an undefined margin is given: ∞ if it counts as holding, and −∞ if it counts as failing.
    undefined: float

    def __call__(self, x: Any) -> Array:
        value = self.margins.least(self.levels, {**self.loads, self.load: x})
        return np.where(is_undefined, self.undefined, value) if (is_undefined := np.isnan(value)).any() else value

    def take(self, places: Array) -> _Curved:
        pulses = places % self.shape[-1]
        return self._replace(
            margins=self.margins.take(pulses),
            levels={watch: pick(level, pulses) for watch, level in self.levels.items()},
            loads={i: np.broadcast_to(x, self.shape).take(places) for i, x in self.loads.items()},
            shape=places.shape,
        )


class _Line(NamedTuple):
    """A margin that is straight in a load."""

    unloaded: Any
    #: What the margin loses for each unit of the load. `relieves` marks where it gains instead, or is None if nowhere.
    harm: Any
    relieves: Any


class Stage:
    """The pulses of one load: their tier, their distribution, and the margins within them.

    `load` is the load's position in the history, and `values` are those of the history's arguments.
    """

    def __init__(self, history: History, load: int, tier: Tier, values: Sequence[Any], fineness: Fineness) -> None:
        self.load, self.tier, self.fineness = load, tier, fineness
        keys = [values[i] for i in history.in_keys[load]]
        is_small = tier.row.size <= FEW_VALUES
        self.pulse = _cached_pulse(history, load, tier, Key(keys)) if is_small else _pulse(history, load, tier, keys)

        arguments = [pick(value, tier.row) if i in history.in_margins else None for i, value in enumerate(values)]
        instants = [
            [start + (end - start) * share for share in fineness.shares(float((end - start).max()))]
            if margin.ages
            else [None]
            for margin, start, end in zip(history.margins, tier.start, tier.end)
        ]
        self.margins = Margins(history, arguments, instants, tier.partly_covered)

    def holding(self, levels: Levels, loads: Loads, shape: tuple[int, ...]) -> Between | Crossings:
        """Return the values of this load under which some watches all stay at or above their levels.

        `loads` has the values of the other loads. Linear margins give the limits directly, and curved ones need a
        search.
        """
        margins = self.margins
        if any(margins.history.margins[watch].lines[self.load] is None for watch in levels):
            curved = _Curved(margins, levels, loads, self.load, shape, np.inf if self.fineness.undefined else -np.inf)
            return Crossings.of(curved, self.pulse, shape, self.fineness.values)

        low: Any = None
        high: Any = np.inf
        for watch, level in levels.items():
            for unloaded, harm, relieves in (
                self._lines(watch, loads) if loads else self._lines_without_other_loads[watch]
            ):
                # A load without effect has the limit ±∞.
                limit = (unloaded - level + _JUST_ABOVE) / harm
                if relieves is not None:
                    lower_limit = margins.covered(watch, np.where(relieves, limit, -np.inf), -np.inf)
                    low, limit = (
                        lower_limit if low is None else np.maximum(low, lower_limit),
                        np.where(relieves, np.inf, limit),
                    )
                high = np.minimum(high, margins.covered(watch, limit, np.inf))
        return Between(low, high)

    def _lines(self, watch: int, loads: Loads) -> Iterator[_Line]:
        """Yield a watch's margin as a line in this load, at each instant. There are none unless it is linear in it."""
        if line := self.margins.history.margins[watch].lines[self.load]:
            for unloaded, slope in self.margins.evaluate(line, watch, loads):
                yield _Line(unloaded, 0.0 - slope, relieves if np.count_nonzero(relieves := slope > 0) else None)

    @cached_property
    def _lines_without_other_loads(self) -> list[list[_Line]]:
        """The lines of each watch, where this is the only load.

        They are then the same for every level that is tried.
        """
        return [list(self._lines(watch, {})) for watch in range(len(self.margins.instants))]

    def summed(self, hazard: Any) -> Array:
        """Return the weighted sum of the pulses' hazards within each pulse of the tier above."""
        weighted = hazard * self.tier.weight
        firsts = self.tier.firsts
        return weighted if firsts.size == self.tier.weight.size else np.add.reduceat(weighted, firsts, axis=-1)


def _pulse(history: History, load: int, tier: Tier, keys: Sequence[Any]) -> Pulse:
    """Return the distribution of a load in a tier's pulses. `keys` are the arguments that this distribution takes."""
    by_position = {i: pick(value, tier.row) for i, value in zip(history.in_keys[load], keys)}
    return history.pulse(load, tier.middle, [by_position.get(i) for i in range(len(history.arguments))])


@lru_cache(maxsize=32)
def _cached_pulse(history: History, load: int, tier: Tier, keys: Key) -> Pulse:
    return _pulse(history, load, tier, keys.values)
