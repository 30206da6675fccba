"""Formulas as a graph in which equal sub-expressions are one node.

Sharing keeps definitions that double at each step linear in size. Every walk is a loop, so a long
formula cannot exhaust Python's stack.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np


class ExpressionError(ValueError):
    """A formula cannot be read or built."""


class Branch(NamedTuple):
    """One side of a kink or a jump."""

    value: Node
    #: It is not negative where this side is taken. It is None if a separate condition decides that, as in `where`.
    margin: Node | None


class Op:
    """An operation: how to evaluate it on arrays, and how to carry tangents through it."""

    #: True where the inside is hidden from us, so that derivatives come from differences.
    opaque = False
    #: True where the value jumps between the branches.
    jumps = False
    #: True where the value changes only in steps.
    steps = False
    #: Only for the least value that satisfies several checks: a function that gives the least for each check alone.
    apart: Callable[[Node], list[Node]] | None = None
    #: Only where the value takes a search: an operation on the same arguments that gives its sign without a search.
    sign: Op | None = None

    def __init__(
        self,
        name: str,
        evaluate: Callable[..., Any],
        derive: Callable[..., Node],
        branches: Callable[[Node], Sequence[Branch]] | None = None,
    ) -> None:
        self.name = name
        self.evaluate = evaluate
        self.derive = derive  # (node, *tangents of its arguments) -> tangent of the node
        self.branches = branches  # the smooth pieces that a kinked operation chooses between

    def __call__(self, *args: Node | float) -> Node:
        """Return the node for this operation on the arguments.

        On plain numbers it is evaluated at once, unless opaque.
        """
        nodes = tuple(map(as_node, args))
        if not self.opaque and all(node.value is not None for node in nodes):
            with np.errstate(all="ignore"):
                return number(float(self.evaluate(*(np.float64(node.value) for node in nodes))))
        return _intern((id(self), *map(id, nodes)), self, nodes)


class Node:
    """A number (`value`), a named leaf (`name`), or an operation `op` on the nodes `args`.

    `leaves` has the names of all the leaves that it depends on. Equal nodes are one object, so compare them with `is`.
    """

    __slots__ = ("__weakref__", "args", "leaves", "name", "op", "value")

    def __init__(self, op: Op | None, args: tuple[Node, ...], name: str | None, value: float | None) -> None:
        self.op, self.args, self.name, self.value = op, args, name, value
        leaves = frozenset[str]() if name is None else frozenset([name])
        for arg in args:
            leaves = arg.leaves if leaves <= arg.leaves else leaves if arg.leaves <= leaves else leaves | arg.leaves
        self.leaves: frozenset[str] = leaves

    def __add__(self, other: Node | float) -> Node:
        other = as_node(other)
        if other.op is NEGATE or self.op is NEGATE:
            return self - other.args[0] if other.op is NEGATE else other - self.args[0]
        return self if other is ZERO else other if self is ZERO else ADD(self, other)

    def __sub__(self, other: Node | float) -> Node:
        other = as_node(other)
        return self if other is ZERO else -other if self is ZERO else SUBTRACT(self, other)

    def __mul__(self, other: Node | float) -> Node:
        other = as_node(other)
        if self is ZERO or other is ZERO:
            return ZERO
        return self if other is ONE else other if self is ONE else MULTIPLY(self, other)

    def __truediv__(self, other: Node | float) -> Node:
        other = as_node(other)
        return self if other is ONE or (self is ZERO and other is not ZERO) else DIVIDE(self, other)

    def __neg__(self) -> Node:
        return self.args[0] if self.op is NEGATE else NEGATE(self)

    def __radd__(self, other: float) -> Node:
        return as_node(other) + self

    def __rsub__(self, other: float) -> Node:
        return as_node(other) - self

    def __rmul__(self, other: float) -> Node:
        return as_node(other) * self

    def __rtruediv__(self, other: float) -> Node:
        return as_node(other) / self


_NODES: WeakValueDictionary[Any, Node] = WeakValueDictionary()


def _intern(
    key: Any, op: Op | None = None, args: tuple[Node, ...] = (), name: str | None = None, value: float | None = None
) -> Node:
    """Return the one node that has this key, and make it if there is none yet."""
    node = _NODES.get(key)
    return node if node is not None else _NODES.setdefault(key, Node(op, args, name, value))


def number(value: float) -> Node:
    return _intern(float(value), value=float(value))


def leaf(name: str) -> Node:
    return _intern(name, name=name)


def as_node(operand: Node | float) -> Node:
    return operand if isinstance(operand, Node) else number(operand)


ZERO, ONE = number(0), number(1)
ADD = Op("+", np.add, lambda _, da, db: da + db)
SUBTRACT = Op("-", np.subtract, lambda _, da, db: da - db)
MULTIPLY = Op("*", np.multiply, lambda node, da, db: da * node.args[1] + node.args[0] * db)
DIVIDE = Op("/", np.divide, lambda node, da, db: (da - node * db) / node.args[1])
NEGATE = Op("neg", np.negative, lambda _, da: -da)


def ordered(outputs: Iterable[Node], through: Collection[str] | None = None) -> list[Node]:
    """Return the `outputs` and all the nodes below them, with each node after its arguments.

    With `through`, return only the nodes that depend on one of these leaves.
    """
    order: list[Node] = []
    seen: set[Node] = set()
    path, waiting = list[Node](), [iter(outputs)]  # the nodes on the way down, and the arguments left of each
    while waiting:
        for node in waiting[-1]:
            if node not in seen and (through is None or not node.leaves.isdisjoint(through)):
                seen.add(node)
                path.append(node)
                waiting.append(iter(node.args))
                break
        else:
            waiting.pop()
            if path:
                order.append(path.pop())
    return order


def substitute(outputs: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    """Return the outputs with the nodes in `changes` replaced, all at once."""
    replacements = dict(changes)
    for node in ordered(outputs):
        if node not in replacements and node.op is not None and not replacements.keys().isdisjoint(node.args):
            replacements[node] = node.op(*(replacements.get(arg, arg) for arg in node.args))
    return [replacements.get(node, node) for node in outputs]


def derivatives(outputs: Sequence[Node], name: str) -> list[Node]:
    """Return the derivative of each output with respect to the leaf `name`, as a formula.

    This is forward mode, because that drops the untaken side of a `where` even when that side is undefined.
    """
    tangent: dict[Node, Node] = {}
    for node in ordered(outputs, through={name}):
        if node.op is None:
            tangent[node] = ONE
        else:
            arg_tangents = [tangent.get(arg, ZERO) for arg in node.args]
            tangent[node] = (
                ZERO
                if all(arg_tangent is ZERO for arg_tangent in arg_tangents)
                else node.op.derive(node, *arg_tangents)
            )
    return [tangent.get(node, ZERO) for node in outputs]


def isolate(outputs: Sequence[Node], moving: Collection[str]) -> tuple[list[Node], dict[str, Node]]:
    """Cut off everything that does not depend on the `moving` leaves, so that it is computed only once.

    Returns the outputs in terms of new parameter leaves, and the node that each parameter stands for.
    """
    below = [arg for node in ordered(outputs, through=moving) for arg in node.args]
    fixed_nodes = dict.fromkeys(
        node for node in [*below, *outputs] if node.value is None and node.leaves.isdisjoint(moving)
    )
    parameters = {f"parameter:{i}": node for i, node in enumerate(fixed_nodes)}
    return substitute(outputs, {node: leaf(name) for name, node in parameters.items()}), parameters
