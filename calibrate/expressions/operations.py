"""The elementary functions and their derivatives. An undefined input always gives an undefined output."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .graph import ONE, ZERO, Branch, Node, Op, as_node


def stepwise(name: str, evaluate: Callable[..., Any]) -> Op:
    """An operation whose result changes only in steps, so that its derivative is zero."""
    op = Op(name, evaluate, lambda *_: ZERO)
    op.steps = True
    return op


def chain(slope: Node, tangent: Node) -> Node:
    """slope × tangent, where a zero tangent wins over an infinite slope, as in sqrt(max(x, 0))."""
    return slope * tangent if tangent.value is not None else select(_NONZERO(tangent), slope * tangent, ZERO)


def select(condition: Node, a: Node | float, b: Node | float) -> Node:
    """A choice inside a built-in model or a derivative; the design-point check does not explore its sides."""
    return as_node(a) if a is b else SELECT(condition, a, b)


def _comparison(name: str, test: Callable[[Any, Any], Any]) -> Op:
    def branches(node: Node) -> list[Branch]:
        margin = node.args[0] - node.args[1] if ">" in name else node.args[1] - node.args[0]
        return [Branch(ONE, margin), Branch(ZERO, -margin)]

    op = stepwise(name, lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b)))
    if name not in ("==", "!="):
        op.branches, op.jumps = branches, True
    return op


class _Where(Op):
    def __call__(self, *args: Node | float) -> Node:
        """A condition that is a plain number leaves no choice to make."""
        known = as_node(args[0]).value
        return super().__call__(*args) if known is None or math.isnan(known) else as_node(args[1 if known else 2])


def _power_tangent(node: Node, da: Node, db: Node) -> Node:
    a, b = node.args
    by_base = b * power(a, b - 1)
    first = by_base * da if b.value is not None and b.value >= 1 else chain(by_base, da)
    return first if db is ZERO else first + chain(log(a), node) * db


def power(a: Node | float, b: Node | float) -> Node:
    a, b = as_node(a), as_node(b)
    return ONE if b is ZERO else a if b is ONE else a * a if b.value == 2 else POWER(a, b)


@cache
def _polygamma(order: int) -> Op:
    return Op("polygamma", lambda a: special.polygamma(order, a), lambda n, d: _polygamma(order + 1)(n.args[0]) * d)


def _extreme(name: str, function: Callable[..., Any], first_wins: Callable[..., Node], explored: bool) -> Op:
    def branches(node: Node) -> list[Branch]:
        a, b = node.args
        lead = b - a if function is np.minimum else a - b
        return [Branch(a, lead), Branch(b, -lead)]

    return Op(name, function, lambda n, da, db: select(first_wins(*n.args), da, db), branches if explored else None)


at_most = stepwise("at_most", np.less_equal)
_NONZERO = stepwise("nonzero", lambda a: a != 0)
SELECT = Op("select", np.where, lambda n, _, da, db: select(n.args[0], da, db))
POWER = Op("**", np.power, _power_tangent)
# The slope of abs at zero is taken from the right, which lets a search leave the kink.
sign = stepwise("sign", lambda a: np.where(a < 0, -1.0, 1.0))
sqrt: Op = Op("sqrt", np.sqrt, lambda n, d: chain(0.5 / n, d))
exp: Op = Op("exp", np.exp, lambda n, d: n * d)
log: Op = Op("log", np.log, lambda n, d: d / n.args[0])
log10 = Op("log10", np.log10, lambda n, d: d / (n.args[0] * math.log(10)))
sin: Op = Op("sin", np.sin, lambda n, d: cos(n.args[0]) * d)
cos: Op = Op("cos", np.cos, lambda n, d: -sin(n.args[0]) * d)
tan = Op("tan", np.tan, lambda n, d: (1 + n * n) * d)
atan = Op("atan", np.arctan, lambda n, d: d / (1 + n.args[0] * n.args[0]))
asin = Op("asin", np.arcsin, lambda n, d: d / sqrt(1 - n.args[0] * n.args[0]))
acos = Op("acos", np.arccos, lambda n, d: -d / sqrt(1 - n.args[0] * n.args[0]))
tanh = Op("tanh", np.tanh, lambda n, d: (1 - n * n) * d)
#: Relative. A quotient that is 10 by hand may be 10.000000000000002 here, and must not be rounded up to 11.
WHOLE = 4e-15
floor = stepwise("floor", lambda a: np.floor(a * (1 + WHOLE * np.sign(a))))
ceil = stepwise("ceil", lambda a: np.ceil(a * (1 - WHOLE * np.sign(a))))
gamma = Op("gamma", special.gamma, lambda n, d: n * _polygamma(0)(n.args[0]) * d)
Phi = Op("Phi", special.ndtr, lambda n, d: exp(n.args[0] * n.args[0] * -0.5) / math.sqrt(2 * math.pi) * d)
Phi_inverse = Op("Phi_inverse", special.ndtri, lambda n, d: exp(n * n * 0.5) * math.sqrt(2 * math.pi) * d)
hypot = Op("hypot", np.hypot, lambda n, da, db: chain(1 / n, n.args[0] * da + n.args[1] * db))
absolute = Op(
    "abs", np.abs, lambda n, d: sign(n.args[0]) * d, lambda n: [Branch(a, a) for a in (n.args[0], -n.args[0])]
)
minimum = _extreme("min", np.minimum, at_most, explored=True)
maximum = _extreme("max", np.maximum, lambda a, b: at_most(b, a), explored=True)
lesser = _extreme("lesser", np.minimum, at_most, explored=False)
greater = _extreme("greater", np.maximum, lambda a, b: at_most(b, a), explored=False)
where = _Where(
    "where",
    lambda c, a, b: np.where(np.isnan(c), np.nan, np.where(c != 0, a, b)),
    lambda n, _, da, db: select(_NONZERO(n.args[0]), da, db),
    lambda n: [Branch(side, None) for side in n.args[1:]],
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
