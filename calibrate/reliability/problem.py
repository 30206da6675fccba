"""A batch of limit states seen from standard normal space."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..probability.marginal import Array, for_each, pick
from ..probability.nataf import Joint, end_to_end, joined

DEFAULT_STEP, DEFAULT_PRECISION = 1e-4, 1e-5
ROUGH_PRECISION = 0.02  # enough to tell one design point from another, or to sample round it


class LimitState(Protocol):
    """g(x; parameters), negative in failure. An opaque one is asked for values only."""

    @property
    def opaque(self) -> bool: ...

    @property
    def kinked(self) -> bool: ...

    @property
    def shape(self) -> Hashable:
        """Equal for limit states that differ only in the values of their parameters."""

    def value(self, x: Sequence[Any], parameters: Sequence[Any]) -> Any: ...

    def gradient(self, x: Sequence[Any], parameters: Sequence[Any]) -> list[Any]:
        """g, then ∂g/∂x for each variable."""

    def hessian(self, x: Sequence[Any], parameters: Sequence[Any]) -> tuple[list[Any], dict[tuple[int, int], Any]]:
        """∂g/∂x, and the second derivatives with i ≤ j that are not identically zero."""

    def pieces(self) -> Sequence[LimitState]:
        """The functions that g chooses between, if it has kinks."""

    def cells(self) -> Sequence[Sequence[LimitState]]:
        """For regions that together fill the space: g there, and then margins that are not negative there."""

    def choices(self) -> Sequence[Sequence[LimitState]]:
        """For each kink, innermost first: a margin, and g where that is positive and where it is negative."""

    def landmarks(self) -> Sequence[LimitState]:
        """Parts of g at whose zeros a thin band of failure may lie."""

    def sign(self) -> LimitState | None:
        """A function with g's sign, if one takes far less work than g."""


def dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def columns(keep: Array, *arrays: Array) -> list[Array]:
    """The same problems from each of several arrays."""
    return [array.take(keep, axis=-1) for array in arrays]


def length(a: Array) -> Array:
    return np.sqrt(dot(a, a))


@dataclass(frozen=True)
class Problem:
    joint: Joint
    function: LimitState
    parameters: tuple[Any, ...]
    size: int
    step: float = DEFAULT_STEP  # of the differences for an opaque function, in standard deviations
    #: A search ends when its next step is shorter than this. The error left in β is of its square's order.
    precision: float = DEFAULT_PRECISION

    @property
    def dimension(self) -> int:
        return self.joint.dimension

    @property
    def tolerance(self) -> float:
        """Differences cannot place a point more finely than a part of their step."""
        return max(DEFAULT_PRECISION, self.precision, self.step / 10) if self.function.opaque else self.precision

    def take(self, rows: Array) -> Problem:
        """The problems at these indices, which may repeat."""
        parameters = tuple(pick(value, rows) for value in self.parameters)
        return Problem(self.joint.take(rows), self.function, parameters, len(rows), self.step, self.precision)

    def one(self, row: int, copies: int) -> Problem:
        """Copies of one problem, which share its parameters as plain numbers."""
        parameters = tuple(pick(value, row) for value in self.parameters)
        return Problem(self.joint.take(row), self.function, parameters, copies, self.step, self.precision)

    def for_signs(self) -> Problem:
        """For asking only whether g is negative. It is this very problem unless that saves work."""
        return replace(self, function=sign) if (sign := self.function.sign()) else self

    def origin(self) -> Array:
        return np.zeros((self.dimension, self.size))

    def at(self, x: Sequence[Any]) -> Array:
        """g at physical values."""
        return for_each(self.function.value(x, self.parameters), self.size)

    def at_each(self, points: Sequence[Sequence[Any]]) -> Sequence[Array]:
        """g at several sets of physical values. A small batch takes them in one call, to save the overhead of many."""
        if self.size > 500 and not self.function.opaque:
            return [self.at(x) for x in points]
        stacked = np.empty((self.dimension, len(points), self.size))
        for k, x in enumerate(points):
            for i, column in enumerate(x):
                stacked[i, k] = column
        many = self.take(np.tile(np.arange(self.size), len(points)))
        return list(many.at(list(stacked.reshape(self.dimension, -1))).reshape(len(points), self.size))

    def value(self, u: Array) -> Array:
        return self.at(self.joint.values(u))

    def values(self, points: Array) -> Array:
        """g at several points per problem: (variables, points, problems) → (points, problems)."""
        count = points.shape[1]
        many = self.take(np.tile(np.arange(self.size), count))
        return many.value(points.reshape(self.dimension, -1)).reshape(count, self.size)

    def around(self, u: Array, step: float) -> tuple[Array, Array, Array]:
        """g at u, and one step up and down each axis."""
        n = self.dimension
        offsets = np.hstack([np.zeros((n, 1)), step * np.eye(n), -step * np.eye(n)])
        values = self.values(u[:, None, :] + offsets[:, :, None])
        return values[0], values[1 : n + 1], values[n + 1 :]

    def gradient(self, u: Array) -> tuple[Array, Array]:
        if self.function.opaque:
            centre, up, down = self.around(u, self.step)
            return centre, (up - down) / (2 * self.step)
        return self._gradient(self.function, *self.joint.with_slopes(self.joint.correlate(u)))

    def gradients(self, functions: Sequence[LimitState], u: Array) -> list[tuple[Array, Array]]:
        """Of other functions of the same variables and parameters, which share the transformation."""
        if any(function.opaque for function in functions):
            return [replace(self, function=function).gradient(u) for function in functions]
        x, stretch = self.joint.with_slopes(self.joint.correlate(u))
        return [self._gradient(function, x, stretch) for function in functions]

    def _gradient(self, function: LimitState, x: Sequence[Any], stretch: Sequence[Any]) -> tuple[Array, Array]:
        value, *slopes = function.gradient(x, self.parameters)
        gradient = np.empty((self.dimension, self.size))
        for row, slope, factor in zip(gradient, slopes, stretch):
            np.multiply(slope, factor, out=row)
        self._silence_constants(gradient)
        return for_each(value, self.size), self.joint.correlate(gradient)

    def hessian(self, u: Array) -> Array:
        """Second derivatives with respect to u: (variables, variables, problems)."""
        n = self.dimension
        if self.function.opaque:
            return self._differenced_hessian(u)
        z = self.joint.correlate(u)
        x, stretch = self.joint.with_slopes(z)
        slopes, second = self.function.hessian(x, self.parameters)
        hessian = np.zeros((n, n, self.size))
        for (i, j), entry in second.items():
            hessian[j, i] = np.multiply(entry * stretch[i], stretch[j], out=hessian[i, j])
        for i, marginal in enumerate(self.joint.marginals):
            if np.ndim(bend := marginal.bend(z[i], stretch[i])) or bend:
                hessian[i, i] += slopes[i] * bend
        self._silence_constants(hessian)
        self._silence_constants(hessian.swapaxes(0, 1))
        if self.joint.root is not None:
            root = self.joint.root.transpose(2, 0, 1)
            hessian = (root @ hessian.transpose(2, 0, 1) @ root).transpose(1, 2, 0)
        return hessian

    def _silence_constants(self, derivative: Array) -> None:
        """A variable without spread has no influence, even where g's slope in it is infinite."""
        if (constants := self.joint.constants) is not None:
            np.copyto(derivative, 0, where=constants if derivative.ndim == 2 else constants[:, None])

    def _differenced_hessian(self, u: Array) -> Array:
        n, h = self.dimension, max(self.step, 0.02)
        centre, up, down = self.around(u, h)
        sums = up + down - 2 * centre
        hessian = np.zeros((n, n, self.size))
        hessian[np.diag_indices(n)] = sums
        if n > 1:
            i, j = np.triu_indices(n, 1)
            offsets = h * (np.eye(n)[:, i] + np.eye(n)[:, j])[:, :, None]
            diagonal = self.values(u[:, None, :] + offsets) + self.values(u[:, None, :] - offsets) - 2 * centre
            hessian[i, j] = hessian[j, i] = (diagonal - sums[i] - sums[j]) / 2
        return hessian / h**2


def side_by_side(problems: Sequence[Problem], joint: Joint | None = None) -> Problem:
    """Problems of one shape as one. Their `joint` distribution may be known from an earlier call."""
    first, sizes = problems[0], [problem.size for problem in problems]
    joint = joint or joined([problem.joint for problem in problems], sizes)
    parameters = tuple(end_to_end(sizes, *values) for values in zip(*(problem.parameters for problem in problems)))
    return Problem(joint, first.function, parameters, sum(sizes), first.step, min(p.precision for p in problems))
