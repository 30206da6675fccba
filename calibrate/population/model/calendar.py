"""The years and the pulses of a group's load histories, and the checks of their values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from ... import limits
from ...expressions.graph import Node, substitute
from ...expressions.operations import ceil, floor
from ...history.model import INSTANT, Watch
from ...history.timetable import NESTING_TOLERANCE, tidied
from ...probability.marginal import DistributionError, pick
from .lifetimes import Lifetimes, unsurvived

_JUST = 1e-6  # of a pulse: an end on a renewal does not reach into the next
Values = Mapping[Node, Any]


class Fault(NamedTuple):
    """A mistake in the input: the key of the study that it is under, and what is wrong."""

    key: str
    #: The first component that has it, or None if all do.
    row: int | None
    message: str


class Train(NamedTuple):
    """The pulses of one load within one span of years.

    `ends` holds the keys of the first and of the last pulse, each with the middle of that pulse as "time".
    """

    event: str
    load: str
    watch: Watch
    ends: list[dict[str, Node]]


class Calendar:
    """The deterministic values that describe a group's load histories.

    A method that takes `values` needs the value of each of `nodes`, as a number or as an array over the components.
    """

    def __init__(self, lifetimes: Lifetimes, resolve: Callable[[Node], Node]) -> None:
        """`resolve` puts the design rules into a node."""
        self.lifetimes, events = lifetimes, lifetimes.events
        past = [watch for name in lifetimes.past for watch in events[name].watches]
        #: For each limit state, the spans in which it can fail.
        self.open = {
            name: [unsurvived(watch, past) for watch in event.watches]
            for name, event in events.items()
            if name not in lifetimes.past
        }
        self._slopes = [(event.key, resolve(slope)) for event in events.values() for slope in event.slopes]
        self.trains = [
            Train(name, load, watch, self._end_pulses(load, watch, resolve))
            for name, event in events.items()
            for watch in event.watches
            for load in lifetimes.loads_in([watch])
        ]

        #: For each load that drifts: its mean at the start of its first pulse, and on through that pulse.
        self.within = {
            name: [
                resolve(substitute([load.keys["mean"]], {INSTANT: share * load.length})[0])
                for share in (0, 0.25, 0.5, 1)
            ]
            for name, load in lifetimes.loads.items()
            if load.drifts
        }

        spans = [
            watch
            for watches in (*self.open.values(), *(event.watches for event in events.values()))
            for watch in watches
        ]
        #: The deterministic values that it reads.
        self.nodes = [
            *(node for watch in spans for node in (watch.start, watch.end)),
            *(load.length for load in lifetimes.loads.values()),
            *(node for means in self.within.values() for node in means),
            *(slope for _, slope in self._slopes),
            *(node for train in self.trains for keys in train.ends for node in keys.values()),
        ]

    def _end_pulses(self, name: str, watch: Watch, resolve: Callable[[Node], Node]) -> list[dict[str, Node]]:
        """Return the keys of a load's first and last pulse within a span."""
        load = self.lifetimes.loads[name]
        first, last = floor(watch.start / load.length + _JUST) + 0.5, ceil(watch.end / load.length - _JUST) - 0.5
        keys = {**load.keys, "time": INSTANT}
        return [
            dict(zip(keys, map(resolve, substitute(list(keys.values()), {INSTANT: number * load.length}))))
            for number in (first, last)
        ]

    def pulses(self, values: Values) -> Any:
        """Return, for each component, the largest number of pulses that any load has in one span."""
        return reduce(np.maximum, (self.count(train, values) for train in self.trains), 1)

    def span(self, limit_state: str, values: Values) -> tuple[Any, Any]:
        """Return the first and the last moment, in years, at which a limit state can fail."""
        watches = self.open[limit_state]
        return reduce(np.minimum, (values[w.start] for w in watches)), reduce(
            np.maximum, (values[w.end] for w in watches)
        )

    def count(self, train: Train, values: Values) -> Any:
        """Return the number of pulses in a train, which need not be whole."""
        return (values[train.watch.end] - values[train.watch.start]) / values[self.lifetimes.loads[train.load].length]

    def faults(self, values: Values) -> Iterator[Fault]:
        """Yield every mistake that the values of the histories show."""
        yield from self._span_faults(values)
        yield from self._pulse_faults(values)
        yield from self._distribution_faults(values)
        yield from self._maximum_faults(values)
        for key, slope in self._slopes:
            advice = "put the whole margin inside lowest(…), with each load's sign inside it"
            yield from _fault_unless(
                ~(values[slope] < 0), key, f"it falls as its lowest(…) rises, so that is not the worst moment; {advice}"
            )

    def _span_faults(self, values: Values) -> Iterator[Fault]:
        """Yield the spans that end before they start, and the limit states whose years have all been survived."""
        for name, event in self.lifetimes.events.items():
            for watch in event.watches:
                start, end = values[watch.start], values[watch.end]
                # Nothing need have been survived, but something must be at stake.
                is_sound = np.isfinite(end - start) & (end >= start if name in self.lifetimes.past else end > start)
                message = "the years of lowest run from {:g} to {:g}; the second must be the later"
                yield from _fault_unless(is_sound, event.key, message, start, end)
            if name in self.open and event.watches and not event.lasting:
                is_open = np.any(
                    np.broadcast_arrays(*(values[w.end] > values[w.start] for w in self.open[name])), axis=0
                )
                yield from _fault_unless(
                    is_open, event.key, "all its years are in [survived], so it cannot fail; give lowest later ones"
                )

    def _pulse_faults(self, values: Values) -> Iterator[Fault]:
        """Yield the loads with too many pulses, and the pairs of loads whose pulses do not nest."""
        loads, key = self.lifetimes.loads, self._key
        for train in self.trains:
            count = self.count(train, values)
            message = (
                f"lowest would hold {{:,.0f}} of its pulses, and the limit is {limits.PULSES:,}; state it as the "
                "maximum over a longer period"
            )
            yield from _fault_unless(count <= limits.PULSES, key(train.load), message, count)
        for names in self.lifetimes.companies.values():
            for a, b in combinations(names, 2):
                length_a, length_b = tidied(values[loads[a].length]), tidied(values[loads[b].length])
                ratio = np.maximum(length_a, length_b) / np.minimum(length_a, length_b)
                message = (
                    f"its pulses of {{:.4g}} years and those of {a}, of {{:.4g}}, do not nest: the longer must hold a "
                    "whole number of the shorter. Change a period or a renewal, such as to 360 days in 12 months"
                )
                yield from _fault_unless(
                    np.abs(ratio / np.round(ratio) - 1) < NESTING_TOLERANCE, key(b), message, length_b, length_a
                )

    def _distribution_faults(self, values: Values) -> Iterator[Fault]:
        """Yield the drifting loads whose distribution is not valid at the first or at the last pulse."""
        for train in self.trains:
            for keys in train.ends if self.lifetimes.loads[train.load].drifts else ():
                try:
                    self.lifetimes.loads[train.load].marginal({key: values[node] for key, node in keys.items()})
                except DistributionError as error:
                    time = pick(values[keys["time"]], error.row or 0)
                    yield Fault(self._key(train.load), error.row, f"at time = {time:g}, {error}")

    def _maximum_faults(self, values: Values) -> Iterator[Fault]:
        """Yield the loads that stand both inside and outside `lowest` for the same years.

        Outside `lowest` a load is one maximum, which is independent of the pulses that it should be the largest of.
        """
        lifetimes = self.lifetimes
        for train, (name, formula) in product(self.trains, lifetimes.written.items()):
            is_past, is_train_past = name in lifetimes.past, train.event in lifetimes.past
            if f"x:{train.load}" not in formula.leaves or not (name == train.event or is_past or is_train_past):
                continue
            is_apart = np.False_
            if is_past != is_train_past:
                is_apart = values[train.watch.end] <= 0 if is_train_past else values[train.watch.start] >= 0
            message = (
                f"{train.load} is outside lowest(…) here, but inside it in {lifetimes.events[train.event].key}, for "
                "the same years; put every margin that uses it inside lowest(…)"
            )
            yield from _fault_unless(is_apart, lifetimes.events[name].key, message)

    def _key(self, load: str) -> str:
        return self.lifetimes.definition.key("variables", load)


def _fault_unless(holds: Any, key: str, message: str, *figures: Any) -> Iterator[Fault]:
    """Yield a fault for the first component at which `holds` is false. Its `figures` fill in the message."""
    if not np.all(holds):
        row = int(np.argmin(holds))
        text = message.format(*(float(pick(figure, row)) for figure in figures)) if figures else message
        yield Fault(key, row if np.ndim(holds) else None, text)
