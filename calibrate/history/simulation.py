"""Histories simulated plainly, pulse by pulse. This is the reference, so it shares none of the integration."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..expressions.graph import ZERO, Node, Op
from ..probability.marginal import Array, pick
from .model import FINENESS, Fineness, History, Load, Watch
from .operation import on_rows, row_of
from .timetable import snapped, tidied

_VALUES_AT_ONCE = 1 << 17  # pulses × samples in one array, which limits the memory
_UNLOADED_INSTANTS = 8  # the lowest level of instants without a pulse load, where one step may be a whole life
_SAME_TIME = 1e-6  # cuts within this share of the shortest pulse differ only by rounding, and are merged


def simulated_nodes(watches: Sequence[Watch], loads: Sequence[Load], seed: Node) -> list[Node]:
    """Return a node for each watch's lowest value in one and the same life. The value of `seed` decides which life.

    One evaluation of the nodes must hold the samples of one component only.
    """
    history = History(watches, [], loads)
    count = len(history.arguments)

    def evaluate(size: int, *inputs: Any) -> Array:
        entropy = np.asarray(inputs[count], dtype=float).ravel()[:4].view(np.uint64)
        fineness = Fineness(*(int(pick(level, 0)) for level in inputs[count + 1 :]))
        return _simulate(history, inputs[:count], size, fineness, np.random.default_rng(entropy))

    all_watches = Op("simulated", on_rows(evaluate), lambda *_: ZERO)(*history.arguments, seed, *FINENESS)
    return [row_of(i)(all_watches) for i in range(len(watches))]


def _simulate(history: History, values: Sequence[Any], size: int, fineness: Fineness, generator: Any) -> Array:
    """Draw `size` lives pulse by pulse, and return the lowest value of each watch as (watches, size).

    `values` are those of the history's arguments. A span of no length gives infinity.
    """
    fixed = [pick(value, 0) for value in values]
    lengths, starts, ends = (times[:, 0] for times in history.times(fixed, 1))
    lengths, lowest = tidied(lengths), np.full((len(starts), size), np.inf)

    # Time is cut at every renewal and at every end of a span.
    renewals = [np.arange(np.floor(starts.min() / length), np.ceil(ends.max() / length)) * length for length in lengths]
    cuts = np.unique(np.concatenate([starts, ends, *renewals]))
    shortest = min([*lengths, ends.max() - starts.min()])
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > _SAME_TIME * shortest]
    middles = (cuts[:-1] + cuts[1:]) / 2
    is_watched = (middles > starts[:, None]) & (middles < ends[:, None])
    steps = np.flatnonzero(is_watched.any(axis=0))
    if not steps.size:
        return lowest
    shares = fineness.shares(np.diff(cuts)[steps].max(), 0 if history.loads else _UNLOADED_INSTANTS)
    instants = cuts[steps, None] + np.diff(cuts)[steps, None] * shares[:, None, None]

    trains = []
    for index, length in enumerate(lengths):
        numbers, pulse_of_step = np.unique(np.floor(snapped(middles[steps] / length)), return_inverse=True)
        trains.append((history.pulse(index, (numbers[:, None] + 0.5) * length, fixed), numbers.size, pulse_of_step))

    for rows in np.array_split(np.arange(size), min(size * steps.size // _VALUES_AT_ONCE + 1, size)):
        loads = []
        for pulse, count, pulse_of_step in trains:
            x = pulse.marginal.value(generator.standard_normal((count, rows.size)))
            x = x if pulse.acts is None else np.where(generator.random(x.shape) < pulse.acts, x, 0)
            loads.append(x if count == steps.size else x[pulse_of_step])
        for least, margin, watched_steps in zip(lowest, history.margins, is_watched[:, steps]):
            part = slice(watched_steps.argmax(), watched_steps.argmax() + np.count_nonzero(watched_steps))
            inputs = [*(x[part] for x in loads), *(pick(values[i], rows) for i in margin.arguments)]
            for instant in instants[: None if margin.ages else 1, part] if watched_steps.any() else ():
                value = np.broadcast_to(margin.value(instant, *inputs)[0], (len(instant), rows.size))
                least[rows] = np.minimum(least[rows], value.min(axis=0))
    return lowest
