"""Formulas, translated to Python's own and evaluated by it."""

import ast
import functools
import re

import numpy as np
from scipy import special

BUILT_IN = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "abs": np.abs,
    "min": lambda *terms: functools.reduce(np.minimum, terms),
    "max": lambda *terms: functools.reduce(np.maximum, terms),
    "clip": np.clip,
    "where": np.where,
    "interp": np.interp,
    "Phi": special.ndtr,
    "Phi_inverse": special.ndtri,
    "pi": np.pi,
}


class Translation(ast.NodeTransformer):
    def visit_Attribute(self, node):
        """`X.mean` is one name, which has nothing to do with the random value of X."""
        return ast.Name(f"{node.value.id}.{node.attr}", ast.Load())

    def visit_Call(self, node):
        """fractile() and lowest() get the text of their expression, and not its value."""
        if node.func.id in ("fractile", "lowest"):
            node.args[0] = ast.Constant(ast.unparse(node.args[0]))
        return self.generic_visit(node)


@functools.cache
def translated(formula):
    text = re.sub(r"([\d.]+)%", r"(\1 / 100)", formula).replace("^", "**")
    tree = Translation().visit(ast.parse(text, mode="eval"))
    return compile(ast.fix_missing_locations(tree), formula, "eval")


def names_in(formula):
    return [name for name in translated(formula).co_names if name not in BUILT_IN]


def evaluate(formula, value_of):
    """A number as it is, or a formula with each name's value taken from `value_of(name)`."""
    if not isinstance(formula, str):
        return formula
    values = {name: value_of(name) for name in names_in(formula)}
    return eval(translated(formula), {"__builtins__": {}} | BUILT_IN | values)
