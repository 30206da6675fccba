"""A group's formulas as programs that run on arrays, with the design rules put in.

The work is divided by how often it must be done:

1. What no factor moves is computed once for each batch, by `Model.still_program`.
2. The other deterministic values are computed once for each set of factors, by `Model.evaluate`.
3. The functions of the random variables are computed at every point that a method tries, by `Model.functions`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...expressions.graph import ADD, DIVIDE, MULTIPLY, NEGATE, SUBTRACT, Node, isolate, leaf, ordered, substitute
from ...expressions.operations import ceil, floor, where
from ...expressions.program import Program
from .calendar import Calendar
from .evaluator import DEFAULTS, Evaluator
from .events import SYSTEM, Events, limit_state_events, without_regime
from .formulas import Formulas
from .function import Function
from .policy import results_in
from .variables import switch_of

#: The kinds of leaf whose values may change from one analysis to the next.
_MOVING_KINDS = ("factor:", "design:", "own:")


def model_of(formulas: Formulas, *released: str) -> Model:
    """Return the model of a group's limit states. It is compiled once for each set of `released` names.

    The rule of a released design entry is set aside, and its value becomes an input. A released factor with `per`
    becomes one input, with a value for each component.
    """
    key = frozenset(released)
    if key not in formulas.models:
        formulas.models[key] = Model(formulas, released=key)
    return formulas.models[key]


class Model:
    """The compiled programs of one group, and what can be read from the structure of its formulas."""

    def __init__(
        self, formulas: Formulas, quantities: Mapping[str, Node] | None = None, released: Collection[str] = ()
    ) -> None:
        """Compile the group's limit states or, if they are given, other `quantities` in their place.

        Such quantities all take the same variables. `released` is as for `model_of`.
        """
        self.formulas = formulas
        self.definition = formulas.namespace.definition
        self.lifetimes = None if quantities else formulas.lifetimes
        #: The answers of `sizes_of`, by what it was asked.
        self.sizes: dict[Hashable, Any] = {}

        self._chain_design_rules(released)
        self._resolve_deterministic_values()
        self._compile_policy()
        events = Events(quantities) if quantities else limit_state_events(formulas)
        self._compile_events(events, share_variables=bool(quantities))
        self.calendar = Calendar(self.lifetimes, self.resolve) if self.lifetimes else None
        self._list_outputs()
        self._compile_outputs()

    # The steps of compiling, in their order.

    def _chain_design_rules(self, released: Collection[str]) -> None:
        """Set what `resolve` puts in: the rule of each design value, and the one input of each released factor."""
        self._replacements: dict[Node, Node] = {}
        for name in released:
            if name in self.definition.leaves:
                self._replacements[self.definition.leaves[name]] = leaf(f"own:{name}")
        for name, rule in self.formulas.rules.items():  # each rule comes after those that it uses
            if name not in released:
                self._replacements[leaf(f"design:{name}")] = self.resolve(rule)

    def _resolve_deterministic_values(self) -> None:
        """Put the design rules into the design values, the distributions and the values that are reported."""
        formulas = self.formulas
        self.design = {name: self.resolve(leaf(f"design:{name}")) for name in self.definition.design}
        #: For each variable, the nodes from which its distribution is made, by key.
        self.variables = {
            name: dict(zip(nodes, substitute(list(nodes.values()), self._replacements)))
            for name, nodes in formulas.variables.items()
        }
        self.nominals = {name: self.resolve(node) for name, node in formulas.nominals.items()}
        self.correlations = {pair: self.resolve(node) for pair, node in formulas.correlations.items()}
        self.shown = {name: self.resolve(node) for name, node in formulas.shown.items()}
        self.periods = [self.resolve(node) for node in formulas.periods]

    def _compile_policy(self) -> None:
        """Compile the cost, the constraints and the means, each as a function of the results that it names."""
        #: By key: the function, and the leaves of the results that it takes.
        self.policy: dict[str, tuple[Function, list[str]]] = {}
        for key, node in (self.formulas.policy | self.formulas.namespace.means).items():
            result_leaves = results_in(node)
            self.policy[key] = Function.of(self.resolve(node), result_leaves), result_leaves

    def _compile_events(self, events: Events, *, share_variables: bool) -> None:
        """Compile each function of the random variables. With `share_variables`, they all take the same ones."""
        # `Events` says what these hold.
        self.limit_states = events.limit_states
        self.survived = events.survived
        self.switches = events.switches
        self.regimes = events.regimes
        self.branches = events.branches
        self.unions = events.unions

        #: For each function, the indices of the variables that it takes, in the order in which it takes them.
        self.used: dict[str, list[int]] = {}
        self.functions: dict[str, Function] = {}
        all_leaves = _leaves_of(events.functions.values())
        for name, node in events.functions.items():
            self.used[name] = self._variables_among(all_leaves) if share_variables else self._in_formula_order(node)
            variables = [f"x:{self.formulas.names[i]}" for i in self.used[name]]
            self.functions[name] = Function.of(self.resolve(node), variables)

    def _list_outputs(self) -> None:
        """List every deterministic value that an analysis needs."""
        #: The values from which the joint distribution is made.
        self.random_part = [node for nodes in self.variables.values() for node in nodes.values()]
        self.random_part += self.correlations.values()

        #: The deterministic parts of the functions, and of the cost and the constraints.
        self.parameters = _parameters_of(self.functions.values())
        self.parameters += _parameters_of(function for function, _ in self.policy.values())

        outputs = [
            *self.design.values(),
            *self.random_part,
            *self.nominals.values(),
            *self.parameters,
            *self._calendar_nodes,
            *self.shown.values(),
            *self.periods,
        ]
        self.outputs = list(dict.fromkeys(outputs))

    def _compile_outputs(self) -> None:
        """Compile the outputs as two programs: one for what no factor moves, and one for the rest."""
        leaves = sorted(_leaves_of(self.outputs))
        #: The leaves that each analysis gives, and those that are the batch's own constants and columns.
        self.moving = [name for name in leaves if name.startswith(_MOVING_KINDS) or name in DEFAULTS]
        self.still = [name for name in leaves if name not in self.moving]
        self.fixed_distributions = all(node.leaves.isdisjoint(self.moving) for node in self.random_part)

        # The parts without a moving leaf are hoisted out of the outputs, and new leaves stand for them in the bodies.
        bodies, self.hoisted = isolate(self.outputs, set(self.moving))
        self.still_program = Program(self.still, list(self.hoisted.values()))
        self.evaluate = Evaluator(dict(zip(self.outputs, bodies)), list(self.hoisted), self.moving)

    def resolve(self, node: Node) -> Node:
        """Return the node with the design rules put in."""
        return substitute([node], self._replacements)[0]

    def _variables_among(self, leaves: frozenset[str]) -> list[int]:
        """Return the indices of the variables among these leaves, and of all that are correlated with them."""
        used = {i for i, name in enumerate(self.formulas.names) if f"x:{name}" in leaves}
        if not used:  # a reliability problem needs at least one variable
            used = {0}
        for _ in self.correlations:  # each pass follows a chain of correlations at least one link further
            for pair in self.correlations:
                if used.intersection(pair):
                    used.update(pair)
        return sorted(used)

    def _in_formula_order(self, node: Node) -> list[int]:
        """Return the indices of the variables that a formula takes, by family and then by first appearance.

        Formulas of one shape then differ only in their numbers, and can be solved together.
        """
        positions = {part.name: position for position, part in enumerate(ordered([node]))}

        def family_and_position(index: int) -> tuple[str, int]:
            name = self.formulas.names[index]
            return self.definition.variables[name].dist, positions.get(f"x:{name}", -1)

        return sorted(self._variables_among(node.leaves), key=family_and_position)

    @property
    def _calendar_nodes(self) -> list[Node]:
        return self.calendar.nodes if self.calendar else []

    # The events, and what they depend on.

    @property
    def is_compound(self) -> bool:
        """Whether a limit state's β comes from several events, because of regimes or of something survived."""
        return bool(self.switches or self.survived)

    @property
    def may_be_certain(self) -> bool:
        """Whether some event may have no design point, while the component has a β all the same."""
        return self.is_compound or len(self.limit_states) > 1

    def events_of(self, limit_states: Sequence[str]) -> list[str]:
        """Return the names of the events that FORM must solve for these limit states."""
        if not self.is_compound:
            return list(limit_states)
        names = [*limit_states, *self.survived]
        branches = dict.fromkeys(self.branches[name, regime] for name in names for regime in self.regimes)
        return [*branches, *self.switches]

    def describe(self, function: str) -> str:
        """Return the words that name a function in a message."""
        name = without_regime(function)
        if name in self.limit_states:
            return f"limit state '{name}'"
        if name == SYSTEM:
            return "series system"
        if name in self.switches:
            return "a random condition"
        return name.strip()

    def occasional(self, function: str) -> list[str]:
        """Return the names of the variables with `occurs` that a function depends on."""
        used = {self.formulas.names[i] for i in self.used[function]}
        return [name for name in self.formulas.names if switch_of(name) in used]

    def inputs_of(self, limit_states: Sequence[str]) -> list[Node]:
        """Return the deterministic values on which the β of these limit states depends."""
        events = self.events_of(limit_states)
        used = {self.formulas.names[i] for event in events for i in self.used[event]}
        nodes = _parameters_of(self.functions[event] for event in events)
        for name, distribution_nodes in self.variables.items():
            if name in used:
                nodes += distribution_nodes.values()
        nodes += self.correlations.values()
        nodes += self._calendar_nodes
        return list(dict.fromkeys(nodes))

    @cached_property
    def analysed(self) -> list[Node]:
        """The deterministic values that some reliability method reads."""
        return [*_parameters_of(self.functions.values()), *self.random_part, *self._calendar_nodes]

    # How smooth the formulas are.

    @cached_property
    def has_kinks(self) -> bool:
        """Whether some event has a kink in the random variables, so that FORM's β may jump between design points."""
        return any(self.functions[event].kinked for event in self.events_of(self.limit_states))

    @cached_property
    def opaque(self) -> bool:
        """Whether any formula calls something whose derivatives are not known, such as a Python model."""
        bodies = [function.body for function in self.functions.values()]
        return any(node.op and node.op.opaque for node in ordered([*self.outputs, *bodies]))

    def in_steps(self, factors: set[str]) -> set[str]:
        """Return those of the factors that reach β through `floor` or `ceil`, which hide their slope."""
        nodes = ordered([*self.parameters, *self.random_part], through=factors)
        return {name for node in nodes if node.op in (floor, ceil) for name in node.leaves & factors}

    def is_plain(self, factors: set[str], value: Callable[[Node], Any]) -> bool:
        """Return whether β is a simple function of the factors.

        The factors must enter only through sums, products and quotients, each at most once in a product. No limit state
        may have a kink, and nothing may have been survived. A `where` on constants and columns is no kink: `value`
        gives its condition for every component, and only the sides that are ever taken count.
        """
        pending = [*self.parameters, *self.random_part]
        seen: set[Node] = set()
        while pending:
            node = pending.pop()
            if node in seen or node.leaves.isdisjoint(factors):
                continue
            seen.add(node)
            if node.op is where and node.args[0].leaves.isdisjoint(self.moving):
                pending += _sides_taken(node, value)
            elif _is_plain_step(node, factors):
                pending += node.args
            else:
                return False
        has_kink = any(self.functions[name].kinked for name in self.limit_states)
        return not has_kink and not self.survived


def _leaves_of(nodes: Iterable[Node]) -> frozenset[str]:
    return frozenset[str]().union(*(node.leaves for node in nodes))


def _parameters_of(functions: Iterable[Function]) -> list[Node]:
    return [node for function in functions for node in function.parameters.values()]


def _sides_taken(choice: Node, value: Callable[[Node], Any]) -> list[Node]:
    """Return the sides of a `where` that some component takes. `value` evaluates its condition."""
    condition, if_true, if_false = choice.args
    holds = value(condition) != 0
    sides = []
    if np.any(holds):
        sides.append(if_true)
    if not np.all(holds):
        sides.append(if_false)
    return sides


def _is_plain_step(node: Node, factors: set[str]) -> bool:
    """Return whether a node is a leaf, a sum, a difference, or a product or quotient with no factor on both sides."""
    if node.op in (MULTIPLY, DIVIDE):
        left, right = node.args
        return not (left.leaves & right.leaves & factors)
    return node.op in (None, ADD, SUBTRACT, NEGATE)
