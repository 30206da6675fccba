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


class _Is(Op):
    def __init__(self, value: Any) -> None:
        super().__init__(f"is {value}", lambda column: np.asarray(column == value, dtype=float), lambda *_: ZERO)
        self.value = value


@cache
def is_value(value: Any) -> Op:
    """1 where a column has this value, and otherwise 0."""
    return _Is(value)


def column_of_labels(name: str) -> Node:
    return leaf(_COLUMN + name)


def quoted(text: str) -> Node:
    return leaf(_TEXT + unicodedata.normalize("NFC", text))


def is_label(node: Node) -> bool:
    return node.name is not None and node.name.startswith((_COLUMN, _TEXT))


def compare_labels(sign: str, a: Node, b: Node) -> Node:
    if "broken" in (a.name, b.name):
        return leaf("broken")
    if not (is_label(a) and is_label(b)):
        text = next((str(own.name)[len(_TEXT) :] for own in (a, b) if str(own.name).startswith(_TEXT)), None)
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
    """The columns of labels, and the texts, that a formula uses as numbers."""
    columns, texts = (sorted(n[len(kind) :] for n in node.leaves if n.startswith(kind)) for kind in (_COLUMN, _TEXT))
    return columns, texts


def labels_asked_for(node: Node, columns: set[str]) -> Iterator[tuple[str, str]]:
    """Each of these columns with a label that the formula compares it to."""
    for own in ordered([node], through={f"column:{name}" for name in columns}):
        if isinstance(own.op, _Is):
            yield str(own.args[0].name).removeprefix("column:"), own.op.value
