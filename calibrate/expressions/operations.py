"""The elementary functions and their derivatives. An undefined input always gives an undefined output.

In the rules for the derivatives, `node` is the operation's own node, and `d`, `da` and `db` are the tangents of its
arguments.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .graph import ONE, ZERO, Branch, Node, Op, as_node


def stepwise(name: str, evaluate: Callable[..., Any]) -> Op:
    """Return an operation whose result changes only in steps, so that its derivative is zero."""
    op = Op(name, evaluate, lambda *_: ZERO)
    op.steps = True
    return op


def chain(slope: Node, tangent: Node) -> Node:
    """Return slope × tangent, where a zero tangent wins over an infinite slope, as in sqrt(max(x, 0))."""
    return slope * tangent if tangent.value is not None else select(_NONZERO(tangent), slope * tangent, ZERO)


def select(condition: Node, a: Node | float, b: Node | float) -> Node:
    """Return `a` where the condition holds, and otherwise `b`.

    This is for choices inside a built-in model or a derivative. The check of a design point does not explore its sides.
    """
    return as_node(a) if a is b else SELECT(condition, a, b)


def _comparison(name: str, test: Callable[[Any, Any], Any]) -> Op:
    """Return the operation that gives 1 where a comparison holds, and otherwise 0. An inequality counts as a jump."""

    def branches(node: Node) -> list[Branch]:
        margin = node.args[0] - node.args[1] if ">" in name else node.args[1] - node.args[0]
        return [Branch(ONE, margin), Branch(ZERO, -margin)]

    op = stepwise(name, lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)))
    if name not in ("==", "!="):
        op.branches, op.jumps = branches, True
    return op


class _Where(Op):
    """The operation `where`, which a formula uses to choose between two values."""

    def __call__(self, *args: Node | float) -> Node:
        """Return the node of the choice, or the chosen side itself if the condition is a plain number."""
        condition = as_node(args[0]).value
        return (
            super().__call__(*args)
            if condition is None or math.isnan(condition)
            else as_node(args[1 if condition else 2])
        )


def _power_tangent(node: Node, da: Node, db: Node) -> Node:
    """Return the tangent of a**b, from the tangents of a and b."""
    a, b = node.args
    by_base = b * power(a, b - 1)
    base_term = by_base * da if b.value is not None and b.value >= 1 else chain(by_base, da)
    return base_term if db is ZERO else base_term + chain(log(a), node) * db


def power(a: Node | float, b: Node | float) -> Node:
    """Return a**b, simplified for the exponents 0, 1 and 2."""
    a, b = as_node(a), as_node(b)
    return ONE if b is ZERO else a if b is ONE else a * a if b.value == 2 else POWER(a, b)


@cache
def _polygamma(order: int) -> Op:
    return Op(
        "polygamma", lambda a: special.polygamma(order, a), lambda node, d: _polygamma(order + 1)(node.args[0]) * d
    )


def _extreme(name: str, function: Callable[..., Any], first_wins: Callable[..., Node], explored: bool) -> Op:
    """Return the operation for the minimum or maximum of two values.

    `first_wins` gives the condition under which the first is taken. If it is `explored`, the check of a design point
    searches each side.
    """

    def branches(node: Node) -> list[Branch]:
        a, b = node.args
        lead = b - a if function is np.minimum else a - b
        return [Branch(a, lead), Branch(b, -lead)]

    return Op(
        name, function, lambda node, da, db: select(first_wins(*node.args), da, db), branches if explored else None
    )


at_most = stepwise("at_most", np.less_equal)
_NONZERO = stepwise("nonzero", lambda a: a != 0)
SELECT = Op("select", np.where, lambda node, _, da, db: select(node.args[0], da, db))
POWER = Op("**", np.power, _power_tangent)
# The slope of abs at zero is taken from the right, which lets a search leave the kink.
sign = stepwise("sign", lambda a: np.where(a < 0, -1.0, 1.0))
sqrt: Op = Op("sqrt", np.sqrt, lambda node, d: chain(0.5 / node, d))
exp: Op = Op("exp", np.exp, lambda node, d: node * d)
log: Op = Op("log", np.log, lambda node, d: d / node.args[0])
log10 = Op("log10", np.log10, lambda node, d: d / (node.args[0] * math.log(10)))
sin: Op = Op("sin", np.sin, lambda node, d: cos(node.args[0]) * d)
cos: Op = Op("cos", np.cos, lambda node, d: -sin(node.args[0]) * d)
tan = Op("tan", np.tan, lambda node, d: (1 + node * node) * d)
atan = Op("atan", np.arctan, lambda node, d: d / (1 + node.args[0] * node.args[0]))
asin = Op("asin", np.arcsin, lambda node, d: d / sqrt(1 - node.args[0] * node.args[0]))
acos = Op("acos", np.arccos, lambda node, d: -d / sqrt(1 - node.args[0] * node.args[0]))
tanh = Op("tanh", np.tanh, lambda node, d: (1 - node * node) * d)
#: A value within this relative distance of a whole number is taken as that number. A quotient that is 10 by hand may be
#: 10.000000000000002 here, and must not be rounded up to 11.
WHOLE = 4e-15
floor = stepwise("floor", lambda a: np.floor(a * (1 + WHOLE * np.sign(a))))
ceil = stepwise("ceil", lambda a: np.ceil(a * (1 - WHOLE * np.sign(a))))
gamma = Op("gamma", special.gamma, lambda node, d: node * _polygamma(0)(node.args[0]) * d)
Phi = Op("Phi", special.ndtr, lambda node, d: exp(node.args[0] * node.args[0] * -0.5) / math.sqrt(2 * math.pi) * d)
Phi_inverse = Op("Phi_inverse", special.ndtri, lambda node, d: exp(node * node * 0.5) * math.sqrt(2 * math.pi) * d)
hypot = Op("hypot", np.hypot, lambda node, da, db: chain(1 / node, node.args[0] * da + node.args[1] * db))
absolute = Op(
    "abs",
    np.abs,
    lambda node, d: sign(node.args[0]) * d,
    lambda node: [Branch(a, a) for a in (node.args[0], -node.args[0])],
)
minimum = _extreme("min", np.minimum, at_most, explored=True)
maximum = _extreme("max", np.maximum, lambda a, b: at_most(b, a), explored=True)
# The built-in models use these two, whose sides the check of a design point does not explore.
lesser = _extreme("lesser", np.minimum, at_most, explored=False)
greater = _extreme("greater", np.maximum, lambda a, b: at_most(b, a), explored=False)
where = _Where(
    "where",
    lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)),
    lambda node, _, da, db: select(_NONZERO(node.args[0]), da, db),
    lambda node: [Branch(side, None) for side in node.args[1:]],
)
both = stepwise("and", np.multiply)
COMPARISONS = {
    name: _comparison(name, test)
    for name, test in {
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "==": np.equal,
        "!=": np.not_equal,
    }.items()
}
