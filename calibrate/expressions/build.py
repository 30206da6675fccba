"""Parsed formulas to graph nodes, and the table of functions that a formula may call."""

import difflib
import inspect
import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from . import operations as ops
from .graph import ExpressionError, Node, Op, number
from .incomplete_gamma import gammainc, gammaincc
from .interpolation import interp
from .labels import compare_labels, is_label, quoted
from .parser import Formula, Step

Functions = Mapping[str, Callable[..., Node]]


def _unary(op: Op) -> Callable[..., Node]:
    return lambda x: op(x)


def _folded(op: Op) -> Callable[..., Node]:
    """Return a function that applies an operation of two arguments to two or more, as in min(a, b, c)."""
    return lambda a, b, *more: reduce(op, (a, b, *more))


def _interp(x: Any, *table: Any) -> Node:
    if isinstance(x, Node) and len(table) == 2 and all(isinstance(part, list) for part in table):
        return interp(x, *table)
    raise ExpressionError("write interp(x, [x1, x2, …], [y1, y2, …])")


#: The functions whose names a study may not use for anything else.
STANDARD: Functions = {
    **{op.name: _unary(op) for op in (ops.sqrt, ops.exp, ops.log, ops.log10, ops.absolute)},
    **{op.name: _unary(op) for op in (ops.sin, ops.cos, ops.tan, ops.atan)},
    **{op.name: _folded(op) for op in (ops.hypot, ops.minimum, ops.maximum)},
    "clip": lambda x, low, high: ops.minimum(ops.maximum(x, low), high),
    "where": lambda condition, if_true, if_false: ops.where(condition, if_true, if_false),
    "interp": _interp,
}
#: Functions only where they are called. A study may also use these names for its own values and functions.
UNRESERVED: Functions = {
    "ln": _unary(ops.log),
    **{op.name: _unary(op) for op in (ops.asin, ops.acos, ops.tanh, ops.floor, ops.ceil)},
    **{op.name: _unary(op) for op in (ops.gamma, ops.Phi, ops.Phi_inverse)},
    "gammainc": lambda a, x: gammainc(a, x),
    "gammaincc": lambda a, x: gammaincc(a, x),
}
_BINARY: dict[str, Callable[..., Node]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": ops.power,
}


def build(formula: Formula, resolve: Callable[[str], Node], functions: Functions = STANDARD) -> Node:
    """Return the graph node of a parsed formula.

    `resolve` gives the node for each name, and `functions` are those that the formula may call.
    """
    stack: list[Any] = []
    for step in formula.steps:
        operands = stack[len(stack) - step.size :]
        del stack[len(stack) - step.size :]
        if (step.kind, step.text) != ("call", "interp"):
            _refuse_lists(operands)
        operand = operands if step.kind == "list" else _apply(step, operands, resolve, functions)
        if isinstance(operand, Node) and operand.value is not None and not math.isfinite(operand.value):
            raise ExpressionError(f"'{step.text}' gives no finite number here (overflow, or outside its domain)")
        stack.append(operand)
    _refuse_lists(stack)
    return stack[0]


def _refuse_lists(operands: list[Any]) -> None:
    if any(isinstance(operand, list) for operand in operands):
        raise ExpressionError("square brackets make a list, which only interp takes; group with round brackets")


def _apply(step: Step, operands: list[Node], resolve: Callable[[str], Node], functions: Functions) -> Node:
    """Return the node for one step of a formula, given the nodes of its operands."""
    if step.kind == "number":
        return number(step.value)
    if step.kind == "name":
        return resolve(step.text)
    if step.kind == "label":
        return quoted(step.text)
    if step.kind == "negate":
        return -operands[0]
    if step.kind == "binary":
        return _BINARY[step.text](*operands)
    if step.kind == "compare":
        return reduce(ops.both, map(_compare, step.text.split(), operands, operands[1:]))
    if step.text not in functions:
        similar_names = difflib.get_close_matches(step.text.lower()[:200], functions, n=1)
        advice = (
            f"Did you mean '{similar_names[0]}'?"
            if similar_names
            else "To multiply, write *; for Python, use --plugin."
        )
        raise ExpressionError(f"unknown function '{step.text}'. {advice}")
    signature = inspect.signature(functions[step.text])
    try:
        signature.bind(*operands)
    except TypeError:
        parameter_names = ", ".join(signature.parameters)
        raise ExpressionError(f"{step.text}({parameter_names}) cannot take {step.size} argument(s)") from None
    return functions[step.text](*operands)


def _compare(sign: str, a: Node, b: Node) -> Node:
    return compare_labels(sign, a, b) if is_label(a) or is_label(b) else ops.COMPARISONS[sign](a, b)


def margins(check: Node) -> list[tuple[Node, bool]]:
    """Return a comparison, or a chain of them, as (margin, is_equality) pairs.

    A margin is not negative where its comparison holds. Raise ExpressionError if the node is no comparison.
    """
    pairs, pending = [], [check]
    while pending:
        node = pending.pop()
        sign = node.op.name if node.op else ""
        if node.op is ops.both:
            pending.extend(reversed(node.args))
        elif sign in (">", ">=", "=="):
            pairs.append((node.args[0] - node.args[1], sign == "=="))
        elif sign in ("<", "<="):
            pairs.append((node.args[1] - node.args[0], False))
        else:
            raise ExpressionError("this must be a comparison that involves a name, such as 'a >= b'")
    return pairs
