"""Derivatives of β from the design point alone: ∂β/∂θ = (∂G/∂θ) / ‖∇G‖.

Formulas are differentiated exactly. Where θ moves a distribution, the change in x at fixed u comes from a
central difference of the quantile function, which costs no evaluation of the limit state.
"""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...expressions.graph import Node
from ...probability.marginal import Array
from ...probability.nataf import Joint
from ...reliability.points import DesignPoints
from ...reliability.problem import Problem
from ..model.distributions import by_moments
from ..model.function import Function
from ..model.sized import Sized

_STEP = 1e-6  # relative; the quantile functions are exact, so rounding alone limits it


class _Support:
    """The points at which G is linearised: one per component, and several for a design point on a kink."""

    def __init__(self, problem: Problem, points: DesignPoints) -> None:
        self.size, self.problem = problem.size, problem
        self.u, self.multiplier = points.u, 1 / points.steepness
        self.rows: Any = None
        #: The points whose surface is not g's own, by that surface.
        self.others: dict[Any, list[int]] = {}
        if points.corners:
            self.multiplier[list(points.corners)] = 0
            extra = np.repeat(list(points.corners), [len(corner.multipliers) for corner in points.corners.values()])
            self.rows = np.concatenate([np.arange(self.size), extra])
            self.u = np.hstack([self.u, *(corner.places for corner in points.corners.values())])
            self.multiplier = np.concatenate([self.multiplier, *(c.multipliers for c in points.corners.values())])
            self.problem, first = self.problem.take(self.rows), self.size
            for corner in points.corners.values():
                for i, surface in enumerate(corner.surfaces):
                    self.others.setdefault(surface, []).append(first + i)
                first += len(corner.multipliers)
        self.x = self.problem.joint.values(self.u)

    def effects(self, names: tuple[str, ...]) -> dict[str, Array]:
        """What each point adds to ∂β with respect to some of the function's variables and parameters."""
        function = cast(Function, self.problem.function)
        partials = function.partials(names, self.x, self.problem.parameters)
        effects = {name: np.where(self.multiplier == 0, 0, own * self.multiplier) for name, own in partials.items()}
        for surface, places in self.others.items():
            for name, own in surface.partials(names, self.x, self.problem.parameters).items():
                effects[name][places] = (own * self.multiplier)[places]
        return effects

    def total(self, parts: Array) -> Array:
        return parts if self.rows is None else np.bincount(self.rows, parts, self.size)

    def slope_between(self, up: Joint, down: Joint, width: Any) -> Array:
        """∂β as the joint distribution moves from `down` to `up`, from the change in each variable at fixed u."""
        high, low = ((joint if self.rows is None else joint.take(self.rows)).values(self.u) for joint in (up, down))
        variables = cast(Function, self.problem.function).variables
        changes = {name: a - b for name, a, b in zip(variables, high, low) if np.any(a != b)}
        effects = self.effects(tuple(changes))
        return self.total(sum((effects[name] * change for name, change in changes.items()), 0 * self.u[0])) / width


def parameter_slopes(problem: Problem, points: DesignPoints, names: tuple[str, ...]) -> dict[str, Array]:
    """∂β with respect to some deterministic parameters of the limit state."""
    if not names:
        return {}
    support = _Support(problem, points)
    return {name: support.total(parts) for name, parts in support.effects(names).items()}


def distribution_slopes(sized: Sized, name: str, points: DesignPoints, sizes: Sequence[Any]) -> Array:
    """The part of ∂β/∂θ that comes from θ moving a distribution. `sizes` are the values of each θ."""
    support, used = _Support(sized.problem(name), points), sized.model.used[name]
    slopes = np.zeros((len(sizes), sized.batch.size))
    for row, tangent, size in zip(slopes, sized.tangents, sizes):
        if any(node in tangent for node in sized.model.random_part):
            step = _STEP * np.where(size == 0, 1.0, np.abs(size))
            (up, ahead), (down, behind) = (_nudged(sized, tangent, way) for way in (step, -step))
            row[:] = support.slope_between(up.subset(used), down.subset(used), ahead - behind)
    return slopes


def _nudged(sized: Sized, tangent: Mapping[Node, Any], step: Any) -> tuple[Joint, Any]:
    """The distribution a step away, and that step. It stays put at an edge, such as a mean of zero."""
    try:
        return sized.nudged(tangent, step), step
    except InputError:
        return sized.joint, 0 * step


def moment_sensitivities(sized: Sized, name: str, points: DesignPoints) -> dict[tuple[str, str], Array]:
    """σ·∂β/∂μ and σ·∂β/∂σ of every variable with the design held fixed, as in Lu, Luo and Conte's Table 2."""
    names, used = sized.model.formulas.names, sized.model.used[name]

    def joint_with(index: int, by_mean: float, by_sd: float) -> Joint:
        dist = sized.model.definition.variables[names[index]].dist
        p = by_moments(dist, sized.parameters_of(names[index]))
        if not np.isfinite(p["sd"]).all():
            raise InputError(f"--sensitivities: {names[index]} has no finite standard deviation to be sensitive to")
        mean, sd = p["mean"] + by_mean * p["sd"], p["sd"] * (1 + by_sd)
        marginals = list(sized.joint.marginals)
        marginals[index] = sized.marginal(
            names[index], p | {"mean": mean, "sd": sd, "cov": np.nan_to_num(sd / abs(mean))}
        )
        return sized.joint_of(marginals).subset(used)

    with np.errstate(all="ignore"):
        support, h = _Support(sized.problem(name), points), 100 * _STEP
        return {
            (variable, moment): support.slope_between(joint_with(i, a, b), joint_with(i, -a, -b), 2 * h)
            if i in used
            else np.zeros(sized.batch.size)
            for i, variable in enumerate(names)
            for moment, a, b in (("mean", h, 0.0), ("sd", 0.0, h))
        }
