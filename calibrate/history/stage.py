"""One load's pulses with the margins in them, and the values of that load under which those hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..probability.marginal import Array, pick
from .model import Fineness, History
from .pulse import Between, Crossings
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


class Stage:
    def __init__(self, history: History, load: int, tier: Tier, values: Sequence[Any], fineness: Fineness) -> None:
        self.load, self.tier, self.fineness = load, tier, fineness
        in_margins = {i for margin in history.margins for i in margin.arguments}
        arguments = [pick(own, tier.row) if i in in_margins else None for i, own in enumerate(values)]
        keys = [pick(own, tier.row) if i in history.in_keys[load] else None for i, own in enumerate(values)]
        self.pulse = history.pulse(load, tier.middle, keys)
        #: The first of the pulses within each pulse of the tier above.
        self.firsts = np.flatnonzero(np.diff(tier.parent, prepend=-1))

        instants = [
            [start + (end - start) * share for share in fineness.shares(float((end - start).max()))]
            if margin.ages
            else [None]
            for margin, start, end in zip(history.margins, tier.start, tier.end)
        ]
        self.margins = Margins(history, arguments, instants, [None if own.all() else own for own in tier.is_covered])

    def holding(self, levels: Levels, loads: Loads, shape: tuple[int, ...]) -> Between | Crossings:
        """The values of this load under which some watches all stay at or above their levels."""
        margins = self.margins
        lines = [margins.history.margins[watch].lines[self.load] for watch in levels]
        if None in lines:
            curved = _Curved(margins, levels, loads, self.load, shape, np.inf if self.fineness.undefined else -np.inf)
            return Crossings.of(curved, self.pulse, shape, self.fineness.values)

        low: Any = None
        high: Any = np.inf
        for (watch, level), line in zip(levels.items(), lines):
            for unloaded, slope in margins.evaluate(line, watch, loads):
                # A load without effect has the limit ±∞, and a margin that is exactly at its level holds.
                limit = (unloaded - level + 1e-300) / (0.0 - slope)
                if np.any(relieves := slope > 0):
                    own = margins.covered(watch, np.where(relieves, limit, -np.inf), -np.inf)
                    low, limit = own if low is None else np.maximum(low, own), np.where(relieves, np.inf, limit)
                high = np.minimum(high, margins.covered(watch, limit, np.inf))
        return Between(low, high)

    def summed(self, hazard: Any) -> Array:
        """Over the pulses within each pulse of the tier above."""
        each = hazard * self.tier.weight
        return each if self.firsts.size == self.tier.weight.size else np.add.reduceat(each, self.firsts, axis=-1)
