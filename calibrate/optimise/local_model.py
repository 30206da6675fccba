"""A quadratic model of a task round one point, with its limits as planes. It forecasts each choice's optimum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .box import box_steps
from .choices import Choice
from .least_distance import least_quadratic
from .objectives import Array
from .task import Point, Task

_REACH = 3.0  # the longest step, in a factor's typical size or in its logarithm; the model's box must be finite
_RIDGE = 1e-6  # of each factor's own curvature. It keeps the model from drifting along a valley of equal optima
_PENALTY = 1e5  # times the objective's own size, on the square of a broken limit
_BROKEN = 1e-3  # of a factor's size: a limit that is broken by less may yet be met
_LEAST_IMPORTANCE = 1e-3  # every factor gets this share of the mean importance, so that none has zero
_LEAST_REACH = 1e-9  # keeps the box from being empty when all factors are held
_TINY = 1e-300  # keeps the logarithm finite


class Forecast(NamedTuple):
    """What the model expects of a choice's optimum."""

    #: The rise of the objective above the centre, with a steep penalty if the limits are broken.
    rise: float
    is_infeasible: bool
    x: Array


@dataclass(frozen=True)
class LocalModel:
    """The Gauss–Newton model of a task at `centre`. Its coordinates are the factors or their logarithms."""

    task: Task
    centre: Point
    #: Factors mostly multiply, and β is then nearly straight in their logarithms.
    is_logarithmic: bool = False
    #: These make the model optimistic: each limit is eased by so much, and only this share of the curvature is used.
    easing: Array | float = 0.0
    stiffness: float = 1.0

    @classmethod
    def through(cls, task: Task, centre: Point, other: Point, anchors: Array) -> LocalModel:
        """Return the plain or the logarithmic model, whichever forecasts the `other` point better.

        `anchors` are the values at which factors may be held. Logarithms need all values to be positive.
        """
        plain = cls(task, centre)
        if np.any(np.concatenate([centre.x, other.x, anchors]) <= 0) or np.any(
            np.isfinite(task.lower) & (task.lower < 0)
        ):
            return plain
        return min(cls(task, centre, True), plain, key=lambda model: model._forecast_error(other))

    def _forecast_error(self, other: Point) -> float:
        """Return the mean error of the model's residuals at another point, plus the largest error of its limits."""
        response = self.centre.response
        errors = other.response.residual - response.residual - (self.step_to(other.x) * self._rate) @ response.jacobian
        return float(np.abs(errors).mean() / response.unit + np.abs(self.extra_room(other)).max(initial=0))

    def extra_room(self, other: Point) -> Array:
        """Return how much more room each limit has at another point than the model's planes give it."""
        return other.limits - self.centre.limits - self.step_to(other.x) @ self._normals

    def coordinates(self, x: Array) -> Array:
        """Return the model's coordinates of the factors x."""
        return np.log(np.maximum(x, _TINY)) if self.is_logarithmic else x

    def step_to(self, x: Array) -> Array:
        """Return the step from the centre to the factors x, in the model's coordinates."""
        return self.coordinates(x) - self.coordinates(self.centre.x)

    @cached_property
    def _rate(self) -> Array:
        """The derivative of each factor to its coordinate."""
        return self.centre.x if self.is_logarithmic else np.ones(self.centre.x.size)

    @cached_property
    def _size(self) -> Array:
        """The typical size of each coordinate."""
        return np.ones(self.centre.x.size) if self.is_logarithmic else self.task.scale

    @cached_property
    def _normals(self) -> Array:
        return self.centre.normals * self._rate[:, None]

    @cached_property
    def _gradient(self) -> Array:
        return self.centre.gradient * self._rate

    @cached_property
    def importance(self) -> Array:
        """How much the objective changes with each factor, over the factor's typical size. It is always positive."""
        changes = self.centre.hessian.diagonal() * (self._rate * self._size) ** 2 + np.abs(self._gradient) * self._size
        return changes + _LEAST_IMPORTANCE * (changes.mean() or 1)

    @cached_property
    def hessian(self) -> Array:
        """The model's curvature in its coordinates. A small ridge makes it positive definite."""
        curvature = self.stiffness * self.centre.hessian * np.outer(self._rate, self._rate)
        return curvature + np.diag(_RIDGE * self.importance / self._size**2)

    def rise_to(self, x: Array) -> float:
        """Return the rise of the model's objective from the centre to the factors x."""
        step = self.step_to(x)
        return float(step @ (self._gradient + self.hessian @ step / 2))

    def forecast(self, choice: Choice) -> Forecast:
        """Return the model's optimum among the factors that have the choice's format."""
        centre, reach, ties = self.coordinates(self.centre.x), _REACH * self._size, choice.ties
        lower, upper = choice.bounds(self.coordinates(self.task.lower), self.coordinates(self.task.upper))

        # The model is first moved to the nearest point that has the choice's format.
        nearest = np.clip(choice.reduce(centre), lower, upper)
        step = np.where(choice.slots < 0, self.coordinates(choice.held), nearest[choice.slots]) - centre
        rise, gradient = step @ (self._gradient + self.hessian @ step / 2), self._gradient + self.hessian @ step
        limits, longest_step = (
            self.centre.limits + self.easing + step @ self._normals,
            np.maximum(choice.reduce(reach), _LEAST_REACH),
        )

        hessian, slopes, normals = (
            ties @ self.hessian @ ties.T + choice.holds_all,
            ties @ gradient,
            ties @ self._normals,
        )
        low, high = np.maximum(lower - nearest, -longest_step), np.minimum(upper - nearest, longest_step)
        d, violation = box_steps(hessian[None], slopes[None], low[None], high[None])[0], 0.0
        if np.isnan(d).any() or np.any(limits + d @ normals < 0):
            d, violation = self._step_within_limits(hessian, slopes, normals, limits, low, high)

        rise += d @ (slopes + hessian @ d / 2) + self._penalty * violation**2 / 2
        optimum = centre + step + d @ ties
        x = np.where(choice.slots < 0, choice.held, np.exp(optimum) if self.is_logarithmic else optimum)
        return Forecast(float(rise), violation > _BROKEN, x)

    @property
    def _penalty(self) -> float:
        return _PENALTY * float(self.importance.sum())

    def _step_within_limits(
        self, hessian: Array, slopes: Array, normals: Array, limits: Array, low: Array, high: Array
    ) -> tuple[Array, float]:
        """Return the best step within the limits, and how far it must break them.

        If the programme cannot be solved, the step without limits is returned, which gives a lower bound on the rise.
        """
        count, box = len(slopes), np.eye(len(slopes), len(slopes) + 1)
        steepest = np.abs(self._normals * self._size[:, None]).max(initial=0) or 1
        with_slack = np.pad(hessian, (0, 1))
        with_slack[count, count] = self._penalty
        matrix = np.vstack([np.column_stack([normals.T, np.full(limits.size, steepest)]), box, -box])
        solution = least_quadratic(with_slack, np.append(slopes, 0), matrix, np.concatenate([-limits, low, -high]))
        if solution is None:
            return np.clip(-np.linalg.solve(hessian, slopes), low, high), 0.0
        return np.clip(solution[:count], low, high), float(solution[count])
