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

_NODES = 10  # Gauss nodes in each of the three stretches of a longer load's range, at the lowest level
_HARMLESS_REACH = 4.5  # the range in standard deviations on the side where a load does no harm
_SPARE_CUT = 0.6  # where a spare cut divides the long stretch, as a share of it from the end of the range
_NEARLY_CERTAIN = 1 - 1e-15  # the highest chance of being exceeded, so that its quantile is finite
#: The limit on one row's pulses is the first number over the combinations of the longer loads' values, and at least
#: the second.
_MOST_PULSES, _FEWEST_PULSES = 65_536, 128


def tiers_of(history: History, times: Sequence[Array], order: Sequence[int], fineness: Fineness) -> list[Tier]:
    """Return the tiers of the loads in this `order`, from a cache if possible. `times` come from `History.times`."""
    lengths, starts, ends = times
    ages = any(margin.ages for margin in history.margins)
    drifts = [ages or any(history.drifts[i] for i in order[depth:]) for depth in range(len(order))]
    most = max(_MOST_PULSES // values_per_pulse(len(order), Fineness()), _FEWEST_PULSES)
    lengths, options = lengths[list(order)], (history.watched, tuple(drifts), fineness.pulses, most)
    is_small = lengths.shape[1] <= FEW_ROWS and not fineness.pulses
    return (_cached_tiers if is_small else _cached_large_tiers)(Key([lengths, starts, ends]), *options)


def _tiers(times: Key, watched: int, drifts: tuple[bool, ...], level: int, most: int) -> list[Tier]:
    lengths, starts, ends = times.values
    return timetable(lengths, starts, ends, watched, drifts, level, most)


# Few large timetables are kept, because one takes 6 MB.
_cached_tiers, _cached_large_tiers = lru_cache(maxsize=64)(_tiers), lru_cache(maxsize=8)(_tiers)


def values_per_pulse(loads: int, fineness: Fineness) -> int:
    """Return under how many combinations of the longer loads' values a pulse of the shortest load is tried."""
    return int((3 * _NODES * 2**fineness.values) ** (loads - 1))


class Bearings(NamedTuple):
    """A rough picture of the lowest value in each row, from which the search for its fractile starts."""

    #: About how far the lowest value moves for one standard deviation of the loads.
    spread: Array
    #: By load, 1 where its high values harm, and −1 where its low values do.
    sides: dict[int, Array]
    #: The lowest value with every load at its median.
    median: Array


class Hazards:
    """The hazard that a history's watched margins fall below a level, in `size` rows.

    `values` are those of the history's arguments. In all the rows the loads have one `order`, longest pulse first, and
    some watched span is not empty.
    """

    def __init__(
        self, history: History, values: Sequence[Any], size: int, order: Sequence[int], fineness: Fineness
    ) -> None:
        self.history, self.values, self.size, self.order, self.fineness = history, values, size, order, fineness
        tiers = tiers_of(history, history.times(values, size), order, fineness)
        self.stages = [Stage(history, load, tier, values, fineness) for load, tier in zip(order, tiers)]
        self._watched = dict.fromkeys(range(history.watched), 0.0)
        self._given = dict.fromkeys(range(history.watched, len(history.watches)), 0.0)

    def take(self, rows: Array) -> Hazards:
        return Hazards(self.history, [pick(value, rows) for value in self.values], rows.size, self.order, self.fineness)

    def below(self, level: Array) -> Array:
        """Return the hazard that a watched margin falls below `level`, given that the other margins held."""
        return self._hazards_from(0, level, {}, ())[1]

    def _hazards_from(
        self, depth: int, level: Array, loads: Loads, leading_shape: tuple[int, ...]
    ) -> tuple[Any, Array]:
        """Return the hazard of the given margins, and what the watched ones add to it, for each pulse of the tier
        above.

        The loads from `depth` on are integrated out. `loads` has the values of the longer ones, and `leading_shape` the
        axes of their quadrature nodes.
        """
        stage = self.stages[depth]
        parent, shape = stage.tier.parent, (*leading_shape, stage.tier.parent.size)
        if stage.tier.firsts.size < parent.size:
            level, loads = level[parent], {i: x.take(parent, axis=-1) for i, x in loads.items()}
        watched = dict.fromkeys(self._watched, level)

        if depth + 1 == len(self.stages):
            given = stage.holding(self._given, loads, shape).hazard(stage.pulse) if self._given else 0.0
            added = stage.holding(watched | self._given, loads, shape).hazard(stage.pulse)
            added = np.maximum(added - given, 0) if self._given else added
        else:
            x, weights = self._quadrature(depth, watched, loads, shape)
            given, added = self._hazards_from(depth + 1, level, {**loads, stage.load: x}, x.shape[:-1])
            if self._given:  # what has held makes the harmful values less likely
                least = np.where(weights > 0, given, np.inf).min(axis=0)
                weights = weights * np.exp(np.minimum(least - given, 0))
                total = weights.sum(axis=0)
                given, weights = least - np.log(total), weights / total
            added = hazard_of(-(weights * np.expm1(-added)).sum(axis=0), (weights * np.exp(-added)).sum(axis=0))
        return stage.summed(given) if self._given else 0.0, stage.summed(added)

    def _quadrature(
        self, depth: int, watched: Mapping[int, Any], loads: Loads, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """Return the values of a longer load at which it is integrated, and their weights, along a new first axis.

        Where the shorter loads matter little, failure sets in abruptly. The range is cut there, so that this is exact.
        """
        stage, loads = self.stages[depth], {**loads, **self._usual_shorter_loads[depth]}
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

        low, high = (np.clip(limit, bottom, top) for limit in stage.holding(watched, loads, shape).limits(stage.pulse))
        low, high = np.minimum(low, high), np.maximum(low, high)
        # With one cut to spare, the long stretch is divided.
        low, high = (
            np.where(low > bottom, low, bottom + _SPARE_CUT * (high - bottom)),
            np.where((high < top) | (low <= bottom), high, top + _SPARE_CUT * (low - top)),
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
    def _usual_shorter_loads(self) -> list[dict[int, Array]]:
        """For each tier's pulses, the median of each shorter load's worst value within them, as it is at their end."""
        usual: list[dict[int, Array]] = [{} for _ in self.stages]
        for depth, stage in enumerate(self.stages):
            side, count, last = self.bearings.sides[stage.load], np.ones(stage.tier.row.size), None
            for outer in reversed(range(depth)):
                inner = self.stages[outer + 1]
                lasts = np.append(inner.tier.firsts[1:], inner.tier.row.size) - 1
                count, last = inner.summed(count), lasts if last is None else last[lasts]
                pulse = Pulse(stage.pulse.marginal.take(last), pick(stage.pulse.acts, last))
                usual[outer][stage.load] = pulse.exceeded(-np.expm1(np.log(0.5) / count), side[stage.tier.row[last]])
        return usual

    def _on_shortest(self, depth: int, values: Any) -> Any:
        """Return the values of the pulses at this depth, repeated for each pulse of the shortest load within them."""
        for stage in self.stages[depth + 1 :]:
            values = pick(values, stage.tier.parent)
        return values

    def _loads_at(self, z: float) -> dict[int, Any]:
        """Return each load at the standard normal value z, in every pulse of the shortest load."""
        return {
            stage.load: self._on_shortest(depth, stage.pulse.marginal.value(np.float64(z)))
            for depth, stage in enumerate(self.stages)
        }

    def _least_margin(self, loads: Loads) -> Array:
        """Return the least of the watched margins in each row, under these loads."""
        return self._by_row(np.minimum, self.stages[-1].margins.least(self._watched, loads))

    def _by_row(self, extreme: np.ufunc, values: Any) -> Array:
        """Return the minimum or maximum in each row, of values that are given for the shortest load's pulses."""
        tier = self.stages[-1].tier
        return extreme.reduceat(for_each(values, tier.row.size), tier.row_firsts)

    @cached_property
    def bearings(self) -> Bearings:
        """The spread, the harmful sides and the median of each row, from each load at ±2 standard deviations."""
        low, middle, high = map(self._loads_at, (-2.0, 0.0, 2.0))
        median, spread, sides = self._least_margin(middle), np.zeros(self.size), {}
        for load in self.order:
            down, up = changes = (
                np.array([self._least_margin(middle | {load: end[load]}) for end in (low, high)]) - median
            )
            if not np.isfinite(changes).all():
                down, up = np.nan_to_num(changes)
            spread += np.maximum(np.abs(down), np.abs(up)) / 2
            sides[load] = np.where(down < up, -1.0, 1.0)
        return Bearings(spread, sides, median)

    def guess(self, z: Array) -> Array:
        """Return a first guess of the fractile: the least margin with each load at a fractile of its own worst value.

        That is exact for one steady load, and where no load matters.
        """
        log_below, loads = special.log_ndtr(z / np.sqrt(len(self.stages))), {}
        counts = np.ones(self.size)
        for depth, stage in enumerate(self.stages):
            tier = stage.tier
            counts = counts[tier.parent] * tier.weight
            chance = np.minimum(-np.expm1(log_below / np.bincount(tier.row, counts)), _NEARLY_CERTAIN)
            worst = stage.pulse.exceeded(chance[tier.row], self.bearings.sides[stage.load][tier.row])
            loads[stage.load] = self._on_shortest(depth, worst)
        least = self._least_margin(loads)
        return np.where(np.isfinite(least), least, self.bearings.median)

    def steepness(self) -> dict[int, Array]:
        """Return the largest slope of any margin to each argument, in each row, under moderate loads."""
        stage, loads, steepest = self.stages[-1], self._loads_at(1.0), dict[int, Any]()
        for watch, margin in enumerate(self.history.margins):
            for slopes in stage.margins.evaluate(margin.slopes, watch, loads):
                for i, slope in zip(margin.arguments, slopes):
                    steepest[i] = np.fmax(steepest.get(i, 0.0), np.abs(slope))
        return {i: self._by_row(np.maximum, slope) for i, slope in steepest.items()}


def _normal_rule(edges: Array, count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of a Gauss rule for a standard normal variable, with `count` nodes in each stretch.

    `edges` has the ends of the stretches along its first axis. The weights of each stretch add up to its exact
    probability, and those of the outer stretches include the tails.
    """
    shares, legendre_weights = (array.reshape(count, *[1] * edges.ndim) for array in legendre(count))
    z = edges[:-1] + np.diff(edges, axis=0) * shares
    weights = legendre_weights * np.exp(log_density(z))

    limits = edges.copy()
    limits[0], limits[-1] = -np.inf, np.inf
    weights *= mass(limits[:-1], limits[1:]) / weights.sum(axis=0)
    return z.reshape(-1, *edges.shape[1:]), weights.reshape(-1, *edges.shape[1:])
