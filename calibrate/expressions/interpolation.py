"""`interp`: straight lines through some points. Its corners are kinks, which the check of a design point explores."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .graph import Branch, ExpressionError, Node, Op, as_node
from .operations import at_most, maximum, minimum, select, stepwise

_MOST_CORNERS = 7  # of a longer table, only the sharpest are explored


def interp(x: Node, xs: Sequence[Node | float], ys: Sequence[Node | float]) -> Node:
    """Return the formula of straight lines through the points (xs, ys), at x. It is level beyond both ends."""
    if len(xs) != len(ys) or len(xs) < 2:
        raise ExpressionError("interp needs two lists of the same length, with at least two points")
    points = [(as_node(a), as_node(b)) for a, b in zip(xs, ys)]
    segments = list(itertools.pairwise(points))
    widths = [(x1 - x0).value for (x0, _), (x1, _) in segments]
    if any(width is not None and width <= 0 for width in widths):
        raise ExpressionError("the first list of interp must increase")

    if all(a.value is not None and b.value is not None for a, b in points):
        knots, heights = np.array([(a.value, b.value) for a, b in points], dtype=float).T
        slopes = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
        turns = np.abs(np.diff(slopes))
        sharpest = [i for i in np.argsort(-turns, kind="stable")[:_MOST_CORNERS].tolist() if turns[i]]
        return _table(knots, heights, slopes, knots[sorted(sharpest)].tolist())(x)

    total = points[0][1]
    for (x0, y0), (x1, y1) in segments:
        width = select(at_most(x1, x0), math.nan, x1 - x0)
        total = total + (y1 - y0) / width * minimum(maximum(x - x0, 0), width)
    return total


def _table(knots: Any, heights: Any, slopes: Any, corners: list[float]) -> Op:
    """Return the operation that interpolates in a table of numbers.

    `slopes` has one more entry at each end, with which the line goes on. `corners` are the knots that count as kinks.
    The operation branches at the middle corner, and each side is again such a table.
    """

    def evaluate(x: Any) -> Any:
        y = np.interp(x, knots, heights)
        y = y + slopes[0] * np.minimum(x - knots[0], 0) if slopes[0] else y
        return y + slopes[-1] * np.maximum(x - knots[-1], 0) if slopes[-1] else y

    @cache
    def sides() -> tuple[float, Op, Op]:
        middle = len(corners) // 2
        i = int(knots.searchsorted(corners[middle]))
        below = _table(knots[: i + 1], heights[: i + 1], np.append(slopes[: i + 1], slopes[i]), corners[:middle])
        above = _table(knots[i:], heights[i:], np.append(slopes[i + 1], slopes[i + 1 :]), corners[middle + 1 :])
        return corners[middle], below, above

    def branches(node: Node) -> list[Branch]:
        (x,), (corner, below, above) = node.args, sides()
        return [Branch(below(x), as_node(corner) - x), Branch(above(x), x - corner)]

    slope = stepwise("interp_slope", lambda x: slopes[knots.searchsorted(x, side="right")])
    return Op("interp", evaluate, lambda node, d: slope(node.args[0]) * d, branches if corners else None)
