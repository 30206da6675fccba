"""The formulas that a spreadsheet can hold: how they are saved in a result, and how a cell writes them.

A result saves a *term*, and never a cell's text. So a result from someone else can put only these operations into a
workbook.
"""

from collections.abc import Callable, Mapping
from typing import Any

from . import operations as ops
from .graph import ADD, DIVIDE, MULTIPLY, NEGATE, SUBTRACT, Node, Op, leaf, number

#: A number, the name of an input, or a list of an operation's name and its arguments.
Term = Any
_SUM, _PRODUCT, _ATOM = range(3)  # the precedence of a piece of text, from the loosest up
_INFIX = {ADD: _SUM, SUBTRACT: _SUM, MULTIPLY: _PRODUCT, DIVIDE: _PRODUCT}
_TESTS = {op: {"==": "=", "!=": "<>"}.get(sign, sign) for sign, op in ops.COMPARISONS.items()}
#: Only functions that Excel 2007 and LibreOffice both have.
_FUNCTIONS: dict[Op, str] = {
    NEGATE: "(0-({0}))",
    ops.POWER: "POWER({0},{1})",
    ops.sqrt: "SQRT({0})",
    ops.exp: "EXP({0})",
    ops.log: "LN({0})",
    ops.log10: "LOG10({0})",
    ops.sin: "SIN({0})",
    ops.cos: "COS({0})",
    ops.tan: "TAN({0})",
    ops.asin: "ASIN({0})",
    ops.acos: "ACOS({0})",
    ops.atan: "ATAN({0})",
    ops.tanh: "TANH({0})",
    ops.floor: f"INT(({{0}})+ABS({{0}})*{ops.WHOLE:G})",
    ops.ceil: f"(0-INT(ABS({{0}})*{ops.WHOLE:G}-({{0}})))",
    ops.absolute: "ABS({0})",
    ops.hypot: "SQRT(SUMSQ({0},{1}))",
    ops.Phi: "NORMSDIST({0})",
    ops.Phi_inverse: "NORMSINV({0})",
    ops.minimum: "MIN({0},{1})",
    ops.lesser: "MIN({0},{1})",
    ops.maximum: "MAX({0},{1})",
    ops.greater: "MAX({0},{1})",
    ops.where: "IF({0},{1},{2})",
    ops.SELECT: "IF({0},{1},{2})",
    ops.at_most: "IF({0}<={1},1,0)",
    ops.both: "(({0})*({1}))",
} | {op: f"IF({{0}}{sign}{{1}},1,0)" for op, sign in _TESTS.items()}
_BY_NAME = {op.name: op for op in [*_INFIX, *_FUNCTIONS]}


def fits_a_cell(op: Op) -> bool:
    """Return whether a spreadsheet's formula can compute this operation."""
    return op in _INFIX or op in _FUNCTIONS


def term_of(node: Node, inputs: Mapping[Node, str]) -> Term:
    """Return the term that saves a formula. The nodes in `inputs` stand under their names.

    Shared nodes are repeated, so this is for short formulas only.
    """
    if node in inputs:
        return inputs[node]
    return node.value if node.op is None else [node.op.name, *(term_of(arg, inputs) for arg in node.args)]


def node_of(term: Term) -> Node:
    """Return the formula that a saved term stands for. Each input becomes a leaf."""
    if isinstance(term, list):
        return _BY_NAME[term[0]](*map(node_of, term[1:]))
    return leaf(term) if isinstance(term, str) else number(term)


def cell_text(node: Node, address: Callable[[str], str]) -> str:
    """Return a formula as a cell writes it, without the leading "=". `address` gives the cell of an input."""

    def bracketed(part: Node, precedence: int) -> str:
        is_loose = _INFIX.get(part.op, _ATOM) < precedence if part.op else part.value is not None and part.value < 0
        return f"({cell_text(part, address)})" if is_loose else cell_text(part, address)

    if node.op is None:
        return address(node.name) if node.name is not None else repr(node.value).removesuffix(".0").upper()
    if node.op in _INFIX:
        return bracketed(node.args[0], _INFIX[node.op]) + node.op.name + bracketed(node.args[1], _INFIX[node.op] + 1)
    return _FUNCTIONS[node.op].format(*(cell_text(arg, address) for arg in node.args))
