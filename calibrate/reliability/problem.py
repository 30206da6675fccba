"""A batch of limit states seen from standard normal space."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..probability.marginal import Array, for_each, pick
from ..probability.nataf import Joint, end_to_end, joined

DEFAULT_STEP = 1e-4  # in standard deviations, for the differences of a Python model
DEFAULT_PRECISION = 1e-5  # in standard deviations; β from the tangent plane is then good to about 1e-9
ROUGH_PRECISION = 0.02  # enough to tell one design point from another, or to sample round it
_PLACES_PER_STEP = 10  # differences place a point to about a tenth of their step
_LARGE_BATCH = 500  # above this many problems, copying them costs more than the calls that it saves
_LEAST_HESSIAN_STEP = 0.02  # in standard deviations; second differences magnify noise more than first ones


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
        """Return g, and then ∂g/∂x for each variable."""

    def hessian(self, x: Sequence[Any], parameters: Sequence[Any]) -> tuple[list[Any], dict[tuple[int, int], Any]]:
        """Return ∂g/∂x, and the second derivatives with i ≤ j that are not identically zero."""

    def pieces(self) -> Sequence[LimitState]:
        """Return the functions that g chooses between, if it has kinks."""

    def cells(self) -> Sequence[Sequence[LimitState]]:
        """Return the cells that fill the space: for each, g there, and then margins that are not negative there."""

    def choices(self) -> Sequence[Sequence[LimitState]]:
        """Return, for each kink from the innermost on: its margin, g where that is positive, and g where it is
        negative.
        """

    def landmarks(self) -> Sequence[LimitState]:
        """Return the parts of g at whose zeros a thin band of failure may lie."""

    def sign(self) -> LimitState | None:
        """Return a function with g's sign, if there is one that takes far less work than g."""


def dot(a: Array, b: Array) -> Array:
    """Return the scalar product of each column of `a` with the same column of `b`."""
    return np.einsum("ij,ij->j", a, b)


def columns(keep: Array, *arrays: Array) -> list[Array]:
    """Return the problems `keep` of each array. The problems lie along the last axis."""
    return [array.take(keep, axis=-1) for array in arrays]


def length(a: Array) -> Array:
    """Return the Euclidean length of each column."""
    return np.sqrt(dot(a, a))


@dataclass(frozen=True)
class Problem:
    """A batch of `size` reliability problems that share one formula.

    The parameters of the formula and of the distributions are numbers, or arrays with a value for each problem.
    """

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
        """The step at which a search ends. Differences place a point only to a part of their own step."""
        return (
            max(DEFAULT_PRECISION, self.precision, self.step / _PLACES_PER_STEP)
            if self.function.opaque
            else self.precision
        )

    def take(self, rows: Array) -> Problem:
        """Return the problems at these indices, which may repeat."""
        parameters = tuple(pick(value, rows) for value in self.parameters)
        return Problem(self.joint.take(rows), self.function, parameters, len(rows), self.step, self.precision)

    def copies_of(self, row: int, copies: int) -> Problem:
        """Return a batch of copies of one problem, which share its parameters as plain numbers."""
        parameters = tuple(pick(value, row) for value in self.parameters)
        return Problem(self.joint.take(row), self.function, parameters, copies, self.step, self.precision)

    def for_signs(self) -> Problem:
        """Return a problem whose function has g's sign. It is this very problem unless another saves work."""
        return replace(self, function=sign) if (sign := self.function.sign()) else self

    def origin(self) -> Array:
        """Return u = 0 for every problem, which is the median of every variable."""
        return np.zeros((self.dimension, self.size))

    def at(self, x: Sequence[Any]) -> Array:
        """Return g at the physical values x, which has an entry for each variable."""
        return for_each(self.function.value(x, self.parameters), self.size)

    def at_each(self, points: Sequence[Sequence[Any]]) -> Sequence[Array]:
        """Return g at several sets of physical values. A small batch takes them in one call, to save overhead."""
        if self.size > _LARGE_BATCH and not self.function.opaque:
            return [self.at(x) for x in points]
        stacked = np.empty((self.dimension, len(points), self.size))
        for k, x in enumerate(points):
            for i, column in enumerate(x):
                stacked[i, k] = column
        many = self.take(np.tile(np.arange(self.size), len(points)))
        return list(many.at(list(stacked.reshape(self.dimension, -1))).reshape(len(points), self.size))

    def value(self, u: Array) -> Array:
        """Return G at one point of standard normal space for each problem."""
        return self.at(self.joint.values(u))

    def values(self, points: Array) -> Array:
        """Return G at several points for each problem: (variables, points, problems) → (points, problems)."""
        count = points.shape[1]
        many = self.take(np.tile(np.arange(self.size), count))
        return many.value(points.reshape(self.dimension, -1)).reshape(count, self.size)

    def around(self, u: Array, step: float) -> tuple[Array, Array, Array]:
        """Return G at u, G one step up each axis, and G one step down each axis."""
        n = self.dimension
        offsets = np.hstack([np.zeros((n, 1)), step * np.eye(n), -step * np.eye(n)])
        values = self.values(u[:, None, :] + offsets[:, :, None])
        return values[0], values[1 : n + 1], values[n + 1 :]

    def gradient(self, u: Array) -> tuple[Array, Array]:
        """Return G and its gradient at u. The gradient of an opaque function is a central difference."""
        if self.function.opaque:
            centre, up, down = self.around(u, self.step)
            return centre, (up - down) / (2 * self.step)
        return self._gradient(self.function, *self.joint.with_slopes(self.joint.correlate(u)))

    def gradients(self, functions: Sequence[LimitState], u: Array) -> list[tuple[Array, Array]]:
        """Return the value and the gradient at u of other functions of the same variables and parameters.

        They share one transformation to physical values.
        """
        if any(function.opaque for function in functions):
            return [replace(self, function=function).gradient(u) for function in functions]
        x, stretch = self.joint.with_slopes(self.joint.correlate(u))
        return [self._gradient(function, x, stretch) for function in functions]

    def _gradient(self, function: LimitState, x: Sequence[Any], stretch: Sequence[Any]) -> tuple[Array, Array]:
        """Return a function's value and its gradient in u, by the chain rule. `stretch` is each variable's dx/dz."""
        value, *slopes = function.gradient(x, self.parameters)
        gradient = np.empty((self.dimension, self.size))
        for row, slope, factor in zip(gradient, slopes, stretch):
            np.multiply(slope, factor, out=row)
        self._zero_for_constants(gradient)
        return for_each(value, self.size), self.joint.correlate(gradient)

    def hessian(self, u: Array) -> Array:
        """Return the second derivatives of G with respect to u, as (variables, variables, problems)."""
        n = self.dimension
        if self.function.opaque:
            return self._differenced_hessian(u)
        z = self.joint.correlate(u)
        x, stretch = self.joint.with_slopes(z)
        slopes, second_derivatives = self.function.hessian(x, self.parameters)
        hessian = np.zeros((n, n, self.size))
        for (i, j), derivative in second_derivatives.items():
            hessian[j, i] = np.multiply(derivative * stretch[i], stretch[j], out=hessian[i, j])
        for i, marginal in enumerate(self.joint.marginals):
            if np.ndim(bend := marginal.bend(z[i], stretch[i])) or bend:
                hessian[i, i] += slopes[i] * bend
        self._zero_for_constants(hessian)
        self._zero_for_constants(hessian.swapaxes(0, 1))
        if self.joint.root is not None:
            root = self.joint.root.transpose(2, 0, 1)
            hessian = (root @ hessian.transpose(2, 0, 1) @ root).transpose(1, 2, 0)
        return hessian

    def _zero_for_constants(self, derivative: Array) -> None:
        """Set the derivatives of variables without spread to zero, in place, even where g's slope is infinite."""
        if (constants := self.joint.constants) is not None:
            np.copyto(derivative, 0, where=constants if derivative.ndim == 2 else constants[:, None])

    def _differenced_hessian(self, u: Array) -> Array:
        """Return the second derivatives of G by central differences."""
        n, h = self.dimension, max(self.step, _LEAST_HESSIAN_STEP)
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
    """Join batches of one shape into one. Their `joint` distribution may be known from an earlier call."""
    first, sizes = problems[0], [problem.size for problem in problems]
    joint = joint or joined([problem.joint for problem in problems], sizes)
    parameters = tuple(end_to_end(sizes, *values) for values in zip(*(problem.parameters for problem in problems)))
    return Problem(joint, first.function, parameters, sum(sizes), first.step, min(p.precision for p in problems))
