"""Derivatives of β from the design point: ∂β/∂θ = (∂G/∂θ) / ‖∇G‖.

Formulas are differentiated exactly. Where θ moves a distribution, as with `mean = "As"`, the change in x at fixed u
comes from a central difference of the quantile function, which costs no evaluation of the limit state.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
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


@dataclass
class Support:
    """Points on a surface, from which the slopes of `size` problems follow.

    Raising G by δ at each point changes its problem's β, or probability, by Σ multiplier · δ.
    """

    size: int
    #: The problems again, with a row for each point.
    problem: Problem
    u: Array
    multiplier: Array
    #: The problem that each point belongs to. None if every problem has exactly one point.
    rows: Array | None = None
    #: The points whose surface is not g's own, by that surface.
    others: dict[Any, list[int]] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, points: DesignPoints) -> Support:
        """Return the support of FORM's β: one point for each component, and several for a design point on a kink."""
        multiplier, corners = 1 / points.steepness, points.corners
        if not corners:
            return cls(problem.size, problem, points.u, multiplier)

        multiplier[list(corners)] = 0
        extra = np.repeat(list(corners), [len(corner.multipliers) for corner in corners.values()])
        rows = np.concatenate([np.arange(problem.size), extra])
        u = np.hstack([points.u, *(corner.places for corner in corners.values())])
        multiplier = np.concatenate([multiplier, *(corner.multipliers for corner in corners.values())])

        others, first = dict[Any, list[int]](), problem.size
        for corner in corners.values():
            for i, surface in enumerate(corner.surfaces):
                others.setdefault(surface, []).append(first + i)
            first += len(corner.multipliers)
        return cls(problem.size, problem.take(rows), u, multiplier, rows, others)

    @cached_property
    def x(self) -> list[Array]:
        """The physical values of the variables at the points."""
        return self.problem.joint.values(self.u)

    def effects(self, names: tuple[str, ...]) -> dict[str, Array]:
        """Return what each point adds to ∂β with respect to some of the function's variables and parameters."""
        function = cast(Function, self.problem.function)
        partials = function.partials(names, self.x, self.problem.parameters)
        effects = {
            name: np.where(self.multiplier == 0, 0, partial * self.multiplier) for name, partial in partials.items()
        }
        for surface, places in self.others.items():
            for name, partial in surface.partials(names, self.x, self.problem.parameters).items():
                effects[name][places] = (partial * self.multiplier)[places]
        return effects

    def total(self, parts: Array) -> Array:
        """Add up the values of the points for each problem."""
        return parts if self.rows is None else np.bincount(self.rows, parts, self.size)

    def slope_between(self, up: Joint, down: Joint, width: Any) -> Array:
        """Return ∂β as the joint distribution moves over `width` from `down` to `up`.

        It comes from the change in each variable at fixed u.
        """
        variables = cast(Function, self.problem.function).variables
        # Without correlation, a variable whose own distribution stays put does so too.
        is_apart = up.root is None and down.root is None
        moved = [i for i, (a, b) in enumerate(zip(up.marginals, down.marginals)) if a is not b or not is_apart]
        joints = (joint.subset(moved) if is_apart else joint for joint in (up, down))
        high, low = ((joint if self.rows is None else joint.take(self.rows)).values(self.u[moved]) for joint in joints)
        changes = {variables[i]: a - b for i, a, b in zip(moved, high, low) if np.any(a != b)}
        effects = self.effects(tuple(changes))
        return self.total(sum((effects[name] * change for name, change in changes.items()), 0 * self.u[0])) / width


def parameter_slopes(support: Support, names: tuple[str, ...]) -> dict[str, Array]:
    """Return ∂β with respect to some deterministic parameters of the limit state, by name."""
    return {name: support.total(parts) for name, parts in support.effects(names).items()} if names else {}


def moving_parameters(sized: Sized, name: str) -> tuple[str, ...]:
    """Return the names of a function's parameters that some factor moves."""
    parameters = sized.model.functions[name].parameters
    return tuple(leaf for leaf, node in parameters.items() if any(node in tangent for tangent in sized.tangents))


def factor_slopes(sized: Sized, name: str, by_parameter: Mapping[str, Array], support: Callable[[], Support]) -> Array:
    """Return the slopes of a function's β with respect to the factors, as (factors, components).

    The chain rule leads from the slopes `by_parameter`, and from the distributions, to the factors. `support` is called
    only if a factor moves a distribution.
    """
    slopes, parameters = np.zeros((len(sized.wrt), sized.batch.size)), sized.model.functions[name].parameters
    for factor_row, tangent in zip(slopes, sized.tangents):
        for leaf, effect in by_parameter.items():
            if parameters[leaf] in tangent:
                factor_row += effect * tangent[parameters[leaf]]
    if sized.wrt and not sized.model.fixed_distributions:
        slopes += _distribution_slopes(sized, name, support())
    return slopes


def _distribution_slopes(sized: Sized, name: str, support: Support) -> Array:
    """Return the part of the slopes that comes from factors moving the distributions: (factors, components)."""
    slopes, used = np.zeros((len(sized.wrt), sized.batch.size)), sized.model.used[name]
    model = sized.model
    distribution_nodes = [node for i in used for node in model.variables[model.formulas.names[i]].values()]
    for row, tangent, leaf in zip(slopes, sized.tangents, sized.wrt):
        if any(node in tangent for node in (*distribution_nodes, *model.correlations.values())):
            if leaf not in sized.neighbours:
                step = _STEP * np.where(sized.inputs[leaf] == 0, 1.0, np.abs(sized.inputs[leaf]))
                (up, ahead), (down, behind) = (_nudged(sized, tangent, way) for way in (step, -step))
                sized.neighbours[leaf] = up, down, ahead - behind
            up, down, width = sized.neighbours[leaf]
            row[:] = support.slope_between(up.subset(used), down.subset(used), width)
    return slopes


def _nudged(sized: Sized, tangent: Mapping[Node, Any], step: Any) -> tuple[Joint, Any]:
    """Return the joint distribution a step away, and that step. It stays put at an edge, such as a mean of zero."""
    try:
        return sized.nudged(tangent, step), step
    except InputError:
        return sized.joint, 0 * step


def moment_sensitivities(sized: Sized, name: str, points: DesignPoints) -> dict[tuple[str, str], Array]:
    """Return σ·∂β/∂μ and σ·∂β/∂σ of every variable, by its name and "mean" or "sd".

    The design is held fixed, as in Lu, Luo and Conte's Table 2.
    """
    names, used = sized.model.formulas.names, sized.model.used[name]

    def joint_with(index: int, by_mean: float, by_sd: float) -> Joint:
        dist = sized.model.definition.variables[names[index]].dist
        parameters = by_moments(dist, sized.parameters_of(names[index]))
        if not np.isfinite(parameters["sd"]).all():
            raise InputError(f"--sensitivities: {names[index]} has no finite standard deviation to be sensitive to")
        mean, sd = parameters["mean"] + by_mean * parameters["sd"], parameters["sd"] * (1 + by_sd)
        marginals = list(sized.joint.marginals)
        marginals[index] = sized.marginal(
            names[index], parameters | {"mean": mean, "sd": sd, "cov": np.nan_to_num(sd / abs(mean))}
        )
        return sized.joint_of(marginals).subset(used)

    with np.errstate(all="ignore"):
        support, h = Support.of(sized.problem(name), points), 100 * _STEP
        return {
            (variable, moment): support.slope_between(joint_with(i, a, b), joint_with(i, -a, -b), 2 * h)
            if i in used
            else np.zeros(sized.batch.size)
            for i, variable in enumerate(names)
            for moment, a, b in (("mean", h, 0.0), ("sd", 0.0, h))
        }
