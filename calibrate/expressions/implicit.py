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
_COARSE_SCAN = np.concatenate([np.geomspace(1e-9, 1 / 32, 14), np.linspace(1 / 16, 1, 16)])
_FINE_SCAN = np.unique(np.concatenate([np.geomspace(1e-12, 1, 600), np.linspace(0, 1, 1025)[1:]]))
_SCAN_POINTS_AT_ONCE = 8192  # rows × shares in one evaluation; few rows thus take the whole scan in one call
_MOST_PASSES = 12  # through all the checks; if they still push each other upwards after that, the result is NaN
_ROUNDING = 1e-11  # a check holds if a relative change of this size in x would satisfy it, so a root just found passes
#: Newton's method ends at a step of this size, relative to x: for a check, and for the root of a smooth equation.
_CHECK_TOLERANCE, _ROOT_TOLERANCE = 1e-8, 1e-6
_CLOSED = 1e-14  # a bracket of this relative width has nearly no digits left
_MOST_STEPS = 200  # enough for bisection at every other step to close a wide bracket
_PLAIN_STEPS = 8  # after so many Newton steps, every other step is a bisection, so that the bracket must shrink
_STEPS_TOGETHER = 4  # most rows converge within so many steps, and until then dropping finished rows does not pay
_MOST_BROADCAST = 32  # NumPy 1 broadcasts no more arrays than this in one call


def unknown() -> Node:
    """Return a fresh leaf that stands for the unknown of an equation."""
    return leaf(f"unknown:{next(_SERIAL)}")


def root(residual: Node, x: Node, low: Node | float, high: Node | float, guess: Node) -> Node:
    """Return a node for the x in (low, high) at which an increasing residual is zero. It is NaN if there is none.

    `x` is the leaf from `unknown` in which the residual is written. The search starts at `guess`.
    """
    equations = _Equations([residual], x)

    def solve(low: Array, high: Array, guess: Array, *parameters: Any) -> Array:
        start = np.where((guess > low) & (guess < high), guess, (low + high) / 2)
        return _newton(equations.with_slope[0], parameters, low, high, start, jumps=False)

    return equations.node("root", solve, [as_node(low), as_node(high), guess])


def smallest(checks: Sequence[Node], x: Node, low: Node | float, high: Node | float) -> Node:
    """Return a node for the least x in [low, high] at which no margin in `checks` is negative, or NaN.

    Each failing check is scanned upwards, and its first crossing is refined by Newton's method. A check that passes
    only in a window narrower than the scan's spacing can be missed.
    """
    equations = _Equations([x - low, *checks], x)

    def solve(low: Array, high: Array, *parameters: Any) -> Array:
        # No x below a failing check's first crossing can be feasible, so jumping there loses nothing.
        trial = np.where(low <= high, low, np.nan)
        checks_holding, count = 0, len(checks)
        for turn in range(_MOST_PASSES * count):
            margin_program, with_slope = equations.value[1 + turn % count], equations.with_slope[1 + turn % count]
            margin, slope = with_slope(trial, *parameters)
            holds = (margin >= 0) | (np.isfinite(slope) & (margin >= -_ROUNDING * np.abs(slope * trial)))
            rows = np.flatnonzero(~holds & ~np.isnan(trial))
            if rows.size:
                trial[rows] = _first_crossing(
                    margin_program, with_slope, _take(parameters, rows), trial[rows], high[rows]
                )
            checks_holding = 1 if rows.size else checks_holding + 1
            if checks_holding >= count:
                return trial
        trial[rows] = np.nan
        return trial

    def apart(node: Node) -> list[Node]:
        """Return the least x for each of the checks alone."""
        arguments = {leaf(name): arg for name, arg in zip(equations.parameters, node.args[2:])}
        return [smallest([check], x, *node.args[:2]) for check in substitute(equations.bodies[1:], arguments)]

    node = equations.node("smallest", solve, [as_node(low), as_node(high)])
    if node.op is not None and len(checks) > 1:
        node.op.apart = apart
    return node


class _Equations:
    """Residuals in one unknown x, compiled with their slopes to x.

    All that does not depend on x is cut off into `parameters`, so that it is computed once and not at every step.
    """

    def __init__(self, residuals: Sequence[Node], x: Node) -> None:
        self.x = x
        self.bodies, self.parameters = isolate(residuals, {str(x.name)})
        self.slopes = derivatives(self.bodies, str(x.name))
        inputs = [str(x.name), *self.parameters]
        self.value = [Program(inputs, [body]) for body in self.bodies]
        self.with_slope = [Program(inputs, pair) for pair in zip(self.bodies, self.slopes)]

    def node(self, name: str, solve: Callable[..., Array], limits: list[Node]) -> Node:
        """Return the node whose value `solve` finds, with its derivatives from the implicit function theorem.

        `solve` takes the values of `limits` and then those of the parameters, as flat arrays or scalars.
        """
        count = len(limits)

        def evaluate(*args: Any) -> Array:
            shape = (
                np.broadcast(*args).shape if len(args) <= _MOST_BROADCAST else np.broadcast_shapes(*map(np.shape, args))
            )
            flat = [
                arg if (i >= count and np.ndim(arg) == 0) or (len(shape) == 1 and np.shape(arg) == shape)
                else np.full(shape, arg).ravel()
                for i, arg in enumerate(args)
            ]  # fmt: skip
            return solve(*flat).reshape(shape)

        @cache
        def partials(parameter: str) -> list[Node]:
            return derivatives(self.bodies, parameter)

        def derive(node: Node, *tangents: Node) -> Node:
            """Return the tangent of the solution: −(the residual's tangent at a fixed x) / (its slope to x)."""
            at_solution = {leaf(name): arg for name, arg in zip(self.parameters, node.args[count:])} | {self.x: node}
            change = [ZERO] * len(self.bodies)
            for parameter, tangent in zip(self.parameters, tangents[count:]):
                if tangent is not ZERO:
                    change = [
                        total + partial * tangent
                        for total, partial in zip(change, substitute(partials(parameter), at_solution))
                    ]
            bodies, slopes = substitute(self.bodies, at_solution), substitute(self.slopes, at_solution)
            # The equation that holds x in place is the one whose own root is nearest.
            x_tangent, gap = -change[0] / slopes[0], ops.absolute(bodies[0] / slopes[0])
            for body, slope, body_change in zip(bodies[1:], slopes[1:], change[1:]):
                if slope is not ZERO:
                    body_gap = ops.absolute(body / slope)
                    nearer = ops.at_most(body_gap, gap)
                    x_tangent, gap = (
                        ops.select(nearer, -body_change / slope, x_tangent),
                        ops.select(nearer, body_gap, gap),
                    )
            return x_tangent

        return Op(name, evaluate, derive)(*limits, *self.parameters.values())


def _take(values: Sequence[Any], rows: Array) -> list[Any]:
    """Return these rows of each array. A scalar is the same for all rows, and stays as it is."""
    return [value[rows] if np.ndim(value) else value for value in values]


def _first_crossing(margin: Program, with_slope: Program, parameters: Sequence[Any], low: Array, high: Array) -> Array:
    """Return the first x above `low` at which a failing check holds, for each row, or NaN if none is found.

    The range is scanned coarsely, and then finely in the rows that are left. Newton's method refines the crossing.
    """
    below, above = low.copy(), np.full(low.shape, np.nan)
    rows = np.arange(low.size)
    for shares in (_COARSE_SCAN, _FINE_SCAN):
        below[rows] = low[rows]
        scanned = 0
        while rows.size and scanned < shares.size:
            block = shares[scanned : scanned + max(1, _SCAN_POINTS_AT_ONCE // rows.size), None]
            scanned += block.size
            grid = low[rows] + block * (high[rows] - low[rows])
            holds = np.broadcast_to(margin(grid, *_take(parameters, rows))[0] >= 0, grid.shape)
            first, has_crossing, columns = holds.argmax(axis=0), holds.any(axis=0), np.arange(rows.size)
            below[rows] = np.where(has_crossing & (first == 0), below[rows], grid[first - 1, columns])
            above[rows[has_crossing]] = grid[first, columns][has_crossing]
            rows = rows[~has_crossing]
    return _newton(with_slope, parameters, below, above, (below + above) / 2, jumps=True)


def _newton(with_slope: Program, parameters: Sequence[Any], low: Array, high: Array, x: Array, *, jumps: bool) -> Array:
    """Return the root in (low, high) for each row, by Newton's method from `x`, or NaN where there is none.

    A step that would leave the bracket is replaced by bisection. With `jumps`, a bracket that closes on a jump counts
    as a root. The last step is taken too, so the error left is about the square of the tolerance.
    """
    roots, rows = np.full(x.shape, np.nan), np.arange(x.size)
    for iteration in range(_MOST_STEPS):
        residual, slope = with_slope(x, *parameters)
        step = residual / slope
        next_x = x - step
        converged = (np.abs(step) <= (_CHECK_TOLERANCE if jumps else _ROOT_TOLERANCE) * np.abs(x)) & np.isfinite(slope)
        if converged.all():
            roots[rows] = next_x
            break
        positive = residual >= 0
        low, high = np.where(positive, low, x), np.where(positive, x, high)
        inside = (next_x > low) & (next_x < high) if iteration < _PLAIN_STEPS or iteration % 2 else False
        x = np.where(converged | inside, next_x, (low + high) / 2)
        if iteration >= _STEPS_TOGETHER:
            closed = ~(high - low > _CLOSED * np.abs(high)) & ~converged
            # Progress is slow, so give up at once where the bracket holds no root.
            if iteration == _PLAIN_STEPS - 1 and not jumps:
                closed |= ~converged & ~(
                    (with_slope(high, *parameters)[0] >= 0) & (with_slope(low, *parameters)[0] <= 0)
                )
            roots[rows[converged]] = next_x[converged]
            roots[rows[closed]] = high[closed] if jumps else np.nan
            keep = np.flatnonzero(~converged & ~closed)
            if not keep.size:
                break
            rows, x, low, high, parameters = rows[keep], x[keep], low[keep], high[keep], _take(parameters, keep)
    return roots
