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
    #: Not negative where this side is taken. None where that is a condition's business.
    margin: Node | None


class Op:
    """An operation: how to evaluate it on arrays, and how to carry tangents through it."""

    #: True where the inside is hidden from us, so that derivatives come from differences.
    opaque = False
    #: True where the value jumps between the branches.
    jumps = False
    #: True where the value changes only in steps.
    steps = False
    #: Of the least value that satisfies several checks: gives the least that satisfies each of them.
    apart: Callable[[Node], list[Node]] | None = None
    #: Where the value takes a search: an operation on the same arguments that tells only its sign, without one.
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
        nodes = tuple(map(as_node, args))
        if not self.opaque and all(node.value is not None for node in nodes):
            with np.errstate(all="ignore"):
                return number(float(self.evaluate(*(np.float64(node.value) for node in nodes))))
        return _intern((id(self), *map(id, nodes)), self, nodes)


class Node:
    """A number, a named leaf, or an operation on other nodes."""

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
    node = _NODES.get(key)
    return node if node is not None else _NODES.setdefault(key, Node(op, args, name, value))


def number(value: float) -> Node:
    return _intern(float(value), value=float(value))


def leaf(name: str) -> Node:
    return _intern(name, name=name)


def as_node(item: Node | float) -> Node:
    return item if isinstance(item, Node) else number(item)


ZERO, ONE = number(0), number(1)
ADD = Op("+", np.add, lambda _, da, db: da + db)
SUBTRACT = Op("-", np.subtract, lambda _, da, db: da - db)
MULTIPLY = Op("*", np.multiply, lambda n, da, db: da * n.args[1] + n.args[0] * db)
DIVIDE = Op("/", np.divide, lambda n, da, db: (da - n * db) / n.args[1])
NEGATE = Op("neg", np.negative, lambda _, da: -da)


def ordered(outputs: Iterable[Node], through: Collection[str] | None = None) -> list[Node]:
    """Nodes below `outputs`, arguments first; with `through`, only those that depend on one of these leaves."""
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
    """The outputs with some nodes replaced, all at once."""
    new = dict(changes)
    for node in ordered(outputs):
        if node not in new and node.op is not None and not new.keys().isdisjoint(node.args):
            new[node] = node.op(*(new.get(arg, arg) for arg in node.args))
    return [new.get(node, node) for node in outputs]


def derivatives(outputs: Sequence[Node], name: str) -> list[Node]:
    """Exact derivatives with respect to one leaf.

    Forward mode, because it drops the untaken side of a `where` even when that side is undefined.
    """
    tangent: dict[Node, Node] = {}
    for node in ordered(outputs, through={name}):
        if node.op is None:
            tangent[node] = ONE
        else:
            inner = [tangent.get(arg, ZERO) for arg in node.args]
            tangent[node] = ZERO if all(t is ZERO for t in inner) else node.op.derive(node, *inner)
    return [tangent.get(node, ZERO) for node in outputs]


def isolate(outputs: Sequence[Node], moving: Collection[str]) -> tuple[list[Node], dict[str, Node]]:
    """Cut off everything that does not depend on the `moving` leaves, so that it is computed only once.

    Returns the outputs in terms of new parameter leaves, and the node that each parameter stands for.
    """
    below = [arg for node in ordered(outputs, through=moving) for arg in node.args]
    still = dict.fromkeys(n for n in [*below, *outputs] if n.value is None and n.leaves.isdisjoint(moving))
    parameters = {f"parameter:{i}": node for i, node in enumerate(still)}
    return substitute(outputs, {node: leaf(name) for name, node in parameters.items()}), parameters
