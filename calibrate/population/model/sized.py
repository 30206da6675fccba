"""A batch at given factors: its design values, distributions and limit states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, SolveError
from ...expressions.graph import Node
from ...probability.marginal import Array, DistributionError, Marginal, for_each, pick
from ...probability.nataf import Joint, make_joint
from ...reliability.problem import DEFAULT_PRECISION, Problem
from .batch import Batch
from .distributions import marginal_from
from .evaluator import Evaluator
from .membership import ByMember
from .programs import Model

_FINE_PRECISION = 1e-7  # a conditional β depends on α itself, whose error is of the first order in the search's


def size_up(
    batch: Batch,
    model: Model,
    factors: Mapping[str, Any],
    wrt: tuple[str, ...] = (),
    *,
    checked: bool = True,
    evaluate: Evaluator | None = None,
) -> Sized:
    """Apply the design rules. `factors` is keyed by leaf name, and holds any released design values too.

    The model's own evaluator is used, unless one of its `Sizes` is given.
    """
    factors = {leaf: value.of(batch) if isinstance(value, ByMember) else value for leaf, value in factors.items()}
    if model not in batch.hoisted:
        batch.hoisted[model] = model.still_program(*batch.inputs(model.still))
    evaluate = evaluate or model.evaluate
    sized = Sized(batch, model, evaluate, factors, wrt, *evaluate(batch.hoisted[model], factors, wrt))
    if checked:
        sized.check()
    return sized


@dataclass
class Sized:
    batch: Batch
    model: Model
    evaluate: Evaluator
    inputs: Mapping[str, Any]
    #: The inputs that there is a tangent for.
    wrt: tuple[str, ...]
    values: dict[Node, Any]
    tangents: list[dict[Node, Any]]

    def take(self, rows: Array | slice, batch: Batch) -> Sized:
        """Some of the components, which make up `batch`."""

        def picked(values: Mapping[Any, Any]) -> dict[Any, Any]:
            return {key: pick(value, rows) for key, value in values.items()}

        tangents = list(map(picked, self.tangents))
        part = replace(self, batch=batch, inputs=picked(self.inputs), values=picked(self.values), tangents=tangents)
        part.joint = self.joint.take(rows)
        return part

    def full(self, node: Node) -> Array:
        value = self.values[node]
        return for_each(value, self.batch.size)

    @property
    def design(self) -> dict[str, Array]:
        return {name: self.full(node) for name, node in self.model.design.items()}

    def slopes(self, node: Node) -> Array:
        """A deterministic value's derivatives: (factors, components)."""
        slopes = np.zeros((len(self.tangents), self.batch.size))
        for row, tangent in zip(slopes, self.tangents):
            row[:] = tangent.get(node, 0.0)
        return slopes

    def check(self) -> None:
        """Blame the first cause: a variable that no design value affects, then a design rule, then the rest."""
        self.check_design()
        self.joint  # noqa: B018 (building it checks the parameters)
        self.check_calendar()

    def check_design(self) -> None:
        for name in self.model.formulas.rules:
            undefined = ~np.isfinite(self.values.get(self.model.design[name], 0))  # given sizes need no design rule
            if undefined.any():
                for variable in self.independent():
                    self.marginal(variable)
                raise SolveError(self._undesignable(name, int(undefined.argmax())))

    def check_calendar(self) -> None:
        for key, row, message in self.model.calendar.faults(self.values) if self.model.calendar else ():
            raise InputError(key + ("" if row is None else f" for {self.batch.describe(row)}") + f": {message}")

    def independent(self) -> list[str]:
        """The variables that no design value affects."""
        return [
            name
            for name, nodes in self.model.formulas.variables.items()
            if not any(leaf.startswith("design:") for node in nodes.values() for leaf in node.leaves)
        ]

    def _undesignable(self, name: str, row: int) -> str:
        definition = self.batch.group_of(row).definition
        rule = definition.design[name]
        if isinstance(rule, dict):
            checks = "; ".join(str(check) for check in rule["satisfies"])[:300]
            reason = f"no value between {rule['between'][0]} and {rule['between'][1]} satisfies all of: {checks}"
            reason += ". Widen 'between', or change the section"
        else:
            reason = "its rule gives no finite number; look for a division by zero or a root of a negative value"
        failure = self.batch.model_failure(". ")
        return f"{definition.key('design', name)}: {self.batch.describe(row)} cannot be designed: {reason}{failure}"

    def parameters_of(self, name: str) -> dict[str, Any]:
        return {key: self.values[node] for key, node in self.model.variables[name].items()}

    def marginal(self, name: str, changes: Mapping[str, Any] | None = None) -> Marginal:
        definition = self.model.definition
        try:
            return marginal_from(definition.variables[name].dist, self.parameters_of(name) | dict(changes or {}))
        except DistributionError as error:
            key = self.batch.group_of(error.row or 0).definition.key("variables", name)
            raise self._located(key, error) from None

    def _located(self, key: str, error: DistributionError) -> InputError:
        place = "" if error.row is None else f" for {self.batch.describe(error.row)}"
        return InputError(f"{key}{place}: {error}")

    @cached_property
    def joint(self) -> Joint:
        if self.model in self.batch.joints:
            return self.batch.joints[self.model]
        joint = self.joint_of([self.marginal(name) for name in self.model.formulas.names])
        if self.model.fixed_distributions:
            self.batch.joints[self.model] = joint
        return joint

    @cached_property
    def neighbours(self) -> dict[str, tuple[Joint, Joint, Any]]:
        """By input: the joint distribution a step up and down, and the width between. The limit states share them."""
        return {}

    def joint_of(self, marginals: Sequence[Marginal]) -> Joint:
        pairs = {pair: self.values[node] for pair, node in self.model.correlations.items()}
        try:
            return make_joint(self.model.formulas.names, marginals, pairs)
        except DistributionError as error:
            raise self._located("correlation", error) from None

    def nudged(self, tangent: Mapping[Node, Any], step: Any) -> Joint:
        """The joint distribution a small step along a tangent."""
        moved = replace(self, values=self.values | {n: self.values[n] + step * t for n, t in tangent.items()})
        marginals = [
            moved.marginal(name) if any(node in tangent for node in nodes.values()) else marginal
            for (name, nodes), marginal in zip(self.model.variables.items(), self.joint.marginals)
        ]
        return moved.joint_of(marginals)

    def problem(self, name: str) -> Problem:
        function = self.model.functions[name]
        parameters = tuple(self.values[node] for node in function.parameters.values())
        precision = _FINE_PRECISION if self.model.survived else DEFAULT_PRECISION
        return Problem(
            self.joint.subset(self.model.used[name]), function, parameters, self.batch.size, self.batch.step, precision
        )
