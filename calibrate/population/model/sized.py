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
    """Apply the design rules to a batch, with derivatives with respect to the leaves `wrt`.

    `factors` is keyed by leaf name, and holds any released design values too. The model's own evaluator is used, unless
    one of its `Sizes` is given. If `checked`, a design or a distribution that is not valid raises an error.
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
    """A batch whose components have been designed: the value of every deterministic node, and its derivatives."""

    batch: Batch
    model: Model
    evaluate: Evaluator
    inputs: Mapping[str, Any]
    #: The inputs that there is a tangent for.
    wrt: tuple[str, ...]
    values: dict[Node, Any]  # by node: a number, or an array over the components
    tangents: list[dict[Node, Any]]  # for each of `wrt`: the derivatives that are not zero

    def take(self, rows: Array | slice, batch: Batch) -> Sized:
        """Return the same for the components `rows`, which make up `batch`."""

        def picked(values: Mapping[Any, Any]) -> dict[Any, Any]:
            return {key: pick(value, rows) for key, value in values.items()}

        tangents = list(map(picked, self.tangents))
        part = replace(self, batch=batch, inputs=picked(self.inputs), values=picked(self.values), tangents=tangents)
        part.joint = self.joint.take(rows)
        return part

    def full(self, node: Node) -> Array:
        """Return a node's value as an array with an entry for each component."""
        value = self.values[node]
        return for_each(value, self.batch.size)

    @property
    def design(self) -> dict[str, Array]:
        """The value of each design variable, for every component."""
        return {name: self.full(node) for name, node in self.model.design.items()}

    def slopes(self, node: Node) -> Array:
        """Return a deterministic value's derivatives, as (factors, components)."""
        slopes = np.zeros((len(self.tangents), self.batch.size))
        for row, tangent in zip(slopes, self.tangents):
            row[:] = tangent.get(node, 0.0)
        return slopes

    def check(self) -> None:
        """Raise an error if anything is not valid.

        The first cause is blamed: a variable that no design value affects, then a design rule, then the rest.
        """
        self.check_design()
        self.joint  # noqa: B018 (building it checks the parameters)
        self.check_calendar()

    def check_design(self) -> None:
        """Raise an error if some component cannot be designed."""
        for name in self.model.formulas.rules:
            undefined = ~np.isfinite(self.values.get(self.model.design[name], 0))  # given sizes need no design rule
            if undefined.any():
                for variable in self.independent():
                    self.marginal(variable)
                raise SolveError(self._why_undesignable(name, int(undefined.argmax())))

    def check_calendar(self) -> None:
        """Raise an error for the first mistake in the load histories."""
        for key, row, message in self.model.calendar.faults(self.values) if self.model.calendar else ():
            raise InputError(key + ("" if row is None else f" for {self.batch.describe(row)}") + f": {message}")

    def independent(self) -> list[str]:
        """Return the names of the variables that no design value affects."""
        return [
            name
            for name, nodes in self.model.formulas.variables.items()
            if not any(leaf.startswith("design:") for node in nodes.values() for leaf in node.leaves)
        ]

    def _why_undesignable(self, name: str, row: int) -> str:
        """Return the message that says why a design rule gives no value for a component."""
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
        """Return the values from which a variable's distribution is made, by key."""
        return {key: self.values[node] for key, node in self.model.variables[name].items()}

    def marginal(self, name: str, changes: Mapping[str, Any] | None = None) -> Marginal:
        """Return a variable's distribution, with any `changes` made to its parameters."""
        definition = self.model.definition
        try:
            return marginal_from(definition.variables[name].dist, self.parameters_of(name) | dict(changes or {}))
        except DistributionError as error:
            key = self.batch.group_of(error.row or 0).definition.key("variables", name)
            raise self._located_error(key, error) from None

    def _located_error(self, key: str, error: DistributionError) -> InputError:
        """Return a distribution's error as an input error that names the key and the component."""
        place = "" if error.row is None else f" for {self.batch.describe(error.row)}"
        return InputError(f"{key}{place}: {error}")

    @cached_property
    def joint(self) -> Joint:
        """The joint distribution of all the variables. The batch keeps it if no factor moves it."""
        if self.model in self.batch.joints:
            return self.batch.joints[self.model]
        joint = self.joint_of([self.marginal(name) for name in self.model.formulas.names])
        if self.model.fixed_distributions:
            self.batch.joints[self.model] = joint
        return joint

    @cached_property
    def neighbours(self) -> dict[str, tuple[Joint, Joint, Any]]:
        """A cache, by input, of the joint distribution a step up, that a step down, and the width between them.

        The slopes of all the limit states share it.
        """
        return {}

    def joint_of(self, marginals: Sequence[Marginal]) -> Joint:
        """Return the joint distribution of these marginals, under the batch's correlations."""
        pairs = {pair: self.values[node] for pair, node in self.model.correlations.items()}
        try:
            return make_joint(self.model.formulas.names, marginals, pairs)
        except DistributionError as error:
            raise self._located_error("correlation", error) from None

    def nudged(self, tangent: Mapping[Node, Any], step: Any) -> Joint:
        """Return the joint distribution a small step along a tangent."""
        moved = replace(
            self, values=self.values | {node: self.values[node] + step * slope for node, slope in tangent.items()}
        )
        marginals = [
            moved.marginal(name) if any(node in tangent for node in nodes.values()) else marginal
            for (name, nodes), marginal in zip(self.model.variables.items(), self.joint.marginals)
        ]
        return moved.joint_of(marginals)

    def problem(self, name: str) -> Problem:
        """Return the reliability problem of the model's function with this name, for every component."""
        function = self.model.functions[name]
        parameters = tuple(self.values[node] for node in function.parameters.values())
        precision = _FINE_PRECISION if self.model.survived else DEFAULT_PRECISION
        return Problem(
            self.joint.subset(self.model.used[name]), function, parameters, self.batch.size, self.batch.step, precision
        )
