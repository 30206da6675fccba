"""The chance that a margin ever falls below some level, given all that lasts.

The pulses are then independent, so their hazards, −ln P(holds), add. Within a pulse of a longer load, that load keeps
its value while the shorter ones change, so it is integrated out round their sum. The shortest load needs no
integral: its distribution function gives the chance that it stays where the margin holds.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..probability.families import log_density
from ..probability.lattice import legendre
from ..probability.marginal import Array, for_each, mass, pick
from .memory import FEW_ROWS, Key
from .model import Fineness, History
from .pulse import REACH, Pulse, hazard_of
from .stage import Loads, Stage
from .timetable import Tier, timetable

_NODES = 10  # Gauss's, in each of the three stretches of a longer load's range, at the lowest level
_HARMLESS_REACH = 4.5  # standard deviations, on the side where a load does no harm
_MOST_PULSES, _FEWEST_PULSES = 65_536, 128  # for one row, with the values of the longer loads counted in the first


def tiers_of(history: History, times: Sequence[Array], order: Sequence[int], fineness: Fineness) -> list[Tier]:
    lengths, starts, ends = times
    ages = any(margin.ages for margin in history.margins)
    drifts = [ages or any(history.drifts[i] for i in order[depth:]) for depth in range(len(order))]
    most = max(_MOST_PULSES // values_per_pulse(len(order), Fineness()), _FEWEST_PULSES)
    lengths, rest = lengths[list(order)], (history.watched, tuple(drifts), fineness.pulses, most)
    is_small = lengths.shape[1] <= FEW_ROWS and not fineness.pulses
    return (_known_tiers if is_small else _known_large_tiers)(Key([lengths, starts, ends]), *rest)


def _tiers(times: Key, watched: int, drifts: tuple[bool, ...], level: int, most: int) -> list[Tier]:
    lengths, starts, ends = times.values
    return timetable(lengths, starts, ends, watched, drifts, level, most)


_known_tiers, _known_large_tiers = lru_cache(maxsize=64)(_tiers), lru_cache(maxsize=8)(_tiers)  # a large one has 6 MB


def values_per_pulse(loads: int, fineness: Fineness) -> int:
    """How many combinations of the longer loads' values a pulse of the shortest is tried under."""
    return int((3 * _NODES * 2**fineness.values) ** (loads - 1))


class Bearings(NamedTuple):
    """A first look at each row."""

    #: About how far the lowest value moves for one standard deviation of the loads; and by load, the side that harms.
    spread: Array
    sides: dict[int, Array]
    median: Array


class Hazards:
    """Of some rows whose loads come in one `order`, longest first. Each row has a span that is watched."""

    def __init__(
        self, history: History, values: Sequence[Any], size: int, order: Sequence[int], fineness: Fineness
    ) -> None:
        self.history, self.values, self.size, self.order, self.fineness = history, values, size, order, fineness
        tiers = tiers_of(history, history.times(values, size), order, fineness)
        self.stages = [Stage(history, load, tier, values, fineness) for load, tier in zip(order, tiers)]
        self._watched = dict.fromkeys(range(history.watched), 0.0)
        self._given = dict.fromkeys(range(history.watched, len(history.watches)), 0.0)

    def take(self, rows: Array) -> Hazards:
        return Hazards(self.history, [pick(own, rows) for own in self.values], rows.size, self.order, self.fineness)

    def below(self, level: Array) -> Array:
        """The hazard that a watched margin falls below `level`, given that the others held."""
        return self._through(0, level, {}, ())[1]

    def _through(self, depth: int, level: Array, loads: Loads, lead: tuple[int, ...]) -> tuple[Any, Array]:
        """For each pulse of the tier above: the hazard of what is given, and what the watched margins add to that."""
        stage = self.stages[depth]
        parent, shape = stage.tier.parent, (*lead, stage.tier.parent.size)
        if stage.tier.firsts.size < parent.size:
            level, loads = level[parent], {i: x.take(parent, axis=-1) for i, x in loads.items()}
        watched = dict.fromkeys(self._watched, level)

        if depth + 1 == len(self.stages):
            given = stage.holding(self._given, loads, shape).hazard(stage.pulse) if self._given else 0.0
            added = stage.holding(watched | self._given, loads, shape).hazard(stage.pulse)
            added = np.maximum(added - given, 0) if self._given else added
        else:
            x, weights = self._nodes(depth, watched, loads, shape)
            given, added = self._through(depth + 1, level, {**loads, stage.load: x}, x.shape[:-1])
            if self._given:  # what has held makes the harmful values less likely
                least = np.where(weights > 0, given, np.inf).min(axis=0)
                weights = weights * np.exp(np.minimum(least - given, 0))
                total = weights.sum(axis=0)
                given, weights = least - np.log(total), weights / total
            added = hazard_of(-(weights * np.expm1(-added)).sum(axis=0), (weights * np.exp(-added)).sum(axis=0))
        return stage.summed(given) if self._given else 0.0, stage.summed(added)

    def _nodes(
        self, depth: int, watched: Mapping[int, Any], loads: Loads, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """Values of a longer load and their weights, along a new first axis.

        Where the shorter loads matter little, failure sets in abruptly. The range is cut there, so that this is exact.
        """
        stage, loads = self.stages[depth], {**loads, **self._usual[depth]}
        below, middle, above = (
            stage.margins.least(
                {**watched, **self._given}, {**loads, stage.load: stage.pulse.marginal.value(np.float64(z))}
            )
            for z in (-_HARMLESS_REACH, 0, _HARMLESS_REACH)
        )
        bottom, top = (
            np.where(below >= middle, -_HARMLESS_REACH, -REACH),
            np.where(above >= middle, _HARMLESS_REACH, REACH),
        )

        low, high = (np.clip(own, bottom, top) for own in stage.holding(watched, loads, shape).limits(stage.pulse))
        low, high = np.minimum(low, high), np.maximum(low, high)
        # With one cut to spare, the long stretch is divided.
        low, high = (
            np.where(low > bottom, low, bottom + 0.6 * (high - bottom)),
            np.where((high < top) | (low <= bottom), high, top + 0.6 * (low - top)),
        )
        cuts = [bottom, low, high, top]
        if self._given:
            low, high = stage.holding(self._given, loads, shape).limits(stage.pulse)
            cuts.append(np.clip(np.where(high < REACH, high, low), bottom, top))

        edges = np.sort([np.broadcast_to(cut, shape) for cut in cuts], axis=0)
        z, weights = _normal_rule(edges, _NODES * 2**self.fineness.values)
        x = stage.pulse.marginal.value(z)
        if stage.pulse.acts is None:
            return x, weights
        absent = np.broadcast_to(1 - stage.pulse.acts, (1, *shape))
        return np.concatenate([x, 0 * absent]), np.concatenate([weights * stage.pulse.acts, absent])

    @cached_property
    def _usual(self) -> list[dict[int, Array]]:
        """For each tier's pulses: the median of each shorter load's worst within them, as it is at their end."""
        found: list[dict[int, Array]] = [{} for _ in self.stages]
        for depth, stage in enumerate(self.stages):
            side, count, last = self.bearings.sides[stage.load], np.ones(stage.tier.row.size), None
            for outer in reversed(range(depth)):
                inner = self.stages[outer + 1]
                lasts = np.append(inner.tier.firsts[1:], inner.tier.row.size) - 1
                count, last = inner.summed(count), lasts if last is None else last[lasts]
                pulse = Pulse(stage.pulse.marginal.take(last), pick(stage.pulse.acts, last))
                found[outer][stage.load] = pulse.exceeded(-np.expm1(np.log(0.5) / count), side[stage.tier.row[last]])
        return found

    def _on_shortest(self, depth: int, values: Any) -> Any:
        for stage in self.stages[depth + 1 :]:
            values = pick(values, stage.tier.parent)
        return values

    def _at(self, z: float) -> dict[int, Any]:
        return {
            stage.load: self._on_shortest(depth, stage.pulse.marginal.value(np.float64(z)))
            for depth, stage in enumerate(self.stages)
        }

    def _least(self, loads: Loads) -> Array:
        """Of the watched margins in each row."""
        return self._by_row(np.minimum, self.stages[-1].margins.least(self._watched, loads))

    def _by_row(self, extreme: np.ufunc, values: Any) -> Array:
        """Of the values in the shortest pulses."""
        tier = self.stages[-1].tier
        return extreme.reduceat(for_each(values, tier.row.size), tier.row_firsts)

    @cached_property
    def bearings(self) -> Bearings:
        low, middle, high = map(self._at, (-2.0, 0.0, 2.0))
        median, spread, sides = self._least(middle), np.zeros(self.size), {}
        for load in self.order:
            down, up = changes = np.array([self._least(middle | {load: end[load]}) for end in (low, high)]) - median
            if not np.isfinite(changes).all():
                down, up = np.nan_to_num(changes)
            spread += np.maximum(np.abs(down), np.abs(up)) / 2
            sides[load] = np.where(down < up, -1.0, 1.0)
        return Bearings(spread, sides, median)

    def guess(self, z: Array) -> Array:
        """With each load at a fractile of its own worst. That is exact for one steady load, and where none matters."""
        log_below, loads = special.log_ndtr(z / np.sqrt(len(self.stages))), {}
        counts = np.ones(self.size)
        for depth, stage in enumerate(self.stages):
            tier = stage.tier
            counts = counts[tier.parent] * tier.weight
            chance = np.minimum(-np.expm1(log_below / np.bincount(tier.row, counts)), 1 - 1e-15)
            own = stage.pulse.exceeded(chance[tier.row], self.bearings.sides[stage.load][tier.row])
            loads[stage.load] = self._on_shortest(depth, own)
        least = self._least(loads)
        return np.where(np.isfinite(least), least, self.bearings.median)

    def steepness(self) -> dict[int, Array]:
        """By argument, the most that a margin changes with it in each row, under moderate loads."""
        stage, loads, found = self.stages[-1], self._at(1.0), dict[int, Any]()
        for watch, margin in enumerate(self.history.margins):
            for slopes in stage.margins.evaluate(margin.slopes, watch, loads):
                for i, slope in zip(margin.arguments, slopes):
                    found[i] = np.fmax(found.get(i, 0.0), np.abs(slope))
        return {i: self._by_row(np.maximum, own) for i, own in found.items()}


def _normal_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """For a standard normal variable. Each stretch has its exact probability, and the outer ones also the tails'."""
    shares, plain = (own.reshape(count, *[1] * edges.ndim) for own in legendre(count))
    z = edges[:-1] + np.diff(edges, axis=0) * shares
    weights = plain * np.exp(log_density(z))

    limits = edges.copy()
    limits[0], limits[-1] = -np.inf, np.inf
    weights *= mass(limits[:-1], limits[1:]) / weights.sum(axis=0)
    return z.reshape(-1, *edges.shape[1:]), weights.reshape(-1, *edges.shape[1:])
