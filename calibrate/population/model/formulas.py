"""A group's formulas as nodes, built once for every run of a study."""

import graphlib
from collections.abc import Sequence
from typing import Any

from ...errors import _suggest
from ...expressions import implicit
from ...expressions.build import margins
from ...expressions.graph import ExpressionError, Node, leaf, substitute
from .lifetimes import Lifetimes
from .namespace import BROKEN, Namespace
from .policy import COST
from .time import DRIFT, at_time_zero, has_lowest
from .variables import Horizon


class Formulas:
    """All the formulas of a group, as graphs of nodes in which the design values are still leaves.

    Mistakes are not raised, but collected in the namespace's `errors`.
    """

    def __init__(self, namespace: Namespace) -> None:
        self.namespace = namespace
        definition = namespace.definition
        self.names = list(definition.variables)
        drifting = {name: namespace.distribution(name).nodes() for name in self.names}
        self.variables = {
            name: {key: at_time_zero(node) for key, node in keys.items()} for name, keys in drifting.items()
        }
        self.nominals = {name: namespace.lookup(f"{name}.nominal") for name in self.names}
        self.limit_states = {
            name: namespace.formula(definition.key("limit_states", name), source, random=True)
            for name, source in definition.limit_states.items()
        }
        self.survived = {
            f" survived.{name}": namespace.formula(definition.key("survived", name), source, random=True)
            for name, source in definition.survived.items()
        }
        #: The limit states and what was survived, as they were written.
        self.written = self.limit_states | self.survived
        self._refuse_drift(
            [name for name, keys in drifting.items() if any(DRIFT.name in node.leaves for node in keys.values())]
        )
        self.lifetimes = None
        if any(map(has_lowest, self.written.values())):
            self.lifetimes = Lifetimes(namespace, self.limit_states, self.survived)
            self.limit_states = {name: self.lifetimes.union([name]) for name in self.limit_states}
            self.survived = {name: self.lifetimes.union([name]) for name in self.survived}
        self.correlations = self._correlations()
        self.rules = self._in_order_of_need(
            {name: self._rule(name, source) for name, source in definition.design.items()}
        )
        #: By key: the cost, and the margins of constraints that hold for each component.
        self.policy: dict[str, Node] = {}
        if definition.cost is not None:
            self.policy[COST] = namespace.formula(COST, definition.cost, records=True)
        self.shown = {name: namespace.formula(f"report.show: {name}", name) for name in definition.show}
        self.tabled = {i: namespace.formula(f"report.tables[{i}].value", text) for i, text in definition.tabled.items()}
        self.ends = {name: self._axis_ends(name) for name in definition.ends}
        self.weight = None if definition.weight is None else self._weight(definition.weight)
        #: The years that each β is for, or else those that each variable is stated for.
        stated = [
            self.variables[name]["period"]
            for name, variable in definition.variables.items()
            if variable.has_period and variable.horizon not in (Horizon.PAST, Horizon.PULSE)
        ]
        self.periods = stated if definition.period is None else [namespace.period()]
        #: The programs that have been compiled from these, by the design entries that they set aside.
        self.models: dict[frozenset[str], Any] = {}

    def checks(self, key: str, sources: Sequence[Any], *, random: bool = False) -> list[Node]:
        """Return the margins of a list of inequalities, which are not negative where they hold.

        A callable returns its margin itself.
        """
        all_margins = []
        for i, source in enumerate(sources):
            node = self.namespace.formula(f"{key}[{i}]", source, random=random, records=not random)
            try:
                parts = [(node, False)] if callable(source) or node is BROKEN else margins(node)
                if any(equality for _, equality in parts):
                    raise ExpressionError("a check is an inequality; write >= or <=")
                all_margins += [margin for margin, _ in parts]
            except ExpressionError as error:
                all_margins.append(self.namespace.complain(f"{key}[{i}]", str(error)))
        return all_margins

    def _refuse_drift(self, drifting: Sequence[str]) -> None:
        """Report each load whose keys use time, if it stands outside `lowest`."""
        for name in drifting:
            if any(f"x:{name}" in node.leaves for node in self.written.values()):
                message = (
                    f"its keys use time, so {name} has a value only inside lowest(…); put the margin inside lowest(…)"
                )
                self.namespace.complain(self.namespace.definition.key("variables", name), message)

    def _rule(self, name: str, source: Any) -> Node:
        """Return the node of a design rule: a formula, or the smallest value that satisfies some checks."""
        namespace, key = self.namespace, self.namespace.definition.key("design", name)
        if not isinstance(source, dict):
            return namespace.formula(key, source, records=True)
        checks = self.checks(f"{key}.satisfies", source["satisfies"])
        design_leaf, x = leaf(f"design:{name}"), implicit.unknown()
        low, high = (namespace.formula(f"{key}.between[{i}]", end) for i, end in enumerate(source["between"]))
        if any("broken" in node.leaves for node in [*checks, low, high]):
            return BROKEN
        if not any(design_leaf.name in check.leaves for check in checks):
            return namespace.complain(f"{key}.satisfies", f"no check involves {name}, so none can size it")
        if low.value is not None and high.value is not None and low.value > high.value:
            return namespace.complain(f"{key}.between", "give the lower end first")
        return implicit.smallest(substitute(checks, {design_leaf: x}), x, low, high)

    def _axis_ends(self, axis: str) -> list[Node]:
        """Return the two ends of an axis. They may use only constants, columns and earlier axes."""
        definition, nodes = self.namespace.definition, []
        later = {f"column:{name}" for name in list(definition.ends)[list(definition.ends).index(axis) :]}
        for part, source in zip(("from", "to"), definition.ends[axis]):
            nodes.append(node := self.namespace.formula(key := f"{definition.key('space', axis)}.{part}", source))
            if node.leaves & later or any(name.startswith(("factor:", "own:", "design:")) for name in node.leaves):
                self.namespace.complain(key, "an end may use constants, columns and earlier axes, and nothing else")
        return nodes

    def _weight(self, source: str) -> Node:
        """Return the formula that multiplies each component's weight."""
        node = self.namespace.formula(key := self.namespace.definition.key("space", "weight"), source)
        if any(name.startswith(("factor:", "own:", "design:")) for name in node.leaves):
            self.namespace.complain(key, "a weight may use constants and the space, but no factor or design value")
        return node

    def _in_order_of_need(self, rules: dict[str, Node]) -> dict[str, Node]:
        """Return the design rules in an order in which each comes after those that it uses. A cycle is reported."""
        needs = {name: [other for other in rules if f"design:{other}" in rule.leaves] for name, rule in rules.items()}
        try:
            return {name: rules[name] for name in graphlib.TopologicalSorter(needs).static_order()}
        except graphlib.CycleError as error:
            loop = error.args[1]
            message = f"circular definition ({' → '.join(loop)}); to solve for a value, use satisfies and between"
            return dict.fromkeys(
                rules, self.namespace.complain(self.namespace.definition.key("design", loop[0]), message)
            )

    def _correlations(self) -> dict[tuple[int, int], Node]:
        """Return the formula of each correlation coefficient, by the positions of its two variables."""
        pairs: dict[tuple[int, int], Node] = {}
        for key, a, b, rho in self.namespace.definition.correlations:
            node = self.namespace.formula(f"{key}.rho", rho)
            missing = [name for name in (a, b) if name not in self.names]
            for name in missing:
                if self.namespace.definition.unusable.get(name) != "":
                    self.namespace.complain(f"{key}.between", f"'{name}' is no variable. {_suggest(name, self.names)}")
            if not missing:
                pairs[self.names.index(a), self.names.index(b)] = node
        return pairs
