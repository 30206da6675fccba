"""Values defined by an equation or by checks, with derivatives from the implicit function theorem."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import operations as ops
from .graph import ZERO, Node, Op, as_node, derivatives, isolate, leaf, substitute
from .program import Program

Array = NDArray[Any]
_SERIAL = itertools.count()
# Shares of the remaining range at which a check is tried. The geometric part serves ranges that are far too wide.
_COARSE = np.concatenate([np.geomspace(1e-9, 1 / 32, 14), np.linspace(1 / 16, 1, 16)])
_FINE = np.unique(np.concatenate([np.geomspace(1e-12, 1, 600), np.linspace(0, 1, 1025)[1:]]))


def unknown() -> Node:
    """A fresh leaf to write an equation in."""
    return leaf(f"unknown:{next(_SERIAL)}")


def root(residual: Node, x: Node, low: Node | float, high: Node | float, guess: Node) -> Node:
    """The x in (low, high) at which an increasing residual is zero; NaN where there is none."""
    equations = _Equations([residual], x)

    def solve(low: Array, high: Array, guess: Array, *parameters: Any) -> Array:
        start = np.where((guess > low) & (guess < high), guess, (low + high) / 2)
        return _newton(equations.with_slope[0], parameters, low, high, start, jumps=False)

    return equations.node("root", solve, [as_node(low), as_node(high), guess])


def smallest(checks: Sequence[Node], x: Node, low: Node | float, high: Node | float) -> Node:
    """The least x in [low, high] at which no margin in `checks` is negative; NaN where there is none."""
    equations = _Equations([x - low, *checks], x)

    def solve(low: Array, high: Array, *parameters: Any) -> Array:
        # No x below a failing check's first crossing can be feasible, so jumping there loses nothing.
        at = np.where(low <= high, low, np.nan)
        settled, count = 0, len(checks)
        for turn in range(12 * count):
            value, with_slope = equations.value[1 + turn % count], equations.with_slope[1 + turn % count]
            margin, slope = with_slope(at, *parameters)
            holds = (margin >= 0) | (np.isfinite(slope) & (margin >= -1e-11 * np.abs(slope * at)))
            rows = np.flatnonzero(~holds & ~np.isnan(at))
            if rows.size:
                at[rows] = _first_crossing(value, with_slope, _take(parameters, rows), at[rows], high[rows])
            settled = 1 if rows.size else settled + 1
            if settled >= count:
                return at
        at[rows] = np.nan
        return at

    def apart(node: Node) -> list[Node]:
        here = {leaf(name): arg for name, arg in zip(equations.parameters, node.args[2:])}
        return [smallest([check], x, *node.args[:2]) for check in substitute(equations.bodies[1:], here)]

    node = equations.node("smallest", solve, [as_node(low), as_node(high)])
    if node.op is not None and len(checks) > 1:
        node.op.apart = apart
    return node


class _Equations:
    def __init__(self, residuals: Sequence[Node], x: Node) -> None:
        self.x = x
        self.bodies, self.parameters = isolate(residuals, {str(x.name)})
        self.slopes = derivatives(self.bodies, str(x.name))
        inputs = [str(x.name), *self.parameters]
        self.value = [Program(inputs, [body]) for body in self.bodies]
        self.with_slope = [Program(inputs, pair) for pair in zip(self.bodies, self.slopes)]

    def node(self, name: str, solve: Callable[..., Array], limits: list[Node]) -> Node:
        count = len(limits)

        def evaluate(*args: Any) -> Array:
            shape = np.broadcast(*args).shape if len(args) <= 32 else np.broadcast_shapes(*map(np.shape, args))
            flat = [
                a if (i >= count and np.ndim(a) == 0) or (len(shape) == 1 and np.shape(a) == shape)
                else np.full(shape, a).ravel()
                for i, a in enumerate(args)
            ]  # fmt: skip
            return solve(*flat).reshape(shape)

        @cache
        def partials(parameter: str) -> list[Node]:
            return derivatives(self.bodies, parameter)

        def derive(node: Node, *tangents: Node) -> Node:
            here = {leaf(p): arg for p, arg in zip(self.parameters, node.args[count:])} | {self.x: node}
            change = [ZERO] * len(self.bodies)
            for parameter, tangent in zip(self.parameters, tangents[count:]):
                if tangent is not ZERO:
                    change = [c + p * tangent for c, p in zip(change, substitute(partials(parameter), here))]
            bodies, slopes = substitute(self.bodies, here), substitute(self.slopes, here)
            # The equation that holds x in place is the one whose own root is nearest.
            result, gap = -change[0] / slopes[0], ops.absolute(bodies[0] / slopes[0])
            for body, slope, moved in zip(bodies[1:], slopes[1:], change[1:]):
                if slope is not ZERO:
                    own_gap = ops.absolute(body / slope)
                    nearer = ops.at_most(own_gap, gap)
                    result, gap = ops.select(nearer, -moved / slope, result), ops.select(nearer, own_gap, gap)
            return result

        return Op(name, evaluate, derive)(*limits, *self.parameters.values())


def _take(values: Sequence[Any], rows: Array) -> list[Any]:
    return [value[rows] if np.ndim(value) else value for value in values]


def _first_crossing(value: Program, with_slope: Program, parameters: Sequence[Any], low: Array, high: Array) -> Array:
    below, above = low.copy(), np.full(low.shape, np.nan)
    rows = np.arange(low.size)
    for shares in (_COARSE, _FINE):
        below[rows] = low[rows]
        done = 0
        while rows.size and done < shares.size:
            block = shares[done : done + max(1, 8192 // rows.size), None]
            done += block.size
            grid = low[rows] + block * (high[rows] - low[rows])
            holds = np.broadcast_to(value(grid, *_take(parameters, rows))[0] >= 0, grid.shape)
            first, found, columns = holds.argmax(axis=0), holds.any(axis=0), np.arange(rows.size)
            below[rows] = np.where(found & (first == 0), below[rows], grid[first - 1, columns])
            above[rows[found]] = grid[first, columns][found]
            rows = rows[~found]
    return _newton(with_slope, parameters, below, above, (below + above) / 2, jumps=True)


def _newton(with_slope: Program, parameters: Sequence[Any], low: Array, high: Array, x: Array, *, jumps: bool) -> Array:
    """Newton's method kept inside a bracket. With `jumps`, a bracket that closes on a step counts as a root.

    The last step is taken too, so the error left is about the square of the tolerance.
    """
    result, rows = np.full(x.shape, np.nan), np.arange(x.size)
    for iteration in range(200):
        residual, slope = with_slope(x, *parameters)
        step = residual / slope
        ahead = x - step
        done = (np.abs(step) <= (1e-8 if jumps else 1e-6) * np.abs(x)) & np.isfinite(slope)
        if done.all():
            result[rows] = ahead
            break
        positive = residual >= 0
        low, high = np.where(positive, low, x), np.where(positive, x, high)
        inside = (ahead > low) & (ahead < high) if iteration < 8 or iteration % 2 else False
        x = np.where(done | inside, ahead, (low + high) / 2)
        if iteration >= 4:
            closed = ~(high - low > 1e-14 * np.abs(high)) & ~done
            if iteration == 7 and not jumps:  # slow progress: give up at once where the bracket holds no root
                closed |= ~done & ~((with_slope(high, *parameters)[0] >= 0) & (with_slope(low, *parameters)[0] <= 0))
            result[rows[done]] = ahead[done]
            result[rows[closed]] = high[closed] if jumps else np.nan
            keep = np.flatnonzero(~done & ~closed)
            if not keep.size:
                break
            rows, x, low, high, parameters = rows[keep], x[keep], low[keep], high[keep], _take(parameters, keep)
    return result
