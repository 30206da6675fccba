"""A quadratic model of a task round one point, with its limits as planes. It foretells each choice's optimum."""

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

_REACH = 3.0  # of a factor's size, or in its logarithm; the model's box must have ends
_RIDGE = 1e-6  # of each factor's own curvature. It keeps the model from drifting along a valley of equal optima
_PENALTY = 1e5  # times the objective's own size, on the square of a broken limit
_BROKEN = 1e-3  # of a factor's size: a limit that is broken by less may yet be met


class Forecast(NamedTuple):
    #: Of the objective from the centre, with a steep penalty if the limits are broken.
    rise: float
    is_infeasible: bool
    x: Array


@dataclass(frozen=True)
class LocalModel:
    task: Task
    centre: Point
    #: Factors mostly multiply, and β is then nearly straight in their logarithms.
    is_logarithmic: bool = False
    #: It can be made to err on the hopeful side: by so much in each limit, and with this share of its curvature.
    easing: Array | float = 0.0
    stiffness: float = 1.0

    @classmethod
    def through(cls, task: Task, centre: Point, other: Point, given: Array) -> LocalModel:
        """In the form that foretells the `other` point better. Some factors may be held at the `given` values."""
        plain = cls(task, centre)
        if np.any(np.concatenate([centre.x, other.x, given]) <= 0) or np.any(
            np.isfinite(task.lower) & (task.lower < 0)
        ):
            return plain
        return min(cls(task, centre, True), plain, key=lambda own: own._error(other))

    def _error(self, other: Point) -> float:
        response = self.centre.response
        errors = other.response.residual - response.residual - (self.step_to(other.x) * self._rate) @ response.jacobian
        return float(np.abs(errors).mean() / response.unit + np.abs(self.surprise(other)).max(initial=0))

    def surprise(self, other: Point) -> Array:
        """How much more room each limit has there than the model's planes say."""
        return other.limits - self.centre.limits - self.step_to(other.x) @ self._normals

    def coordinates(self, x: Array) -> Array:
        return np.log(np.maximum(x, 1e-300)) if self.is_logarithmic else x

    def step_to(self, x: Array) -> Array:
        return self.coordinates(x) - self.coordinates(self.centre.x)

    @cached_property
    def _rate(self) -> Array:
        """Of each factor to its coordinate."""
        return self.centre.x if self.is_logarithmic else np.ones(self.centre.x.size)

    @cached_property
    def _size(self) -> Array:
        return np.ones(self.centre.x.size) if self.is_logarithmic else self.task.scale

    @cached_property
    def _normals(self) -> Array:
        return self.centre.normals * self._rate[:, None]

    @cached_property
    def _gradient(self) -> Array:
        return self.centre.gradient * self._rate

    @cached_property
    def importance(self) -> Array:
        """How much the objective minds each factor. None is zero."""
        own = self.centre.hessian.diagonal() * (self._rate * self._size) ** 2 + np.abs(self._gradient) * self._size
        return own + 1e-3 * (own.mean() or 1)

    @cached_property
    def hessian(self) -> Array:
        own = self.stiffness * self.centre.hessian * np.outer(self._rate, self._rate)
        return own + np.diag(_RIDGE * self.importance / self._size**2)

    def rise_to(self, x: Array) -> float:
        step = self.step_to(x)
        return float(step @ (self._gradient + self.hessian @ step / 2))

    def forecast(self, choice: Choice) -> Forecast:
        centre, reach, ties = self.coordinates(self.centre.x), _REACH * self._size, choice.ties
        lower, upper = choice.ends(self.coordinates(self.task.lower), self.coordinates(self.task.upper))

        # The model is first moved to the nearest point that has the choice's format.
        near = np.clip(choice.reduce(centre), lower, upper)
        step = np.where(choice.slots < 0, self.coordinates(choice.held), near[choice.slots]) - centre
        rise, gradient = step @ (self._gradient + self.hessian @ step / 2), self._gradient + self.hessian @ step
        limits, far = self.centre.limits + self.easing + step @ self._normals, np.maximum(choice.reduce(reach), 1e-9)

        hessian, slopes, normals = (
            ties @ self.hessian @ ties.T + choice.holds_all,
            ties @ gradient,
            ties @ self._normals,
        )
        low, high = np.maximum(lower - near, -far), np.minimum(upper - near, far)
        d, broken = box_steps(hessian[None], slopes[None], low[None], high[None])[0], 0.0
        if np.isnan(d).any() or np.any(limits + d @ normals < 0):
            d, broken = self._within(hessian, slopes, normals, limits, low, high)

        rise += d @ (slopes + hessian @ d / 2) + self._penalty * broken**2 / 2
        found = centre + step + d @ ties
        x = np.where(choice.slots < 0, choice.held, np.exp(found) if self.is_logarithmic else found)
        return Forecast(float(rise), broken > _BROKEN, x)

    @property
    def _penalty(self) -> float:
        return _PENALTY * float(self.importance.sum())

    def _within(
        self, hessian: Array, slopes: Array, normals: Array, limits: Array, low: Array, high: Array
    ) -> tuple[Array, float]:
        """The best step, and how far it breaks the limits. Where there is none, the free step gives a bound."""
        count, box = len(slopes), np.eye(len(slopes), len(slopes) + 1)
        steepest = np.abs(self._normals * self._size[:, None]).max(initial=0) or 1
        widened = np.pad(hessian, (0, 1))
        widened[count, count] = self._penalty
        matrix = np.vstack([np.column_stack([normals.T, np.full(limits.size, steepest)]), box, -box])
        found = least_quadratic(widened, np.append(slopes, 0), matrix, np.concatenate([-limits, low, -high]))
        if found is None:
            return np.clip(-np.linalg.solve(hessian, slopes), low, high), 0.0
        return np.clip(found[:count], low, high), float(found[count])
