"""The lowest value of a history as a random variable: its fractile for a standard normal z, given all that lasts.

So any number of pulses become one variable, and the reliability methods need know nothing of time. A high z is a harsh
life. The surface of failure is that of Wen and Chen's (1987) auxiliary variable, but the fractile is in the margin's
own units, and stays smooth where the loads matter little.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..probability.marginal import Array, DistributionError, for_each, pick
from .hazard import Hazards, tiers_of, values_per_pulse
from .memory import FEW_ROWS, FEW_VALUES, Key
from .model import Fineness, History
from .timetable import snapped, tidied

_AT_ONCE = 100_000  # values in one array: the working set then stays near the processor's cache
_MILDEST, _HARSHEST = -7.0, 30.0  # of z; beyond these a probability has no digits left
_NUDGE = 1e-6  # of the spread: the first secant's width, which also shows a value that has a probability of its own
_SOLVED = 1e-6  # in the hazard's logarithm; the last secant step then leaves about 1e-10
_CLOSED = 1e-11  # of the spread: a bracket this narrow holds a jump
_MOST_STEPS = 100
_STEP = 1e-4  # of the spread: what a difference moves the margin by
_SMOOTH = 0.02  # the most that the hazard's logarithm may change over such a step
_UNLOADED_INSTANTS = 6  # the level to start from without a pulse load, where instants cost little
_NOTHING_WATCHED = 1.0  # any positive value: a span of no length cannot fail


class Fractile:
    """Its inputs are the history's arguments, then z, then the fineness."""

    def __init__(self, history: History) -> None:
        self.history, self.z = history, len(history.arguments)
        is_given = len(history.watches) > history.watched
        #: Where what is given shares no pulse with what is watched, it tells nothing. This takes the same arguments.
        self._alone = History(history.watches[: history.watched], [], history.loads) if is_given else history
        self._own = [history.leaves.index(node) for node in self._alone.arguments] if is_given else []

    def value(self, inputs: Sequence[Any], size: int) -> Array:
        found = np.full(size, _NOTHING_WATCHED)
        if not self.history.loads:
            return self._unloaded(inputs, found)
        for rows, hazards in self._parts(inputs, size):
            found[rows] = np.nan if hazards is None else _solve(hazards, _z(inputs[self.z], rows))
        if self._alone is not self.history and (lost := np.flatnonzero(np.isnan(found))).size:
            # What is given cannot have held there, so no probability depends on the value. A search still wants one.
            own = [pick(value, lost) for value in inputs]
            found[lost] = Fractile(self._alone).value([*(own[i] for i in self._own), *own[self.z :]], lost.size)
        return found

    def sign(self, inputs: Sequence[Any], size: int) -> Array:
        """Of the value. The hazard of falling below zero tells it."""
        gaps = self._gaps(inputs, np.zeros(size))
        found = np.where(gaps < 0, 1.0, -1.0)
        if (rows := np.flatnonzero(np.isnan(gaps))).size:
            found[rows] = np.sign(self.value([pick(own, rows) for own in inputs], rows.size))
        return found

    def slopes(self, value: Array, inputs: Sequence[Any], wanted: Sequence[int]) -> Array:
        """With respect to some inputs, as (inputs, rows). The hazard's own slopes at the fractile give them."""
        size = value.size
        spread, steps = self.steps(inputs, size, wanted)
        ways = [(i, way * step) for i, step in zip(wanted, steps) for way in (1, -1)]

        found = np.full((len(wanted), size), np.nan)
        if self.history.loads:
            levels = np.concatenate([*[value] * len(ways), value + _STEP * spread, value - _STEP * spread])
            gaps = self._gaps(_moved(inputs, size, [*ways, None, None]), levels).reshape(-1, 2, size)
            changes = gaps[:, 0] - gaps[:, 1]
            is_smooth = (changes[-1] > 0) & (np.abs(gaps) < _SMOOTH).all(axis=(0, 1))
            found = np.where(is_smooth, -changes[:-1] / steps * (_STEP * spread / changes[-1]), np.nan)

        if (rows := np.flatnonzero(np.isnan(found).any(axis=0) & ~np.isnan(value))).size:
            moved = _moved([pick(own, rows) for own in inputs], rows.size, [(i, step[rows]) for i, step in ways])
            values = self.value(moved, len(ways) * rows.size).reshape(-1, 2, rows.size)
            found[:, rows] = (values[:, 0] - values[:, 1]) / (2 * steps[:, rows])
        return found

    def steps(self, inputs: Sequence[Any], size: int, wanted: Sequence[int]) -> tuple[Array, Array]:
        """The spread, and for some inputs a step that moves the margin by a small part of it."""
        spread, steepness = np.zeros(size), np.zeros((len(inputs), size))
        for rows, hazards in self._parts(inputs, size) if self.history.loads else ():
            if hazards is not None:
                spread[rows] = _spread(hazards, hazards.guess(_z(inputs[self.z], rows)))
                for i, own in hazards.steepness().items():
                    steepness[i if hazards.history is self.history else self._own[i], rows] = own

        steps = np.full((len(wanted), size), _STEP)
        for step, i in zip(steps, wanted):
            if i != self.z:
                own, by_effect = np.abs(inputs[i]), _STEP * spread / steepness[i]
                longest = np.where(own == 0, np.inf, np.maximum(10 * _STEP * own, _STEP))
                relative = np.where(own == 0, 1, own) * _STEP / 10
                step[:] = np.where(np.isfinite(by_effect) & (by_effect > 0), np.minimum(by_effect, longest), relative)
                if any(i in keys for keys in self.history.in_keys):
                    np.minimum(step, relative, out=step)
        return spread, steps

    def _gaps(self, inputs: Sequence[Any], levels: Array) -> Array:
        found = np.full(levels.size, np.nan)
        for rows, hazards in self._parts(inputs, levels.size):
            if hazards is not None:
                found[rows] = np.log(hazards.below(levels[rows])) - _aim(_z(inputs[self.z], rows))
        return found

    def _unloaded(self, inputs: Sequence[Any], found: Array) -> Array:
        history, least = self.history, np.full(found.size, np.inf)
        _, starts, ends = history.times(inputs[: self.z], found.size)
        for rows, fineness, _ in _alike(inputs[self.z + 1 :], np.zeros((0, found.size))):
            for margin, start, end in zip(history.margins, starts[:, rows], ends[:, rows]):
                own = [pick(inputs[i], rows) for i in margin.arguments]
                shares = fineness.shares((end - start).max(), _UNLOADED_INSTANTS)
                for part in np.array_split(shares, min(shares.size * rows.size // _AT_ONCE + 1, shares.size)):
                    values = margin.value(start + (end - start) * part[:, None], *own)[0]
                    values = np.broadcast_to(values, (part.size, rows.size)).min(axis=0)
                    least[rows] = np.minimum(least[rows], np.where(end > start, values, np.inf))
        return np.where(least == np.inf, found, least)

    def _parts(self, inputs: Sequence[Any], size: int) -> Iterable[tuple[Array, Hazards | None]]:
        """The rows that watch anything, in parts that are solved together. None where a load has no distribution."""
        is_finer = any(map(np.count_nonzero, inputs[self.z + 1 :]))
        is_small = size <= FEW_ROWS and len(self.history.loads) < 3 and not is_finer
        return _known_parts(self, Key(inputs), size) if is_small else self._laid_out(inputs, size)

    def _laid_out(self, inputs: Sequence[Any], size: int) -> Iterator[tuple[Array, Hazards | None]]:
        watched, timing = self.history.watched, [*self.history.times(inputs[: self.z], size), *inputs[self.z + 1 :]]
        kinds = _known_kinds(watched, Key(timing)) if size <= FEW_VALUES else _kinds(watched, timing)
        for rows, widest, fineness, is_sharing, order in kinds:
            history, values = self.history, inputs[: self.z]
            if self._alone is not history and not is_sharing:
                history, values = self._alone, [inputs[i] for i in self._own]
                names = [load.name for load in history.loads]
                order = [names.index(name) for i in order if (name := self.history.loads[i].name) in names]

            count = _parts_needed(history, [pick(own, widest) for own in values], order, fineness, rows.size)
            for part in np.array_split(rows, count) if count > 1 else [rows]:
                own = values if part.size == size else [pick(value, part) for value in values]
                try:
                    hazards = Hazards(history, own, part.size, order, fineness)
                except DistributionError:
                    hazards = None
                yield part, hazards


@lru_cache(maxsize=2)
def _known_parts(fractile: Fractile, inputs: Key, size: int) -> list[tuple[Array, Hazards | None]]:
    return list(fractile._laid_out(inputs.values, size))


class _Kind(NamedTuple):
    """Rows that can be solved together, and the one of them that has the most pulses."""

    rows: Array
    widest: int
    fineness: Fineness
    #: What is watched shares a pulse with what is given.
    is_sharing: bool
    order: list[int]


def _kinds(watched: int, timing: Sequence[Any]) -> list[_Kind]:
    """Of the rows that watch anything. `timing` holds the history's times, and then the fineness."""
    lengths, starts, ends, *levels = timing
    longest = tidied(lengths.max(axis=0))
    first, last = np.floor(snapped(starts / longest)), np.ceil(snapped(ends / longest))
    is_open = ends - starts > 1e-5 * lengths.min(axis=0)
    shared = np.minimum(last[:watched, None], last[watched:]) > np.maximum(first[:watched, None], first[watched:])
    shares_pulses = (shared & is_open[:watched, None] & is_open[watched:]).any(axis=(0, 1))
    pulses = (ends - starts).sum(axis=0) / lengths.min(axis=0)

    traits = np.vstack([is_open[:watched].any(axis=0), shares_pulses, np.argsort(-lengths, axis=0, kind="stable")])
    return [
        _Kind(rows, rows[pulses[rows].argmax()], fineness, bool(is_sharing), order)
        for rows, fineness, (is_watching, is_sharing, *order) in _alike(levels, traits)
        if is_watching
    ]


@lru_cache(maxsize=16)
def _known_kinds(watched: int, timing: Key) -> list[_Kind]:
    return _kinds(watched, timing.values)


def _alike(levels: Sequence[Any], traits: Array) -> Iterator[tuple[Array, Fineness, list[int]]]:
    """The rows that agree in the levels of their fineness and in some other traits, with those."""
    size = traits.shape[1]
    keys, left = np.vstack([*(for_each(own, size) for own in levels), traits]).astype(int), np.arange(size)
    while left.size:
        is_same, key = (keys == keys[:, :1]).all(axis=0), keys[:, 0].tolist()
        yield left[is_same], Fineness(*key[: len(levels)]), key[len(levels) :]
        left, keys = left[~is_same], keys[:, ~is_same]


def _parts_needed(history: History, widest: Sequence[Any], order: Sequence[int], fineness: Fineness, size: int) -> int:
    each = values_per_pulse(len(order), fineness) * 2 ** min(fineness.instants, 5)
    if not fineness.pulses and size * each * 10 * 3 ** len(order) <= _AT_ONCE:
        return 1
    pulses = tiers_of(history, history.times(widest, 1), order, fineness)[-1].row.size
    return min(size * each * pulses // _AT_ONCE + 1, size)


def _moved(inputs: Sequence[Any], size: int, ways: Sequence[tuple[int, Array] | None]) -> list[Any]:
    """A copy of the rows for each way, end to end, with one input moved by a step."""
    moving = {way[0] for way in ways if way}
    found = [
        np.concatenate([for_each(own, size)] * len(ways)) if i in moving or np.ndim(own) else own
        for i, own in enumerate(inputs)
    ]
    for k, way in enumerate(ways):
        if way:
            found[way[0]][k * size : (k + 1) * size] += way[1]
    return found


def _z(z: Any, rows: Array) -> Array:
    return np.minimum(np.maximum(for_each(pick(z, rows), rows.size), _MILDEST), _HARSHEST)


def _aim(z: Array) -> Array:
    """The logarithm of the hazard at the fractile. Under a Gumbel load, that is a straight line in the level."""
    return np.log(-special.log_ndtr(z))


def _spread(hazards: Hazards, guess: Array) -> Array:
    """Never so small that a difference is lost in rounding."""
    spread, _, median = hazards.bearings
    return np.maximum(np.maximum(spread, np.abs(guess - median) / 8), np.maximum(1e-4 * np.abs(guess), 1e-200))


def _solve(hazards: Hazards, z: Array) -> Array:
    """The secant method on the hazard's logarithm, within a bracket once one is known. NaN where there is no root."""
    guess, aim = hazards.guess(z), _aim(z)
    spread = _spread(hazards, guess)
    before, level = guess - _NUDGE * spread, guess + _NUDGE * spread
    earlier, gap = (np.log(hazards.below(own)) - aim for own in (before, level))

    # A margin that no load moves, or only loads that are absent, has one value with a probability of its own.
    is_atom = (earlier < 0) & (gap >= 0) & ~(gap - earlier < _SMOOTH)
    found, rows, going = np.where(is_atom, guess, np.nan), np.arange(z.size), ~is_atom & ~np.isnan(gap)
    low, high = np.where(earlier < 0, before, -np.inf), np.where(earlier < 0, np.inf, before)
    for turn in range(_MOST_STEPS):
        low, high = np.where(gap < 0, np.maximum(low, level), low), np.where(gap >= 0, np.minimum(high, level), high)
        ahead = level - gap * (level - before) / (gap - earlier)
        is_solved = np.abs(gap) < 2 * _SOLVED
        is_closed = high - low < _CLOSED * spread + 1e-15 * np.abs(level)
        if (done := going & (is_solved | is_closed)).any():
            is_near = is_solved & (np.abs(ahead - level) < _STEP * spread)
            found[rows[done]] = np.where(is_near, ahead, level)[done]
            going = going & ~done
        going &= ~np.isnan(gap)
        if not going.any():
            break

        reach, is_bracketed = 4 * spread * 2.0**turn, np.isfinite(high - low)
        is_usable = (ahead > low) & (ahead < high) & np.isfinite(earlier) & (turn < 8 or turn % 3 == 0)
        otherwise = np.where(is_bracketed, (low + high) / 2, level - np.sign(gap) * reach)
        before, earlier = level, gap
        level = np.where(going, np.where(is_usable, np.clip(ahead, level - reach, level + reach), otherwise), level)
        if np.count_nonzero(going) < rows.size / 3 - 10 / values_per_pulse(len(hazards.order), hazards.fineness):
            keep = np.flatnonzero(going)
            hazards, rows, going, aim, spread = hazards.take(keep), rows[keep], going[keep], aim[keep], spread[keep]
            before, earlier, level, low, high = before[keep], earlier[keep], level[keep], low[keep], high[keep]
        gap = np.log(hazards.below(level)) - aim
    return found
