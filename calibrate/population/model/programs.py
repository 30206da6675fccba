"""A group's formulas as programs that run on arrays, with the design rules put in."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...expressions.graph import ADD, DIVIDE, MULTIPLY, NEGATE, SUBTRACT, Node, isolate, leaf, ordered, substitute
from ...expressions.operations import ceil, floor, lesser, maximum, minimum, where
from ...expressions.program import Program
from . import regimes
from .calendar import Calendar
from .evaluator import DEFAULTS, Evaluator
from .formulas import Formulas
from .function import Function
from .policy import results_in
from .variables import switch_of

SYSTEM = " system"  # the least of all limit states; no user's name can start with a space
SURVIVAL = " survival"  # the least of all that was survived


def given_survival(name: str) -> str:
    """The name of the function that is negative where a limit state fails although all was survived."""
    return f" {name} and survival"


def simulated(name: str) -> str:
    """The name of a function as it was written, with its pulses drawn one by one."""
    return f" {name} simulated"


def critical(limit_state: str, load: str) -> tuple[str, str]:
    """The names of the functions that `Lifetimes.critical` gives."""
    return f" {limit_state} by {load} shifted", f" {limit_state} by {load} stretched"


def model_of(formulas: Formulas, *released: str) -> Model:
    """The rules of the `released` design entries are set aside, and their values become inputs.

    A factor with `per` that is released becomes one input, with a value for each component.
    """
    key = frozenset(released)
    if key not in formulas.models:
        formulas.models[key] = Model(formulas, released=key)
    return formulas.models[key]


class Model:
    """Programs for all that is deterministic: first what no factor moves, then the rest with its derivatives."""

    def __init__(
        self, formulas: Formulas, quantities: Mapping[str, Node] | None = None, released: Collection[str] = ()
    ) -> None:
        """Of the limit states or, if given, of other `quantities`, which then all take the same variables."""
        self.formulas, self.definition = formulas, formulas.namespace.definition
        leaves_of = self.definition.leaves
        self._designs = {leaves_of[name]: leaf(f"own:{name}") for name in released if name in leaves_of}
        for name, rule in formulas.rules.items():
            if name not in released:
                self._designs[leaf(f"design:{name}")] = self.resolve(rule)
        self.design = {name: self.resolve(leaf(f"design:{name}")) for name in self.definition.design}
        self.variables = {
            name: dict(zip(nodes, substitute(list(nodes.values()), self._designs)))
            for name, nodes in formulas.variables.items()
        }
        self.nominals = {name: self.resolve(node) for name, node in formulas.nominals.items()}
        self.correlations = {pair: self.resolve(node) for pair, node in formulas.correlations.items()}
        self.shown = {name: self.resolve(node) for name, node in formulas.shown.items()}
        self.periods = list(map(self.resolve, formulas.periods))
        #: The cost, constraints and means: each as a function of the results that it names.
        self.policy = {
            key: (Function.of(self.resolve(node), results_in(node)), results_in(node))
            for key, node in (formulas.policy | formulas.namespace.means).items()
        }
        self.limit_states, self.survived = (
            ([], []) if quantities else (list(formulas.limit_states), list(formulas.survived))
        )
        #: The functions whose signs choose the regime, and by limit state or survival and regime, the event there.
        self.switches: list[str] = []
        self.regimes: list[regimes.Regime] = [()]
        self.branches: dict[tuple[str, regimes.Regime], str] = {}
        #: For events that share pulses, the one function that is their union.
        self.unions: dict[tuple[str, ...], tuple[str]] = {}
        self.lifetimes = None if quantities else formulas.lifetimes
        functions = quantities or self._for_form() | self._for_sampling() | self._for_time()
        everything = frozenset[str]().union(*(node.leaves for node in functions.values()))
        self.used = {
            name: self._used(everything) if quantities else self._in_formula_order(node)
            for name, node in functions.items()
        }
        self.functions = {
            name: Function.of(self.resolve(node), [f"x:{formulas.names[i]}" for i in self.used[name]])
            for name, node in functions.items()
        }
        self.random_part = [node for nodes in self.variables.values() for node in nodes.values()]
        self.random_part += self.correlations.values()
        every = [*self.functions.values(), *(function for function, _ in self.policy.values())]
        self.parameters = [node for function in every for node in function.parameters.values()]
        outputs = [*self.design.values(), *self.random_part, *self.nominals.values(), *self.parameters]
        self.calendar = Calendar(self.lifetimes, self.resolve) if self.lifetimes else None
        outputs += self.calendar.nodes if self.calendar else []
        self.outputs = list(dict.fromkeys([*outputs, *self.shown.values(), *self.periods]))
        leaves = sorted(frozenset[str]().union(*(node.leaves for node in self.outputs)))
        self.moving = [name for name in leaves if name.startswith(("factor:", "design:", "own:")) or name in DEFAULTS]
        self.still = [name for name in leaves if name not in self.moving]
        self.fixed_distributions = all(node.leaves.isdisjoint(self.moving) for node in self.random_part)
        bodies, self.hoisted = isolate(self.outputs, set(self.moving))
        self.still_program = Program(self.still, list(self.hoisted.values()))
        self.evaluate = Evaluator(dict(zip(self.outputs, bodies)), list(self.hoisted), self.moving)
        #: What `sizes_of` has found.
        self.sizes: dict[Hashable, Any] = {}

    def _for_form(self) -> dict[str, Node]:
        """The events that FORM solves, named after the limit state or survival that they belong to."""
        formulas = self.formulas
        outputs = formulas.limit_states | formulas.survived
        correlated = {f"x:{formulas.names[i]}" for pair in formulas.correlations for i in pair}
        switches = regimes.find_switches(list(outputs.values()), formulas.namespace.random, correlated)
        self.switches, self.regimes = [f" switch {i}" for i in range(len(switches))], regimes.all_regimes(switches)
        functions = outputs | dict(zip(self.switches, map(regimes.margin_of, switches)))
        for name, node in outputs.items():
            events = {node: name}
            for i, regime in enumerate(self.regimes):
                branch = regimes.in_regime(node, switches, regime)
                self.branches[name, regime] = events.setdefault(branch, f"{name}\0{i}")
                functions[events[branch]] = branch
        for whole, names in ((SYSTEM, self.limit_states), (SURVIVAL, self.survived)):
            if self.lifetimes and self.lifetimes.share_loads(names):
                union = self._union(names)
                for i, regime in enumerate(self.regimes):
                    functions[f"{whole}\0{i}"] = regimes.in_regime(union, switches, regime)
                    self.unions[tuple(dict.fromkeys(self.branches[n, regime] for n in names))] = (f"{whole}\0{i}",)
        return functions

    def _union(self, names: Sequence[str]) -> Node:
        if self.lifetimes and self.lifetimes.share_loads(names):
            return self.lifetimes.union(names)
        nodes = self.formulas.limit_states | self.formulas.survived
        return reduce(minimum if names[0] in self.survived else lesser, (nodes[name] for name in names))

    def _for_sampling(self) -> dict[str, Node]:
        return self._combined(self.formulas.limit_states, self._union)

    def _combined(self, modes: Mapping[str, Node], union: Callable[[Sequence[str]], Node]) -> dict[str, Node]:
        """The system, what was survived, and each failure in spite of that."""
        functions = {SYSTEM: union(list(modes))} if len(modes) > 1 else {}
        if self.survived:
            survival = union(self.survived)
            functions |= {given_survival(n): maximum(node, -survival) for n, node in {**modes, **functions}.items()}
            functions[SURVIVAL] = survival
        return functions

    def _for_time(self) -> dict[str, Node]:
        if (lifetimes := self.lifetimes) is None:
            return {}
        written = self.formulas.written
        modes = {name: written[name] for name in self.limit_states}
        plain = modes | self._combined(modes, lambda names: reduce(lesser, (written[name] for name in names)))
        functions = {simulated(name): lifetimes.simulated(node) for name, node in plain.items()}
        for name in self.limit_states:
            for load in lifetimes.loads_in(lifetimes.events[name].watches):
                functions.update(zip(critical(name, load), lifetimes.critical(name, load)))
        return functions

    @property
    def is_compound(self) -> bool:
        return bool(self.switches or self.survived)

    @property
    def may_be_certain(self) -> bool:
        """Some of its events may have no design point, while the component has a β all the same."""
        return self.is_compound or len(self.limit_states) > 1

    def events_of(self, limit_states: Sequence[str]) -> list[str]:
        if not self.is_compound:
            return list(limit_states)
        names = [*limit_states, *self.survived]
        return [
            *dict.fromkeys(self.branches[name, regime] for name in names for regime in self.regimes),
            *self.switches,
        ]

    def describe(self, function: str) -> str:
        name = function.partition("\0")[0]
        if name in self.limit_states:
            return f"limit state '{name}'"
        return "series system" if name == SYSTEM else "a random condition" if name in self.switches else name.strip()

    def occasional(self, function: str) -> list[str]:
        """The variables with `occurs` that a function depends on."""
        used = {self.formulas.names[i] for i in self.used[function]}
        return [name for name in self.formulas.names if switch_of(name) in used]

    def resolve(self, node: Node) -> Node:
        """The node with the design rules put in."""
        return substitute([node], self._designs)[0]

    def _used(self, leaves: frozenset[str]) -> list[int]:
        """The variables in a formula and all that are correlated with them."""
        used = {i for i, name in enumerate(self.formulas.names) if f"x:{name}" in leaves} or {0}
        for _ in self.correlations:
            used.update(i for pair in self.correlations if used.intersection(pair) for i in pair)
        return sorted(used)

    def _in_formula_order(self, node: Node) -> list[int]:
        """By family, then by first appearance. Formulas of one shape then differ only in their numbers."""
        formulas, places = self.formulas, {part.name: i for i, part in enumerate(ordered([node]))}
        given = self.definition.variables
        return sorted(
            self._used(node.leaves),
            key=lambda i: (given[formulas.names[i]].dist, places.get(f"x:{formulas.names[i]}", -1)),
        )

    def inputs_of(self, limit_states: Sequence[str]) -> list[Node]:
        """The deterministic values on which the β of some limit states depends."""
        events = self.events_of(limit_states)
        used = {self.formulas.names[i] for event in events for i in self.used[event]}
        nodes = [node for event in events for node in self.functions[event].parameters.values()]
        nodes += [node for name, parameters in self.variables.items() if name in used for node in parameters.values()]
        return list(
            dict.fromkeys([*nodes, *self.correlations.values(), *(self.calendar.nodes if self.calendar else ())])
        )

    @cached_property
    def analysed(self) -> list[Node]:
        """The deterministic values that some method reads."""
        nodes = [node for function in self.functions.values() for node in function.parameters.values()]
        return [*nodes, *self.random_part, *(self.calendar.nodes if self.calendar else ())]

    @cached_property
    def has_kinks(self) -> bool:
        """In the random variables, so that FORM's β may jump from one design point to another."""
        return any(self.functions[event].kinked for event in self.events_of(self.limit_states))

    @cached_property
    def opaque(self) -> bool:
        nodes = ordered([*self.outputs, *(function.body for function in self.functions.values())])
        return any(node.op and node.op.opaque for node in nodes)

    def in_steps(self, factors: set[str]) -> set[str]:
        """The factors that reach β through `floor` or `ceil`, which hide their slope."""
        nodes = ordered([*self.parameters, *self.random_part], through=factors)
        return {name for node in nodes if node.op in (floor, ceil) for name in node.leaves & factors}

    def is_plain(self, factors: set[str], value: Callable[[Node], Any]) -> bool:
        """Whether the factors enter only through sums, products and quotients, each at most once in a product.

        A `where` on constants and columns is no kink. `value` tells which of its sides are ever taken.
        """
        pending, seen = [*self.parameters, *self.random_part], set[Node]()
        while pending:
            if (node := pending.pop()) in seen or node.leaves.isdisjoint(factors):
                continue
            seen.add(node)
            if node.op is where and node.args[0].leaves.isdisjoint(self.moving):
                taken = value(node.args[0]) != 0
                pending += [node.args[1]] * bool(np.any(taken)) + [node.args[2]] * (not np.all(taken))
                continue
            squared = node.op in (MULTIPLY, DIVIDE) and node.args[0].leaves & node.args[1].leaves & factors
            if squared or node.op not in (None, ADD, SUBTRACT, NEGATE, MULTIPLY, DIVIDE):
                return False
            pending += node.args
        return not any(self.functions[name].kinked for name in self.limit_states) and not self.survived
