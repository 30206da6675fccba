"""The optimisation problem, and what is known at one set of factors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .objectives import Array, Objective

FEASIBLE = 1e-7  # a constraint may be short by this much
_NEAR = 1e-3  # of the factors' size: a constraint that is so near is taken to bind
_USUAL_NOISE = 1e-5  # the relative error of slopes that come from FORM's design points
_LEAST_SCALE = 0.1  # the typical size of a factor that starts at zero within narrow bounds
#: Objectives are the same within the first share of their value. Near zero, that value is taken as at least the second,
#: which is a miss of 0.1 in β, squared.
_TIE, _LEAST_OBJECTIVE = 1e-7, 1e-2
_BINDING = 1e-4  # at a limit with less margin than this, the limit's tolerance also blurs the objective
_TINY = 1e-300  # keeps a divisor from being zero


class Unsolvable(Exception):
    """At these factors some component has no sound β. A search steps back from such a point."""


class NoOptimum(Exception):
    """The search ended without a trustworthy answer. `reached` is its last point, if it has one."""

    def __init__(self, message: str, reached: Point | None = None) -> None:
        super().__init__(message)
        self.reached = reached


class Margins(NamedTuple):
    """The margins of one constraint at one set of factors. The constraint holds if none is negative."""

    values: Array
    slopes: Array  # (factors, rows)
    #: The second derivatives of a single margin, as far as they are known: (factors, factors).
    curvature: Array | None = None


@dataclass(frozen=True)
class Response:
    """What the reliability analysis gives at one set of factors.

    Each row is one weighted term of the objective. Jacobians have the shape (factors, rows).
    """

    residual: Array
    target: Array
    weights: Array
    jacobian: Array
    #: β − β_T of every row that must keep up with the target, if any must.
    margin: Array
    margin_jacobian: Array
    #: The size of a residual that matters as much as one unit of β.
    unit: float = 1.0
    #: Where the residuals are costs: the curvature that they have through β, and the weighted ∇β·∇βᵀ.
    curvature: Array | float = 0.0
    noticed: Array | float = 0.0
    constraints: Sequence[Margins] = ()

    def moved(self, d: Array) -> Response:
        """Return the response after the step d, with each β moved along its tangent. The constraints do not move."""
        return replace(self, residual=self.residual + d @ self.jacobian, margin=self.margin + d @ self.margin_jacobian)


@dataclass(frozen=True)
class Constraint:
    """A constraint of the study. Its margins at each set of factors are in the `Response`."""

    label: str
    #: Each of its margins is divided by one of these, so that tolerances do not depend on how it is written.
    units: Array
    equality: bool = False
    #: Its margins are logarithms of ratios.
    is_ratio: bool = False

    @property
    def rows(self) -> int:
        return self.units.size


@dataclass(frozen=True)
class Task:
    """The optimisation problem: the factors, their bounds, the objective and the limits."""

    names: Sequence[str]
    start: Array
    lower: Array
    upper: Array
    #: Analyses the components at a set of factors. It may raise Unsolvable.
    respond: Callable[[Array], Response]
    objective: Objective
    constraints: Sequence[Constraint] = ()
    #: How far any β may lie below its target. None if there is no such limit.
    shortfall: float | None = None
    shortfall_label: str = ""
    #: Names the component behind a row of `Response.margin`, for messages.
    describe_row: Callable[[int], str] = str
    #: Relative error of the responses' slopes; larger for a model that is differenced.
    noise: float = _USUAL_NOISE
    #: Least squares, with no limit but one on β: Gauss–Newton steps need no first stage.
    is_easy: bool = False
    _last: list[Point] = field(default_factory=list, init=False, compare=False)

    @cached_property
    def scale(self) -> Array:
        """The typical size of each factor. Steps and tolerances are measured in it."""
        width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 1.0)
        return np.where(
            self.start != 0, np.maximum(np.abs(self.start), np.minimum(width, 1) / 2), np.maximum(width, _LEAST_SCALE)
        )

    def distance(self, d: Array) -> float:
        """Return the largest change in the step d, in units of each factor's typical size."""
        return float(np.abs(d / self.scale).max())

    def within(self, x: Array, reach: Array) -> Task:
        """Return the task with each factor also kept within its `reach` of x."""
        return replace(self, lower=np.maximum(self.lower, x - reach), upper=np.minimum(self.upper, x + reach))

    def curvature(self, point: Point) -> float:
        """Return the objective's largest curvature along one factor, with the factors in their typical sizes."""
        return float((point.hessian.diagonal() * self.scale**2).max())

    def at(self, x: Array) -> Point:
        """Analyse the factors x, clipped to their bounds, and return the point. This may raise Unsolvable.

        The latest point is remembered, since solvers ask for its parts one at a time.
        """
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        if not self._last or (self._last[0].x != x).any():
            self._last[:] = [self.point(x, self.respond(x))]
        return self._last[0]

    def point(self, x: Array, response: Response) -> Point:
        """Return the objective, the limits and their derivatives at x, given the response there."""
        with np.errstate(all="ignore"):
            penalty, slope, curvature = self.objective.terms(response.residual, response.target)
        weights, jacobian = response.weights, response.jacobian
        value, gradient = float(weights @ penalty), jacobian @ (weights * slope)
        if not math.isfinite(value + gradient.sum()):
            raise Unsolvable("the objective is not a finite number")
        parts = [(np.zeros(0), np.zeros((x.size, 0)))]
        for constraint, (values, slopes, _) in zip(self.constraints, response.constraints, strict=True):
            if not math.isfinite(values.sum() + slopes.sum()):
                raise Unsolvable(f"the constraint '{constraint.label}' is undefined")
            units = (constraint.units, -constraint.units)[: 1 + constraint.equality]
            parts += [(values / unit, slopes / unit) for unit in units]
        if self.shortfall is not None:
            parts.append((response.margin + self.shortfall, response.margin_jacobian))
        limits, normals = parts[-1] if len(parts) < 3 else (np.hstack(arrays) for arrays in zip(*parts))
        hessian = (jacobian * (weights * curvature)) @ jacobian.T + response.curvature
        return Point(
            x, response, value, gradient, hessian + self._constraint_curvature(x, gradient, response), limits, normals
        )

    def _constraint_curvature(self, x: Array, gradient: Array, response: Response) -> Array | float:
        """Return the curvature that binding constraints add to the Lagrangian, without its negative part.

        A linear objective has no other curvature.
        """
        is_free = (self.lower < x) & (x < self.upper)
        binding = [
            margins
            for margins in response.constraints
            if margins.values.size == 1
            and margins.values[0] < _NEAR * np.linalg.norm(margins.slopes[:, 0] * self.scale)
        ]
        if all(margins.curvature is None for margins in binding) or not is_free.any():
            return 0.0
        normals = np.hstack([margins.slopes[is_free] for margins in binding])
        sizes = np.maximum(np.linalg.norm(normals, axis=0), _TINY)
        multipliers = np.linalg.lstsq(normals / sizes, gradient[is_free], rcond=None)[0] / sizes
        total = sum(
            -multiplier * margins.curvature
            for multiplier, margins in zip(multipliers, binding)
            if margins.curvature is not None
        )
        eigenvalues, eigenvectors = np.linalg.eigh(total)
        return (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T

    @cached_property
    def owners(self) -> list[Constraint]:
        """The constraint behind each of a point's first limits. An equality has two. The later limits are on β."""
        return [
            constraint for constraint in self.constraints for _ in range((1 + constraint.equality) * constraint.rows)
        ]

    @cached_property
    def units(self) -> Array:
        """The unit by which each of the limits in `owners` was divided."""
        return np.concatenate(
            [np.zeros(0), *(np.tile(constraint.units, 1 + constraint.equality) for constraint in self.constraints)]
        )

    def tie(self, point: Point) -> float:
        """Return how far another objective value may differ from this point's, and still be the same optimum."""
        unit = point.response.unit
        slack = 10 * FEASIBLE * unit * (point.limits.min(initial=1) < _BINDING)  # what a constraint's tolerance can buy
        return (_TIE * max(abs(point.value), _LEAST_OBJECTIVE * unit**2) + slack) * self.noise / _USUAL_NOISE

    def show(self, x: Array) -> str:
        """Return the factors x as text for a message."""
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, x))


@dataclass(frozen=True)
class Point:
    """The factors x, with the objective's `value`, the limits and the derivatives of both."""

    x: Array
    response: Response
    value: float
    gradient: Array
    hessian: Array  # Gauss–Newton
    limits: Array  # none is negative at a feasible point
    normals: Array  # their gradients, as columns

    @cached_property
    def violation(self) -> float:
        """How far the worst limit is broken, or 0 if all hold."""
        return float(max(0.0, -self.limits.min(initial=0.0)))

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE
