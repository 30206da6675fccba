"""A history's fractile as an operation in a formula, with its derivatives and its pieces."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..expressions.graph import ZERO, Branch, Node, Op, leaf, substitute
from ..probability.marginal import Array
from .fractile import Fractile
from .model import FINENESS, INSTANT, History, Load, Watch, pulse_leaf

_BEND_STEP = 30  # a second derivative takes so many times the step of the slopes, whose own error is about 1e-8
_RANDOM = "x:"  # how the leaves of random variables begin


def lowest_node(watched: Sequence[Watch], given: Sequence[Watch], loads: Sequence[Load], z: Node) -> Node:
    """Return the node for the fractile Φ(−z) of the lowest value of the `watched` margins.

    It is conditional on the `given` margins never having fallen below zero.
    """
    history = History(watched, given, loads)
    fractile, inputs = Fractile(history), [*history.arguments, z, *FINENESS]
    random_inputs = tuple(i for i, node in enumerate(inputs) if any(name.startswith(_RANDOM) for name in node.leaves))

    @cache
    def slopes(wanted: tuple[int, ...]) -> Op:
        return _slopes_op(fractile, wanted)

    def derive(node: Node, *tangents: Node) -> Node:
        total = ZERO
        for i, tangent in enumerate(tangents):
            if tangent is not ZERO:  # a gradient needs all the random ones, which share their work
                wanted = random_inputs if i in random_inputs else (i,)
                total += row_of(wanted.index(i))(slopes(wanted)(node, *node.args)) * tangent
        return total

    op = Op(
        "lowest",
        on_rows(lambda size, *values: fractile.value(values, size)),
        derive,
        _branches_of(history, random_inputs),
    )
    op.opaque = history.opaque
    if history.loads:  # without any, the value takes no search
        op.sign = Op("sign of lowest", on_rows(lambda size, *values: fractile.sign(values, size)), lambda *_: ZERO)
        op.sign.opaque = history.opaque
    return op(*inputs)


def on_rows(function: Callable[..., Array]) -> Callable[..., Array]:
    """Wrap a function of a number of rows and flat arrays, so that it takes arrays that broadcast together.

    The function's result has the rows along its last axis, which is given the broadcast shape again.
    """

    def evaluate(*inputs: Any) -> Array:
        shape = np.broadcast_shapes(*{np.shape(value) for value in inputs})
        flat = [
            value if np.shape(value) in ((), shape[:1]) and len(shape) < 2 else _flattened(value, shape)
            for value in inputs
        ]
        by_row = function(math.prod(shape), *flat)
        return by_row.reshape((*by_row.shape[:-1], *shape))

    return evaluate


def _flattened(value: Any, shape: tuple[int, ...]) -> Any:
    return np.broadcast_to(value, shape).ravel() if np.ndim(value) else value


@cache
def row_of(index: int) -> Op:
    """Return the operation that picks one of several results which another operation gives together."""
    return Op("row", lambda rows: rows[index], lambda _, tangent: row_of(index)(tangent))


def _slopes_op(fractile: Fractile, wanted: Sequence[int]) -> Op:
    """Return the operation that gives the fractile's slopes to the `wanted` inputs, as (wanted, rows).

    Its arguments are the fractile's value, which only saves a search, and then the inputs.
    """

    def evaluate(size: int, value: Any, *inputs: Any) -> Array:
        return fractile.slopes(np.broadcast_to(value, size), inputs, wanted)

    @cache
    def bend(index: int) -> Op:
        """Return the operation for the derivatives of the slopes to one input, by central differences."""

        def of_rows(size: int, *inputs: Any) -> Array:
            step = _BEND_STEP * fractile.steps(inputs, size, [index])[1][0]
            both_sides = [np.tile(value, 2) if np.ndim(value) else value for value in inputs]
            both_sides[index] = both_sides[index] + np.concatenate([step, -step])
            slopes = fractile.slopes(fractile.value(both_sides, 2 * size), both_sides, wanted)
            return (slopes[:, :size] - slopes[:, size:]) / (2 * step)

        return Op("lowest''", on_rows(of_rows), lambda *_: ZERO)

    def derive(node: Node, _: Node, *tangents: Node) -> Node:
        return sum(
            (bend(i)(*node.args[1:]) * tangent for i, tangent in enumerate(tangents) if tangent is not ZERO), ZERO
        )

    return Op("lowest'", on_rows(evaluate), derive)


def _branches_of(history: History, random_inputs: Sequence[int]) -> Callable[[Node], list[Branch]] | None:
    """Return the function that gives the pieces of a `lowest` node, or None if it has only one.

    Each watched margin has a design point of its own, and so has failure while every load is absent. `random_inputs`
    are the positions of the inputs that depend on random variables.
    """
    watched = history.watches[: history.watched]
    may_be_absent = bool(history.loads) and all("occurs" in load.keys for load in history.loads)
    if len(watched) == 1 and not may_be_absent:
        return None
    placeholders = [
        leaf(f"{_RANDOM * (i in random_inputs)}input:{i}") for i in range(len(history.arguments) + 1 + len(FINENESS))
    ]

    @cache
    def pieces() -> list[Node]:
        """Return each piece's formula, in terms of placeholders for the node's inputs."""

        def placed(nodes: Sequence[Node]) -> list[Node]:
            return substitute(nodes, dict(zip(history.leaves, placeholders)))

        z, watches = placeholders[len(history.arguments)], [Watch(*placed(watch)) for watch in history.watches]
        loads = [
            load._replace(length=placed([load.length])[0], keys=dict(zip(load.keys, placed(list(load.keys.values())))))
            for load in history.loads
        ]
        if len(watched) > 1:
            return [lowest_node([watch], watches[len(watched) :], loads, z) for watch in watches[: len(watched)]]
        absent = dict.fromkeys((pulse_leaf(load.name) for load in loads), ZERO)
        return [without_loads(watches[0]._replace(margin=substitute([watches[0].margin], absent)[0]))]

    def branches(node: Node) -> list[Branch]:
        changes = dict(zip(placeholders, node.args)) | dict(zip(FINENESS, node.args[-len(FINENESS) :]))
        return [Branch(piece, None) for piece in substitute(pieces(), changes)]

    return branches


def without_loads(watch: Watch) -> Node:
    """Return the node for the lowest value of a margin that holds no pulse load."""
    if INSTANT.name not in watch.margin.leaves and watch.end.value is not None and watch.start.value is not None:
        return watch.margin
    return lowest_node([watch], [], [], ZERO)
