"""Comparisons with labels, such as load == 'snow'.

While a formula is built, a column of labels and a quoted text are leaves of their own kinds. A comparison turns them
into a number, so any that is left in the finished formula has been used as one.
"""

import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from .graph import ZERO, ExpressionError, Node, Op, leaf, number, ordered

_COLUMN, _TEXT = "labels:", "text:"
_SAME = Op("same label", lambda a, b: np.asarray(a == b, dtype=float), lambda *_: ZERO)


class _IsValue(Op):
    """The test whether a column has one value. It keeps that value, so that the label can be checked later."""

    def __init__(self, value: Any) -> None:
        super().__init__(f"is {value}", lambda column: np.asarray(column == value, dtype=float), lambda *_: ZERO)
        self.value = value


@cache
def is_value(value: Any) -> Op:
    """Return the operation that gives 1 where a column has this value, and otherwise 0."""
    return _IsValue(value)


def column_of_labels(name: str) -> Node:
    """Return the leaf that stands for a column of labels until it is compared."""
    return leaf(_COLUMN + name)


def quoted(text: str) -> Node:
    """Return the leaf that stands for a quoted text until it is compared."""
    return leaf(_TEXT + unicodedata.normalize("NFC", text))


def is_label(node: Node) -> bool:
    return node.name is not None and node.name.startswith((_COLUMN, _TEXT))


def compare_labels(sign: str, a: Node, b: Node) -> Node:
    """Return the node that is 1 where a comparison of labels holds, and otherwise 0.

    At least one side is a column of labels or a quoted text. Only == and != are allowed.
    """
    if "broken" in (a.name, b.name):
        return leaf("broken")
    if not (is_label(a) and is_label(b)):
        text = next((str(side.name)[len(_TEXT) :] for side in (a, b) if str(side.name).startswith(_TEXT)), None)
        if text is not None:
            raise ExpressionError(f"'{text}' is compared with a number; only a column of labels can equal a label")
        return a if is_label(a) else b  # the column's own message says why it is no number
    if sign not in ("==", "!="):
        raise ExpressionError(f"labels have no order; compare them with == or !=, not {sign}")

    names = sorted([str(a.name), str(b.name)])
    columns = [leaf(f"column:{name[len(_COLUMN) :]}") for name in names if name.startswith(_COLUMN)]
    if not columns:
        same = number(a is b)
    else:
        same = _SAME(*columns) if len(columns) == 2 else is_value(names[1][len(_TEXT) :])(columns[0])
    return same if sign == "==" else 1 - same


def left_over(node: Node) -> tuple[list[str], list[str]]:
    """Return the columns of labels, and the quoted texts, that a formula wrongly uses as numbers."""
    columns, texts = (
        sorted(name[len(kind) :] for name in node.leaves if name.startswith(kind)) for kind in (_COLUMN, _TEXT)
    )
    return columns, texts


def labels_asked_for(node: Node, columns: set[str]) -> Iterator[tuple[str, str]]:
    """Yield (column, label) for each label that the formula compares one of these columns with."""
    for part in ordered([node], through={f"column:{name}" for name in columns}):
        if isinstance(part.op, _IsValue):
            yield str(part.args[0].name).removeprefix("column:"), part.op.value
