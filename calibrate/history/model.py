"""A history as it is stated: margins that are watched over spans of years, and the pulse loads in them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..expressions.graph import (
    ADD,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    SUBTRACT,
    ZERO,
    Node,
    derivatives,
    isolate,
    leaf,
    ordered,
    substitute,
)
from ..expressions.operations import where
from ..expressions.program import Program
from ..probability.marginal import Array, Marginal
from .pulse import Pulse

#: The time in years. In a margin it is the instant, and in a load's keys the middle of the pulse.
INSTANT = leaf("instant")
#: Functions that can turn a steady change with time into a sudden one.
_ABRUPT = {"sin", "cos", "tan", "atan", "tanh", "Phi", "floor", "ceil", "interp", "lesser", "greater", "==", "!="}
#: Functions that can do so if their argument is not linear in time, as in exp(−(time − 20)²).
_BENDING = {"exp", "**"}
#: The instants stay this share of a step inside it, so a margin that jumps at a renewal is taken in its own pulse.
_INSIDE = 1e-9
#: The finest instants: so many in a year, rounded up to a power of two in a step, and no more than so many in a step.
_INSTANTS_PER_YEAR, _MOST_INSTANTS = 32, 4096


def pulse_leaf(name: str) -> Node:
    """Return the leaf that stands for the value of a load's current pulse."""
    return leaf(f"pulse:{name}")


class Load(NamedTuple):
    """A load that is a train of independent pulses, each `length` years long."""

    name: str
    length: Node
    #: The formulas that the distribution of one pulse is made from. `marginal` makes it from their values.
    keys: Mapping[str, Node]
    marginal: Callable[[Mapping[str, Any]], Marginal]

    @property
    def leaf(self) -> str:
        """The name of the leaf for its current pulse."""
        return str(pulse_leaf(self.name).name)

    @property
    def drifts(self) -> bool:
        """Whether its distribution changes with time."""
        return any(INSTANT.name in node.leaves for node in self.keys.values())


class Watch(NamedTuple):
    """A margin over a span of years."""

    margin: Node
    start: Node
    end: Node


class Fineness(NamedTuple):
    """How finely a history is integrated. Each level doubles the points."""

    #: The levels for the pulses that stand for all, the instants within the shortest pulse, and each load's values.
    pulses: int = 0
    instants: int = 0
    values: int = 0
    #: This is no level. With 0 an undefined margin fails, and with 1 it holds. Both must give nearly the same β.
    undefined: int = 0

    def shares(self, step: float, least: int = 0) -> Array:
        """Return the instants within a step of so many years, as shares of it, with both ends.

        `least` is the lowest level to use. The instants are never closer than about a fortnight.
        """
        count = 2 ** min(
            max(self.instants, least), math.ceil(math.log2(min(max(_INSTANTS_PER_YEAR * step, 2), _MOST_INSTANTS)))
        )
        return _INSIDE + np.arange(count + 1) * ((1 - 2 * _INSIDE) / count)


#: The leaves through which an analysis sets the fineness.
FINENESS = [leaf(f"fineness:{name}") for name in Fineness._fields]


class Margin:
    """One watch's margin, as a function of the instant, the loads and the history's arguments."""

    def __init__(self, body: Node, loads: Sequence[str], arguments: Sequence[str]) -> None:
        self.body, self._loads = body, loads
        #: The positions, among the history's arguments, of those that this margin takes.
        self.arguments = [i for i, name in enumerate(arguments) if name in body.leaves]
        self._names = [arguments[i] for i in self.arguments]
        self._inputs = [str(INSTANT.name), *loads, *self._names]
        self.value = Program(self._inputs, [body])
        #: Whether it changes with time, apart from its loads.
        self.ages = INSTANT.name in body.leaves

    @cached_property
    def lines(self) -> list[Program | None]:
        """For each load, a program that gives the margin without that load, and its slope to that load.

        It is None for a load in which the margin is not linear.
        """
        return [
            Program(self._inputs, [substitute([self.body], {leaf(name): ZERO})[0], *derivatives([self.body], name)])
            if _is_straight(self.body, name)
            else None
            for name in self._loads
        ]

    @cached_property
    def slopes(self) -> Program:
        """A program for the margin's derivatives with respect to its arguments."""
        return Program(self._inputs, [derivatives([self.body], name)[0] for name in self._names])


def is_gradual(body: Node) -> bool:
    """Return whether a formula can only drift with time, and has no season, onset or passing dip."""
    instant = str(INSTANT.name)
    for node in ordered([body], through={instant}):
        if node.op is None or (node.op is where and instant not in node.args[0].leaves):
            continue
        must_be_straight = node.args[1:] if node.op is DIVIDE else node.args if node.op.name in _BENDING else ()
        if (
            node.op.branches
            or node.op.opaque
            or node.op.name in _ABRUPT
            or not all(_is_straight(operand, instant) for operand in must_be_straight)
        ):
            return False
    return True


def _is_straight(body: Node, name: str) -> bool:
    """Return whether the structure of a formula shows it to be linear in the leaf `name`."""
    for node in ordered([body], through={name}):
        has_leaf = [name in arg.leaves for arg in node.args]
        is_scaled = (node.op is MULTIPLY and not all(has_leaf)) or (node.op is DIVIDE and not has_leaf[1])
        if not (node.op in (None, ADD, SUBTRACT, NEGATE) or is_scaled or (node.op is where and not has_leaf[0])):
            return False
    return True


class History:
    """Margins that are `watched` over spans of years, `given` that other margins stayed at or above zero.

    Everything that keeps one value through the years is cut off into `arguments`. The attribute `watches` has the
    watched margins first, and `watched` is their number.
    """

    def __init__(self, watched: Sequence[Watch], given: Sequence[Watch], loads: Sequence[Load]) -> None:
        watches = [*watched, *given]
        leaves = frozenset[str]().union(*(watch.margin.leaves for watch in watches))
        self.loads, self.watched = [load for load in loads if load.leaf in leaves], len(watched)
        pulses = [load.leaf for load in self.loads]

        nodes = [node for watch in watches for node in watch]
        nodes += [node for load in self.loads for node in (load.length, *load.keys.values())]
        bodies, parameters = isolate(nodes, {str(INSTANT.name), *pulses})
        body_of, names = dict(zip(nodes, bodies)), list(parameters)
        self.arguments = list(parameters.values())
        self.opaque = any(node.op and node.op.opaque for node in ordered(bodies))

        #: One leaf for each argument. The watches and the loads below are written in terms of these.
        self.leaves = list(map(leaf, names))
        self.watches = [Watch(*(body_of[node] for node in watch)) for watch in watches]
        self.loads = [
            load._replace(length=body_of[load.length], keys={key: body_of[node] for key, node in load.keys.items()})
            for load in self.loads
        ]

        self.margins = [Margin(watch.margin, pulses, names) for watch in self.watches]
        self.in_margins = {i for margin in self.margins for i in margin.arguments}
        self.drifts = [load.drifts for load in self.loads]
        self._keys = [Program([str(INSTANT.name), *names], list(load.keys.values())) for load in self.loads]
        in_keys = [frozenset[str]().union(*(node.leaves for node in load.keys.values())) for load in self.loads]
        #: For each load, the positions of the arguments that its distribution takes.
        self.in_keys = [[i for i, name in enumerate(names) if name in key_leaves] for key_leaves in in_keys]
        times = [
            *(load.length for load in self.loads),
            *(watch.start for watch in self.watches),
            *(watch.end for watch in self.watches),
        ]
        self._times = Program(names, times)

    def times(self, values: Sequence[Any], size: int) -> list[Array]:
        """Return the pulses' lengths as (loads, rows), and the starts and the ends of the spans as (watches, rows).

        `values` are those of the arguments, for `size` rows. All the times are in years.
        """
        times = np.empty((len(self.loads) + 2 * len(self.watches), size))
        for row, value in zip(times, self._times(*values)):
            row[:] = value
        load_count = len(self.loads)
        return [
            times[:load_count],
            times[load_count : load_count + len(self.watches)],
            times[load_count + len(self.watches) :],
        ]

    def pulse(self, index: int, middle: Any, values: Sequence[Any]) -> Pulse:
        """Return the distribution of one load's pulses whose middles are at these times.

        `values` are the arguments'.
        """
        load = self.loads[index]
        keys = dict(zip(load.keys, self._keys[index](middle, *values)))
        if "occurs" not in keys:
            return Pulse(load.marginal(keys))
        return Pulse(load.marginal(keys), -np.expm1(keys.get("maximum_of", 1.0) * np.log1p(-keys["occurs"])))
