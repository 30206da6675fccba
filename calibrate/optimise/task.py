"""The optimisation problem, and what is known at one set of factors."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .objectives import Array, Objective

FEASIBLE = 1e-7  # a constraint may be short by this much


class Unsolvable(Exception):
    """At these factors some component has no sound β. A search steps back from such a point."""


class NoOptimum(Exception):
    """The search ended without a trustworthy answer."""

    def __init__(self, message: str, reached: Point | None = None) -> None:
        super().__init__(message)
        self.reached = reached


@dataclass(frozen=True)
class Response:
    """Jacobians have the shape (factors, rows)."""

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


@dataclass(frozen=True)
class Constraint:
    label: str
    evaluate: Callable[[Array], tuple[float, Array]]  # a margin that must not be negative, and its gradient
    equality: bool = False
    unit: float = 1.0  # margins are divided by this, so that tolerances do not depend on how it is written


@dataclass(frozen=True)
class Task:
    names: Sequence[str]
    start: Array
    lower: Array
    upper: Array
    respond: Callable[[Array], Response]
    objective: Objective
    constraints: Sequence[Constraint] = ()
    shortfall: float | None = None
    shortfall_label: str = ""
    describe_row: Callable[[int], str] = str
    #: Relative error of the responses' slopes; larger for a model that is differenced.
    noise: float = 1e-5
    #: Smooth and free of limits, with a least-squares objective: Gauss–Newton steps need no first stage.
    is_easy: bool = False
    _last: list[Point] = field(default_factory=list, init=False, compare=False)

    @cached_property
    def scale(self) -> Array:
        """A typical size of each factor."""
        width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 1.0)
        return np.where(
            self.start != 0, np.maximum(np.abs(self.start), np.minimum(width, 1) / 2), np.maximum(width, 0.1)
        )

    def distance(self, d: Array) -> float:
        """The largest change in a step, in units of each factor's typical size."""
        return float(np.abs(d / self.scale).max())

    def curvature(self, point: Point) -> float:
        """The objective's largest curvature along one factor, in the same units."""
        return float((point.hessian.diagonal() * self.scale**2).max())

    def at(self, x: Array) -> Point:
        """Raises Unsolvable. The latest point is remembered, since solvers ask for its parts one at a time."""
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        if not self._last or (self._last[0].x != x).any():
            self._last[:] = [self.point(x, self.respond(x))]
        return self._last[0]

    def point(self, x: Array, response: Response) -> Point:
        with np.errstate(all="ignore"):
            penalty, slope, curvature = self.objective.terms(response.residual, response.target)
        weights, jacobian = response.weights, response.jacobian
        value, gradient = float(weights @ penalty), jacobian @ (weights * slope)
        if not math.isfinite(value + gradient.sum()):
            raise Unsolvable("the objective is not a finite number")
        margins, rows = [], []
        for constraint in self.constraints:
            margin, row = constraint.evaluate(x)
            if not np.isfinite([margin, *row]).all():
                raise Unsolvable(f"the constraint '{constraint.label}' is undefined")
            for side in (1, -1) if constraint.equality else (1,):
                margins.append(side * margin / constraint.unit)
                rows.append(side * row / constraint.unit)
        limits, normals = np.array(margins), np.array(rows).reshape(-1, x.size).T
        if self.shortfall is not None:
            limits = np.concatenate([limits, response.margin + self.shortfall])
            normals = np.hstack([normals, response.margin_jacobian])
        hessian = (jacobian * (weights * curvature)) @ jacobian.T + response.curvature
        return Point(x, response, value, gradient, hessian, limits, normals)

    @cached_property
    def owners(self) -> list[Constraint]:
        """The constraint behind each of a point's first limits; an equality has two. The rest are β rows."""
        return [c for c in self.constraints for _ in range(1 + c.equality)]

    def tie(self, point: Point) -> float:
        """How far two objective values may differ and still be the same optimum."""
        unit = point.response.unit
        slack = 10 * FEASIBLE * unit * (point.limits.min(initial=1) < 1e-4)  # what a constraint's tolerance can buy
        return (1e-7 * max(abs(point.value), 1e-2 * unit**2) + slack) * self.noise / 1e-5

    def show(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, x))


@dataclass(frozen=True)
class Point:
    x: Array
    response: Response
    value: float
    gradient: Array
    hessian: Array  # Gauss–Newton
    limits: Array  # none is negative at a feasible point
    normals: Array  # their gradients, as columns

    @cached_property
    def violation(self) -> float:
        return float(max(0.0, -self.limits.min(initial=0.0)))

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE
