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

_VALUES_AT_ONCE = 100_000  # in one array; the working set then stays near the processor's cache
_MILDEST, _HARSHEST = -7.0, 30.0  # of z; beyond these a probability has no digits left
#: Half the width of the first secant, as a share of the spread. It also shows a value with a probability of its own.
_NUDGE = 1e-6
_SOLVED = 1e-6  # the tolerance in the hazard's logarithm; the last secant step then leaves about 1e-10
_CLOSED = 1e-11  # a bracket that is narrower than this share of the spread holds a jump
_MOST_STEPS = 100  # enough to widen the search until it has a bracket, and to bisect that down to `_CLOSED`
_STEP = 1e-4  # a finite difference moves the margin by this share of the spread
_SMOOTH = 0.02  # the most that the hazard's logarithm may change over such a step
_UNLOADED_INSTANTS = 6  # the level to start from without a pulse load, where instants cost little
_NOTHING_WATCHED = 1.0  # any positive value: a span of no length cannot fail
_EMPTY_SPAN = 1e-5  # a span that is shorter than this share of the shortest pulse counts as empty
#: The spread is at least this share of the fractile, so that a step survives rounding; and it is never zero.
_LEAST_RELATIVE_SPREAD, _LEAST_SPREAD = 1e-4, 1e-200
_WIDEST_REACH = 8  # the fractile is taken to lie at most so many spreads from the median
_ROUNDING = 1e-15  # a bracket of this width, relative to the level, has no digits left
_FIRST_REACH = 4  # the first step of the search goes at most so many spreads, and each later step twice as far
#: After so many secant steps, only one step in `_SECANT_EVERY` is one, so that a bracket must shrink.
_PLAIN_STEPS, _SECANT_EVERY = 8, 3


class Fractile:
    """The fractile Φ(−z) of a history's lowest value, with its sign and its slopes.

    The `inputs` of each method are the history's arguments, then z, then the levels of the fineness. Each is a scalar
    or an array of `size` rows. The attribute `z` is the position of z among them.
    """

    def __init__(self, history: History) -> None:
        self.history, self.z = history, len(history.arguments)
        is_given = len(history.watches) > history.watched
        #: The history without what is given. It serves where the given and the watched margins share no pulse.
        self._watched_only = History(history.watches[: history.watched], [], history.loads) if is_given else history
        self._watched_arguments = (
            [history.leaves.index(node) for node in self._watched_only.arguments] if is_given else []
        )

    def value(self, inputs: Sequence[Any], size: int) -> Array:
        """Return the fractile in each row. It is NaN where a load has no distribution, or no root is found."""
        fractiles = np.full(size, _NOTHING_WATCHED)
        if not self.history.loads:
            return self._lowest_without_loads(inputs, fractiles)
        for rows, hazards in self._parts(inputs, size):
            fractiles[rows] = np.nan if hazards is None else _solve(hazards, _clipped_z(inputs[self.z], rows))
        if self._watched_only is not self.history and (unsolved := np.flatnonzero(np.isnan(fractiles))).size:
            # What is given cannot have held there, so no probability depends on the value. A search still wants one.
            unsolved_inputs = [pick(value, unsolved) for value in inputs]
            fractiles[unsolved] = Fractile(self._watched_only).value(
                [*(unsolved_inputs[i] for i in self._watched_arguments), *unsolved_inputs[self.z :]], unsolved.size
            )
        return fractiles

    def sign(self, inputs: Sequence[Any], size: int) -> Array:
        """Return the sign of the fractile in each row. The hazard of falling below zero tells it without a search."""
        gaps = self._gaps(inputs, np.zeros(size))
        signs = np.where(gaps < 0, 1.0, -1.0)
        if (rows := np.flatnonzero(np.isnan(gaps))).size:
            signs[rows] = np.sign(self.value([pick(values, rows) for values in inputs], rows.size))
        return signs

    def slopes(self, value: Array, inputs: Sequence[Any], wanted: Sequence[int]) -> Array:
        """Return the slopes of the fractile `value` to the inputs at the `wanted` positions, as (wanted, rows).

        They follow from central differences of the hazard at the fractile, which need no search. Where the hazard is
        not smooth, or there is no load, the fractile itself is found again on each side.
        """
        size = value.size
        spread, steps = self.steps(inputs, size, wanted)
        moves = [(i, direction * step) for i, step in zip(wanted, steps) for direction in (1, -1)]

        slopes = np.full((len(wanted), size), np.nan)
        if self.history.loads:
            levels = np.concatenate([*[value] * len(moves), value + _STEP * spread, value - _STEP * spread])
            gaps = self._gaps(_moved_copies(inputs, size, [*moves, None, None]), levels).reshape(-1, 2, size)
            changes = gaps[:, 0] - gaps[:, 1]
            is_smooth = (changes[-1] > 0) & (np.abs(gaps) < _SMOOTH).all(axis=(0, 1))
            slopes = np.where(is_smooth, -changes[:-1] / steps * (_STEP * spread / changes[-1]), np.nan)

        if (rows := np.flatnonzero(np.isnan(slopes).any(axis=0) & ~np.isnan(value))).size:
            moved = _moved_copies(
                [pick(column, rows) for column in inputs], rows.size, [(i, step[rows]) for i, step in moves]
            )
            values = self.value(moved, len(moves) * rows.size).reshape(-1, 2, rows.size)
            slopes[:, rows] = (values[:, 0] - values[:, 1]) / (2 * steps[:, rows])
        return slopes

    def steps(self, inputs: Sequence[Any], size: int, wanted: Sequence[int]) -> tuple[Array, Array]:
        """Return the spread of the lowest value in each row, and steps for differences as (wanted, rows).

        Each step moves the margin by a small part of the spread. `wanted` are positions among the inputs.
        """
        spread, steepness = np.zeros(size), np.zeros((len(inputs), size))
        for rows, hazards in self._parts(inputs, size) if self.history.loads else ():
            if hazards is not None:
                spread[rows] = _spread(hazards, hazards.guess(_clipped_z(inputs[self.z], rows)))
                for i, steepest in hazards.steepness().items():
                    steepness[i if hazards.history is self.history else self._watched_arguments[i], rows] = steepest

        steps = np.full((len(wanted), size), _STEP)
        for step, i in zip(steps, wanted):
            if i != self.z:
                magnitude, by_effect = np.abs(inputs[i]), _STEP * spread / steepness[i]
                # A step is at most a thousandth of a nonzero input, or `_STEP` if that is more. It is `relative`
                # where the margin does not show the input's effect, and at most that if a load's distribution takes it.
                longest = np.where(magnitude == 0, np.inf, np.maximum(10 * _STEP * magnitude, _STEP))
                relative = np.where(magnitude == 0, 1, magnitude) * _STEP / 10
                step[:] = np.where(np.isfinite(by_effect) & (by_effect > 0), np.minimum(by_effect, longest), relative)
                if any(i in keys for keys in self.history.in_keys):
                    np.minimum(step, relative, out=step)
        return spread, steps

    def _gaps(self, inputs: Sequence[Any], levels: Array) -> Array:
        """Return ln(hazard of falling below `levels`) less its value at the fractile. It is zero at the fractile."""
        gaps = np.full(levels.size, np.nan)
        for rows, hazards in self._parts(inputs, levels.size):
            if hazards is not None:
                gaps[rows] = np.log(hazards.below(levels[rows])) - _log_hazard_at(_clipped_z(inputs[self.z], rows))
        return gaps

    def _lowest_without_loads(self, inputs: Sequence[Any], fallback: Array) -> Array:
        """Return the lowest value over the instants, for a history without loads. Empty spans give the `fallback`."""
        history, least = self.history, np.full(fallback.size, np.inf)
        _, starts, ends = history.times(inputs[: self.z], fallback.size)
        for rows, fineness, _ in _rows_alike(inputs[self.z + 1 :], np.zeros((0, fallback.size))):
            for margin, start, end in zip(history.margins, starts[:, rows], ends[:, rows]):
                arguments = [pick(inputs[i], rows) for i in margin.arguments]
                shares = fineness.shares((end - start).max(), _UNLOADED_INSTANTS)
                for part in np.array_split(shares, min(shares.size * rows.size // _VALUES_AT_ONCE + 1, shares.size)):
                    values = margin.value(start + (end - start) * part[:, None], *arguments)[0]
                    values = np.broadcast_to(values, (part.size, rows.size)).min(axis=0)
                    least[rows] = np.minimum(least[rows], np.where(end > start, values, np.inf))
        return np.where(least == np.inf, fallback, least)

    def _parts(self, inputs: Sequence[Any], size: int) -> Iterable[tuple[Array, Hazards | None]]:
        """Return the rows that watch anything, in parts that are solved together, each with its `Hazards`.

        A part has None instead if a load has no distribution there. Small cases are cached.
        """
        is_finer = any(map(np.count_nonzero, inputs[self.z + 1 :]))
        is_small = size <= FEW_ROWS and len(self.history.loads) < 3 and not is_finer
        return _cached_parts(self, Key(inputs), size) if is_small else self._lay_out_parts(inputs, size)

    def _lay_out_parts(self, inputs: Sequence[Any], size: int) -> Iterator[tuple[Array, Hazards | None]]:
        """Yield the parts that `_parts` returns: the rows of each kind, split so that the arrays stay small."""
        watched, timing = self.history.watched, [*self.history.times(inputs[: self.z], size), *inputs[self.z + 1 :]]
        kinds = _cached_kinds(watched, Key(timing)) if size <= FEW_VALUES else _kinds(watched, timing)
        for rows, widest, fineness, is_sharing, order in kinds:
            history, values = self.history, inputs[: self.z]
            if self._watched_only is not history and not is_sharing:
                history, values = self._watched_only, [inputs[i] for i in self._watched_arguments]
                names = [load.name for load in history.loads]
                order = [names.index(name) for i in order if (name := self.history.loads[i].name) in names]

            count = _parts_needed(history, [pick(value, widest) for value in values], order, fineness, rows.size)
            for part in np.array_split(rows, count) if count > 1 else [rows]:
                part_values = values if part.size == size else [pick(value, part) for value in values]
                try:
                    hazards = Hazards(history, part_values, part.size, order, fineness)
                except DistributionError:
                    hazards = None
                yield part, hazards


@lru_cache(maxsize=2)
def _cached_parts(fractile: Fractile, inputs: Key, size: int) -> list[tuple[Array, Hazards | None]]:
    return list(fractile._lay_out_parts(inputs.values, size))


class _Kind(NamedTuple):
    """Rows that can be solved together, and the one of them that has the most pulses."""

    rows: Array
    widest: int
    fineness: Fineness
    #: Whether the watched margins share a pulse with the given ones. `order` lists the loads, longest pulse first.
    is_sharing: bool
    order: list[int]


def _kinds(watched: int, timing: Sequence[Any]) -> list[_Kind]:
    """Sort the rows that watch anything into kinds that can be solved together.

    `watched` is the number of watched spans. `timing` holds the history's times, and then the levels of the fineness.
    """
    lengths, starts, ends, *levels = timing
    longest = tidied(lengths.max(axis=0))
    first, last = np.floor(snapped(starts / longest)), np.ceil(snapped(ends / longest))
    is_open = ends - starts > _EMPTY_SPAN * lengths.min(axis=0)
    shared = np.minimum(last[:watched, None], last[watched:]) > np.maximum(first[:watched, None], first[watched:])
    shares_pulses = (shared & is_open[:watched, None] & is_open[watched:]).any(axis=(0, 1))
    pulses = (ends - starts).sum(axis=0) / lengths.min(axis=0)

    traits = np.vstack([is_open[:watched].any(axis=0), shares_pulses, np.argsort(-lengths, axis=0, kind="stable")])
    return [
        _Kind(rows, rows[pulses[rows].argmax()], fineness, bool(is_sharing), order)
        for rows, fineness, (is_watching, is_sharing, *order) in _rows_alike(levels, traits)
        if is_watching
    ]


@lru_cache(maxsize=16)
def _cached_kinds(watched: int, timing: Key) -> list[_Kind]:
    return _kinds(watched, timing.values)


def _rows_alike(levels: Sequence[Any], traits: Array) -> Iterator[tuple[Array, Fineness, list[int]]]:
    """Yield each set of rows that agree in their fineness and in the `traits`, with that fineness and those traits.

    `traits` is an array of (traits, rows).
    """
    size = traits.shape[1]
    keys, remaining = np.vstack([*(for_each(level, size) for level in levels), traits]).astype(int), np.arange(size)
    while remaining.size:
        is_same, key = (keys == keys[:, :1]).all(axis=0), keys[:, 0].tolist()
        yield remaining[is_same], Fineness(*key[: len(levels)]), key[len(levels) :]
        remaining, keys = remaining[~is_same], keys[:, ~is_same]


def _parts_needed(history: History, widest: Sequence[Any], order: Sequence[int], fineness: Fineness, size: int) -> int:
    """Return into how many parts `size` rows must be split to keep the arrays small.

    `widest` are the arguments of the row with the most pulses.
    """
    per_pulse = values_per_pulse(len(order), fineness) * 2 ** min(fineness.instants, 5)
    # A rough count of 10 · 3^loads pulses in a row spares small cases their timetable.
    if not fineness.pulses and size * per_pulse * 10 * 3 ** len(order) <= _VALUES_AT_ONCE:
        return 1
    pulses = tiers_of(history, history.times(widest, 1), order, fineness)[-1].row.size
    return min(size * per_pulse * pulses // _VALUES_AT_ONCE + 1, size)


def _moved_copies(inputs: Sequence[Any], size: int, moves: Sequence[tuple[int, Array] | None]) -> list[Any]:
    """Return the inputs with one copy of the rows for each move, end to end.

    A move is the position of one input and the step to add to it. None gives an unchanged copy.
    """
    moving = {move[0] for move in moves if move}
    copies = [
        np.concatenate([for_each(value, size)] * len(moves)) if i in moving or np.ndim(value) else value
        for i, value in enumerate(inputs)
    ]
    for k, move in enumerate(moves):
        if move:
            copies[move[0]][k * size : (k + 1) * size] += move[1]
    return copies


def _clipped_z(z: Any, rows: Array) -> Array:
    """Return z for these rows, limited to the range in which its probability can be computed."""
    return np.minimum(np.maximum(for_each(pick(z, rows), rows.size), _MILDEST), _HARSHEST)


def _log_hazard_at(z: Array) -> Array:
    """Return the logarithm of the hazard at the fractile. Under a Gumbel load, that is linear in the level."""
    return np.log(-special.log_ndtr(z))


def _spread(hazards: Hazards, guess: Array) -> Array:
    """Return the scale of the lowest value in each row. It is never so small that a difference is lost in rounding."""
    spread, _, median = hazards.bearings
    return np.maximum(
        np.maximum(spread, np.abs(guess - median) / _WIDEST_REACH),
        np.maximum(_LEAST_RELATIVE_SPREAD * np.abs(guess), _LEAST_SPREAD),
    )


def _solve(hazards: Hazards, z: Array) -> Array:
    """Return the level whose hazard corresponds to z, for each row, or NaN where there is none.

    The secant method works on the hazard's logarithm, and stays within a bracket once one is known.
    """
    guess, log_hazard = hazards.guess(z), _log_hazard_at(z)
    spread = _spread(hazards, guess)
    previous_level, level = guess - _NUDGE * spread, guess + _NUDGE * spread
    previous_gap, gap = (np.log(hazards.below(trial)) - log_hazard for trial in (previous_level, level))

    # A margin that no load moves, or only loads that are absent, has one value with a probability of its own.
    is_atom = (previous_gap < 0) & (gap >= 0) & ~(gap - previous_gap < _SMOOTH)
    fractiles, rows, is_active = np.where(is_atom, guess, np.nan), np.arange(z.size), ~is_atom & ~np.isnan(gap)
    low, high = np.where(previous_gap < 0, previous_level, -np.inf), np.where(previous_gap < 0, np.inf, previous_level)
    for turn in range(_MOST_STEPS):
        low, high = np.where(gap < 0, np.maximum(low, level), low), np.where(gap >= 0, np.minimum(high, level), high)
        secant_level = level - gap * (level - previous_level) / (gap - previous_gap)
        is_solved = np.abs(gap) < 2 * _SOLVED
        is_closed = high - low < _CLOSED * spread + _ROUNDING * np.abs(level)
        if (done := is_active & (is_solved | is_closed)).any():
            is_near = is_solved & (np.abs(secant_level - level) < _STEP * spread)
            fractiles[rows[done]] = np.where(is_near, secant_level, level)[done]
            is_active = is_active & ~done
        is_active &= ~np.isnan(gap)
        if not is_active.any():
            break

        reach, is_bracketed = _FIRST_REACH * spread * 2.0**turn, np.isfinite(high - low)
        is_usable = (
            (secant_level > low)
            & (secant_level < high)
            & np.isfinite(previous_gap)
            & (turn < _PLAIN_STEPS or turn % _SECANT_EVERY == 0)
        )
        fallback_level = np.where(is_bracketed, (low + high) / 2, level - np.sign(gap) * reach)
        previous_level, previous_gap = level, gap
        level = np.where(
            is_active, np.where(is_usable, np.clip(secant_level, level - reach, level + reach), fallback_level), level
        )
        # Laying out fewer rows has a cost of its own, so finished rows are dropped only once most have finished.
        if np.count_nonzero(is_active) < rows.size / 3 - 10 / values_per_pulse(len(hazards.order), hazards.fineness):
            keep = np.flatnonzero(is_active)
            hazards, rows, is_active, log_hazard, spread = (
                hazards.take(keep),
                rows[keep],
                is_active[keep],
                log_hazard[keep],
                spread[keep],
            )
            previous_level, previous_gap, level, low, high = (
                previous_level[keep],
                previous_gap[keep],
                level[keep],
                low[keep],
                high[keep],
            )
        gap = np.log(hazards.below(level)) - log_hazard
    return fractiles
