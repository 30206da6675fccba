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


class Margins(NamedTuple):
    """The watched margins within some pulses."""

    history: History
    arguments: Sequence[Any]
    #: For each watch: its instants, and where it is watched at all, or None if that is everywhere.
    instants: Sequence[Sequence[Any]]
    is_covered: Sequence[Array | None]

    def take(self, pulses: Array) -> Margins:
        return Margins(
            self.history,
            [pick(own, pulses) for own in self.arguments],
            [[pick(instant, pulses) for instant in own] for own in self.instants],
            [pick(own, pulses) for own in self.is_covered],
        )

    def evaluate(self, program: Any, watch: int, loads: Loads) -> list[list[Any]]:
        """One of a margin's programs at each instant."""
        given = [loads.get(i) for i in range(len(self.history.loads))]
        own = [self.arguments[i] for i in self.history.margins[watch].arguments]
        return [program(instant, *given, *own) for instant in self.instants[watch]]

    def covered(self, watch: int, value: Any, otherwise: float) -> Any:
        is_covered = self.is_covered[watch]
        return value if is_covered is None else np.where(is_covered, value, otherwise)

    def least(self, levels: Levels, loads: Loads) -> Array:
        """That some watches lie above their levels, at any instant."""
        found = []
        for watch, level in levels.items():
            values = (value for (value,) in self.evaluate(self.history.margins[watch].value, watch, loads))
            found.append(self.covered(watch, reduce(np.minimum, values) - level, np.inf))
        return reduce(np.minimum, found)


class _Curved(NamedTuple):
    """The least margin as a function of one load, with the others given."""

    margins: Margins
    levels: Levels
    loads: Loads
    load: int
    shape: tuple[int, ...]
    #: What stands for a margin that is undefined.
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
    #: What it loses for each unit of the load; and where that is negative, unless that is nowhere.
    harm: Any
    relieves: Any


class Stage:
    def __init__(self, history: History, load: int, tier: Tier, values: Sequence[Any], fineness: Fineness) -> None:
        self.load, self.tier, self.fineness = load, tier, fineness
        keys = [values[i] for i in history.in_keys[load]]
        is_small = tier.row.size <= FEW_VALUES
        self.pulse = _known_pulse(history, load, tier, Key(keys)) if is_small else _pulse(history, load, tier, keys)

        arguments = [pick(own, tier.row) if i in history.in_margins else None for i, own in enumerate(values)]
        instants = [
            [start + (end - start) * share for share in fineness.shares(float((end - start).max()))]
            if margin.ages
            else [None]
            for margin, start, end in zip(history.margins, tier.start, tier.end)
        ]
        self.margins = Margins(history, arguments, instants, tier.partly_covered)

    def holding(self, levels: Levels, loads: Loads, shape: tuple[int, ...]) -> Between | Crossings:
        """The values of this load under which some watches all stay at or above their levels."""
        margins = self.margins
        if any(margins.history.margins[watch].lines[self.load] is None for watch in levels):
            curved = _Curved(margins, levels, loads, self.load, shape, np.inf if self.fineness.undefined else -np.inf)
            return Crossings.of(curved, self.pulse, shape, self.fineness.values)

        low: Any = None
        high: Any = np.inf
        for watch, level in levels.items():
            for unloaded, harm, relieves in self._lines(watch, loads) if loads else self._only_lines[watch]:
                # A load without effect has the limit ±∞, and a margin that is exactly at its level holds.
                limit = (unloaded - level + 1e-300) / harm
                if relieves is not None:
                    own = margins.covered(watch, np.where(relieves, limit, -np.inf), -np.inf)
                    low, limit = own if low is None else np.maximum(low, own), np.where(relieves, np.inf, limit)
                high = np.minimum(high, margins.covered(watch, limit, np.inf))
        return Between(low, high)

    def _lines(self, watch: int, loads: Loads) -> Iterator[_Line]:
        """At each instant. There are none unless the margin is straight in this load."""
        if line := self.margins.history.margins[watch].lines[self.load]:
            for unloaded, slope in self.margins.evaluate(line, watch, loads):
                yield _Line(unloaded, 0.0 - slope, relieves if np.count_nonzero(relieves := slope > 0) else None)

    @cached_property
    def _only_lines(self) -> list[list[_Line]]:
        """By watch, where this is the only load. They are then the same for every level that is tried."""
        return [list(self._lines(watch, {})) for watch in range(len(self.margins.instants))]

    def summed(self, hazard: Any) -> Array:
        """Over the pulses within each pulse of the tier above."""
        each = hazard * self.tier.weight
        firsts = self.tier.firsts
        return each if firsts.size == self.tier.weight.size else np.add.reduceat(each, firsts, axis=-1)


def _pulse(history: History, load: int, tier: Tier, keys: Sequence[Any]) -> Pulse:
    """`keys` are the arguments that the load's distribution takes."""
    own = {i: pick(value, tier.row) for i, value in zip(history.in_keys[load], keys)}
    return history.pulse(load, tier.middle, [own.get(i) for i in range(len(history.arguments))])


@lru_cache(maxsize=32)
def _known_pulse(history: History, load: int, tier: Tier, keys: Key) -> Pulse:
    return _pulse(history, load, tier, keys.values)
