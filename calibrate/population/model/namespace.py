"""Gives every name in a group's formulas its meaning, and collects all the mistakes on the way."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from ...errors import InputError, _suggest
from ...expressions.build import Functions, build
from ...expressions.defined import Expansion, called_by
from ...expressions.external import PythonModel
from ...expressions.graph import ZERO, ExpressionError, Node, leaf, number, substitute
from ...expressions.labels import column_of_labels, labels_asked_for, left_over
from ...expressions.operations import Phi, where
from ...expressions.parser import Formula, parse, spelling
from ...history.model import INSTANT, Watch, pulse_leaf
from .callables import by_keyword, wanted_by
from .defined_functions import circle_text, read_functions
from .definition import Definition
from .distributions import Distribution
from .fractiles import fractile_node
from .policy import BETA, COST, MEAN, TODAY, result_leaf, today
from .time import DRIFT, TIME, at_time_zero, has_lowest, written_lowest
from .variables import WHICH_DRAW, Horizon, is_hidden, switch_of

#: Stands for an entry that has already been reported, so that it causes no further errors.
BROKEN = leaf("broken")
#: After the name of a fitted statistic, such as `Q.scale`: the value that the code knows, which no draw moves.
AS_FITTED = " as fitted"
_MOST_FAULTS = 8  # unknown names that one message lists


class _Unresolved(Exception):
    """Raised while a formula is built, if it uses names that must be resolved first."""

    def __init__(self, names: list[str]) -> None:
        self.names = names


class Namespace:
    """The names of one group, each with the node that it stands for.

    A mistake is added to `errors`, and its entry becomes `BROKEN`, so that one pass finds all the mistakes.
    """

    def __init__(self, definition: Definition, functions: Functions, step: float, errors: list[str]) -> None:
        self.definition, self.step, self.errors = definition, step, errors
        self._defined, broken = read_functions(definition, self.complain)
        other_functions: dict[str, Any] = {
            "fractile": self._fractile,
            "lowest": self._lowest,
            "nominal": self._nominal,
            "mean": self._mean,
            "today": today,
            **functions,
        }
        other_functions |= dict.fromkeys(broken, lambda *_: BROKEN)
        self.functions = Expansion(self._defined, self._operand, other_functions).functions
        self._at_nominal: set[str] = set()  # the nominal values that nominal(…) has put in
        self.models: list[PythonModel] = []
        self._spelt: dict[str, str] = {}  # table header → how the formulas spell it
        self.random = {f"x:{name}" for name in definition.variables}
        #: The names that each formula is written with, by its key.
        self.mentions: dict[str, list[str]] = {}
        #: The leaves that the distributions inside any `fractile()` depend on.
        self.in_fractiles: set[str] = set()
        self._fractiles: dict[str, Node] = {}  # the last that each formula holds, by its key
        self._built: dict[tuple[str, Any], Node] = {}
        self._may_use_results = {COST, *(definition.key("define", name) for name in definition.define)}
        #: What each `mean()` is taken of, by its leaf. That is named by its key and place, and so is one in all groups.
        self.means: dict[str, Node] = {}
        self._building: list[tuple[str, list[Node]]] = []
        self._as_fitted = {
            leaf(f"constant:{name}.{part}"): leaf(f"constant:{name}.{part}{AS_FITTED}")
            for name, variable in definition.variables.items()
            for part in variable.fitted
        }
        by_label = [name for name, variable in definition.variables.items() if "by" in variable.stated]
        self._as_fitted |= {leaf(f"constant:{name}{part}"): ZERO for name in by_label for part in WHICH_DRAW}

        # Names that are leaves are known at once. The others wait, each under its key, for the names that they use.
        self._known = definition.leaves | {name: leaf(f"design:{name}") for name in definition.design}
        self._waiting = {name: definition.key("define", name) for name in definition.define}
        for name, variable in definition.variables.items():
            key = definition.key("variables", name)
            if variable.is_occasional:
                self._waiting[name] = key
            else:
                self._known[name] = leaf(f"x:{name}")
            self._waiting.update({f"{name}.{part}": key for part in definition.attributes(name)})
        for name in list(self._waiting):
            self._resolve_name(name)
        for function in self._defined.values():  # also one that nothing calls
            if unknown := self._name_faults(function.free_names):
                self.complain(definition.key("define", function.key), unknown)

    def formula(self, key: str, source: Any, *, random: bool = False, records: bool = False) -> Node:
        """Return the node of a number, a formula or a callable, which stands under `key` in the study.

        Only with `random` may it use random variables. With `records`, a callable gets X as (nominal, mean, sd).
        """
        node = self._following_draws(key, source, random=random, records=records)
        if TIME.name in node.leaves:
            advice = "put the whole margin inside lowest(…)" if random else "write the year that is meant"
            return self.complain(key, f"time has a value only inside lowest(…) and in the keys of a load; {advice}")
        return at_time_zero(self.as_fitted(node))

    def constraint(self, key: str, formula: Formula, named: Mapping[str, Node]) -> Node:
        """Return the node of a constraint. It may use what a cost may, and the `named` members of factors."""
        self._may_use_results.add(key)
        try:
            return self.formula(key, self._build_parsed(key, formula, named))
        except ExpressionError as error:
            return self.complain(key, str(error))

    def as_fitted(self, node: Node) -> Node:
        """Return the node with the fitted statistics that the code knows, in place of those that a draw moves.

        What the code fixes does not move when a fit is drawn. The random variables themselves still do.
        """
        if not self._as_fitted:
            return node
        # A variable with `occurs` is a formula, which holds its chance of acting.
        variables = [self._known[name] for name in self.definition.variables if name in self._known]
        return substitute([node], self._as_fitted | {variable: variable for variable in variables})[0]

    def _following_draws(self, key: str, source: Any, *, random: bool = False, records: bool = False) -> Node:
        """Return the node of a formula whose fitted statistics move with a draw.

        This is for a part of a distribution, or for a definition that may become one.
        """
        place = key, source if isinstance(source, str | float | Node) else id(source)
        if place not in self._built:
            try:
                node = self._node(key, source, records)
                self._check_use(key, node, random)
            except ExpressionError as error:
                node = self.complain(key, str(error))
            self._built[place] = node
        return self._built[place]

    def _check_use(self, key: str, node: Node, random: bool) -> None:
        """Raise `ExpressionError` if a formula uses something that is not allowed under its key."""
        columns, texts = left_over(node)
        if columns:
            raise ExpressionError(self.definition.unusable[columns[0]])
        if texts:
            raise ExpressionError(f"'{texts[0]}' is a label, not a number; compare it, as in load == '{texts[0]}'")
        for kind, what in ((BETA, "pf and beta"), (TODAY, "today(…)"), (MEAN, "mean(…)")):
            if key not in self._may_use_results and any(name.startswith(kind) for name in node.leaves):
                raise ExpressionError(f"only calibration.cost and calibration.constraints may use {what}")
        if not random and has_lowest(node):
            raise ExpressionError("lowest(…) belongs in a limit state or in [survived]")
        if not random and (used := sorted(name[2:] for name in node.leaves & self.random)):
            raise ExpressionError(
                f"this must be deterministic but uses the random variable {used[0]}; "
                f"write {used[0]}.nominal or {used[0]}.mean"
            )

    def used(self) -> frozenset[str]:
        """Return the names of all the leaves in the formulas that have been built."""
        return frozenset[str]().union(*(node.leaves for node in [*self._built.values(), *self.means.values()]))

    def is_mentioned(self, name: str) -> bool:
        """Return whether any formula uses this name, directly or through `nominal(…)`."""
        return name in self._at_nominal or any(name in names for names in self.mentions.values())

    @cached_property
    def labels_compared(self) -> dict[tuple[str, str], str]:
        """For each pair of a column and a label, the first key whose formula compares the two."""
        columns, built = set(self.definition.labels), reversed(self._built.items())
        return {pair: key for (key, _), node in built for pair in labels_asked_for(node, columns)} if columns else {}

    @cached_property
    def only_sizing(self) -> list[str]:
        """The variables that a design rule refers to, and no limit state does."""
        definition = self.definition
        sizing, failing = (
            self._reached([definition.key(section, name) for name in getattr(definition, section)])
            for section in ("design", "limit_states")
        )
        failing |= {variable.companion_of or "" for name, variable in definition.variables.items() if name in failing}
        return [name for name in definition.variables if name in sizing - failing]

    @cached_property
    def characteristic_values(self) -> dict[str, Node]:
        """The nominal values and fractiles that the design rules use, by the names under which they are shown.

        Where a definition chooses between such values, it stands for them. A limit state counts too, since it may hold
        the rule, or scale a load by its nominal value.
        """
        definition = self.definition
        rules = [
            definition.key(part, name) for part in ("design", "limit_states") for name in getattr(definition, part)
        ]
        reached = self._reached(list(rules))
        defined = {definition.key("define", name): name for name in definition.define if name in reached}
        keys = [key for key in self.mentions if key in defined or key.startswith(tuple(rules))]
        written = [*(name for key in keys for name in self.mentions[key]), *sorted(self._at_nominal)]
        values = {name: self._known[name] for name in written if name.endswith(".nominal") and name in self._known}
        for key in filter(self._fractiles.__contains__, keys):
            is_whole = key in defined and self._known[defined[key]] is self._fractiles[key]
            values[defined[key] if is_whole else f"fractile(…) in {key}"] = self._fractiles[key]
        for name in defined.values():
            choice = self._known[name]
            if choice.op is where and all(leaf.startswith(("constant:", "column:")) for leaf in choice.leaves):
                chosen = [other for other, node in values.items() if node in choice.args[1:]]
                values = {key: node for key, node in values.items() if key not in chosen}
                values |= {name: choice} if chosen else {}
        return values

    def statistics(self, other_keys: Collection[str]) -> set[str]:
        """Return the leaves that are statistics: those in the variables' keys, apart from `other_keys`.

        A leaf that is only a part of a mean, as a load ratio is, does not count.
        """
        leaves = set[str]()
        for name, variable in self.definition.variables.items():
            for part in variable.inputs.keys() - other_keys:
                node = self._following_draws(f"{self.definition.key('variables', name)}.{part}", variable.inputs[part])
                leaves |= node.leaves if part != "mean" or node.op is None else set()
        return leaves

    @property
    def mentioned(self) -> set[str]:
        """The names that any formula refers to, whole or by an attribute."""
        return {name.partition(".")[0] for names in self.mentions.values() for name in names}

    def _reached(self, keys: list[str]) -> set[str]:
        """Return the names that the entries under `keys` use. The list is emptied.

        The search goes on through definitions and variables, but not through [design].
        """
        definition, reached = self.definition, set[str]()
        by_entry: dict[str, set[str]] = {}
        for key, names in self.mentions.items():
            for entry in (key, key.rpartition(".")[0]):  # a variable or a rule is made of several formulas
                by_entry.setdefault(entry, set()).update(name.partition(".")[0] for name in names)
        while keys:
            for name in by_entry.get(keys.pop(), set()) - reached:
                reached.add(name)
                keys += [definition.key(section, name) for section in ("define", "variables")]
        return reached

    def complain(self, key: str, message: str) -> Node:
        """Record a mistake under its key, once, and return the node that stands for the broken entry."""
        if message and f"{key}: {message}" not in self.errors:
            self.errors.append(f"{key}: {message}")
        return BROKEN

    def outside(self, key: str, source: Any) -> Node:
        """Return the node of a formula that is given after the study was checked. A mistake in it is raised at once."""
        self._built = {place: node for place, node in self._built.items() if place[0] != key}
        node = self.formula(key, source, random=True)
        if self.errors:
            raise InputError(self.errors.pop())
        return node

    @property
    def aliases(self) -> dict[str, str]:
        """Table headers that the formulas spell in another letter case."""
        return {header: name for header, name in self._spelt.items() if header != name}

    def _column(self, header: str) -> Node:
        if header in self.definition.unusable:
            raise ExpressionError(self.definition.unusable[header])
        return self._known[header]

    def lookup(self, name: str) -> Node:
        """Return the node that a name stands for, or raise `ExpressionError` with advice."""
        if name in self.definition.spelling.get(name.casefold(), ()):
            if self._spelt.setdefault(name, name) != name:
                raise ExpressionError(f"'{name}' and '{self._spelt[name]}' cannot both be the column '{name}'")
            return self._column(name)
        if name in self._known:
            return self._known[name]
        if name in self._waiting:
            raise _Unresolved([name])
        definition = self.definition
        base, _, part = name.partition(".")
        if definition.has_policy and part in ("pf", "beta") and base in definition.limit_states:
            return self._result_node(base, part)
        if part == "count" and base in definition.variables:
            raise ExpressionError(f"'{name}' is the number of results behind data, and {base} has none")
        if part and base in definition.variables:
            known = [f"{base}.{attribute}" for attribute in definition.attributes(base)]
            raise ExpressionError(f"'{name}' does not exist. {_suggest(name, known)}")
        if definition.unusable.get(base) == "":
            return BROKEN
        if base in definition.unusable:
            raise ExpressionError(definition.unusable[base])
        if part:
            raise ExpressionError(f"'{name}' needs a random variable {base}. {_suggest(base, definition.variables)}")
        if name == "pi":
            return number(math.pi)
        headers = definition.spelling.get(name.casefold(), [])
        if len(headers) > 1:
            raise ExpressionError(
                f"'{name}' could be any of the table's columns {', '.join(headers)}; match the case, or rename one"
            )
        if headers and self._spelt.setdefault(headers[0], name) == name:
            return self._column(headers[0])
        if definition.has_policy and name in ("pf", "beta"):
            return self._result_node("", name)
        if name == "time":
            return TIME
        if "*" in definition.unusable:  # a table could not be read, so this may well be one of its columns
            return BROKEN
        if name in self.functions and name not in ("mean", "today"):
            raise ExpressionError(f"'{name}' is a function; write {name}(…)")
        known = [spelling(known) if known in definition.leaves else known for known in [*self._known, *self._waiting]]
        known = [known for known in known if "." not in known and not is_hidden(known)]
        instant = " Inside lowest(…), the year is called time." * (name.casefold() in ("t", "time", "year", "years"))
        raise ExpressionError(f"unknown name '{name}'. {_suggest(name, known)}{instant}")

    def _operand(self, name: str) -> Node:
        """Return the node of a name as `lookup` does, but allow a column of labels, which can be compared."""
        definition = self.definition
        is_taken = name in self._known or name in self._waiting
        headers = [name] if name in definition.labels or is_taken else definition.spelling.get(name.casefold(), [])
        if name not in self._known and len(headers) == 1 and headers[0] in definition.labels:
            return column_of_labels(headers[0])
        return self.lookup(name)

    def _name_faults(self, names: Collection[str]) -> str:
        """Return what is wrong with these names, or an empty text."""
        faults = []
        for name in names:
            try:
                self._operand(name)
            except ExpressionError as error:
                faults.append(str(error))
        return " Also: ".join(faults[:_MOST_FAULTS])

    def _result_node(self, limit_state: str, part: str) -> Node:
        """Return "beta" or "pf" of a limit state, or of the component if the limit state's name is empty."""
        beta = leaf(result_leaf(limit_state))
        return beta if part == "beta" else Phi(-beta)

    def _mean(self, expression: Node) -> Node:
        """Build `mean(…)`: return a leaf that stands for the expression's mean over the components."""
        key, earlier = self._building[-1]
        if used := sorted(name[2:] for name in expression.leaves & self.random):
            raise ExpressionError(
                f"mean(…) is over the components, and {used[0]} is a random variable; write {used[0]}.mean"
            )
        self._check_use(key, expression, random=False)
        if TIME.name in expression.leaves:
            raise ExpressionError("time has a value only inside lowest(…) and in the keys of a load")
        earlier.append(expression)
        self.means[name := f"{MEAN}{key}:{len(earlier)}"] = at_time_zero(self.as_fitted(expression))
        return leaf(name)

    def _nominal(self, expression: Node) -> Node:
        """Build `nominal(…)`: the expression with every random variable at its nominal value.

        A variable with `occurs` is taken to act.
        """
        if has_lowest(expression):
            raise ExpressionError("nominal cannot take lowest(…); apply it to a resistance or a load")
        names = [name for name in self.definition.variables if f"x:{name}" in expression.leaves and not is_hidden(name)]
        self._require(wanted := [f"{name}.nominal" for name in names])
        self._at_nominal.update(wanted)
        nominals = {self.lookup(name): self.lookup(nominal_name) for name, nominal_name in zip(names, wanted)}
        return self.as_fitted(substitute([expression], nominals)[0])

    def _fractile(self, expression: Node, p: Node, years: Node | None = None) -> Node:
        """Build `fractile(…)`. Its variables are as stated or, with `years`, converted to that period."""
        definition = self.definition
        names = [name for name in definition.variables if f"x:{name}" in expression.leaves]
        if has_lowest(expression):
            raise ExpressionError("fractile cannot take lowest(…); give it years, as in fractile(Q, 0.98, 50)")
        if "broken" in expression.leaves or not names:
            return expression
        if p.value is not None and not 0 < p.value < 1:
            raise ExpressionError(f"fractile takes a probability between 0 and 1, such as 0.98, not {p.value:g}")
        if any(not argument.leaves.isdisjoint(self.random) for argument in (p, years or p)):
            raise ExpressionError("the probability and the years of a fractile must be deterministic")
        if years is not None and not any(definition.variables[name].has_period for name in names):
            written = ", ".join(name for name in names if not is_hidden(name))
            raise ExpressionError(f"fractile has years, but none of {written} has a period to convert from")
        self._require([f"{name}.{part}" for name in names for part in ("mean", "sd")])

        distributions = {
            name: self._distribution_over(name, None if years is None else lambda: years) for name in names
        }
        # Whether a load acts at all depends on the years too.
        occasional = {
            self.lookup(name): distribution.when_it_acts(leaf(f"x:{name}"), leaf(f"x:{switch_of(name)}"))
            for name, distribution in distributions.items()
            if distribution.variable.is_occasional
        }
        pairs = {
            (names.index(a), names.index(b)): self.formula(f"{key}.rho", rho)
            for key, a, b, rho in definition.correlations
            if a in names and b in names
        }
        variables = {
            name: (distribution.variable.dist, distribution.nodes()) for name, distribution in distributions.items()
        }
        self.in_fractiles.update(*(node.leaves for _, nodes in variables.values() for node in nodes.values()))
        node = at_time_zero(self.as_fitted(fractile_node(substitute([expression], occasional)[0], p, variables, pairs)))
        self._fractiles[self._building[-1][0]] = node
        return node

    def _lowest(self, margin: Node, start: Node | None = None, end: Node | None = None) -> Node:
        """Build `lowest(…)`. Inside it, a variable with a period stands for its pulse of the moment."""
        if start is None and self.definition.period is None:
            raise ExpressionError(
                "lowest(…) is over the reference period, and the target has none; add a period to [target], such as "
                "period = 50, or give the years, as in lowest(R - Q, 0, 50)"
            )
        if start is None:
            start, end = ZERO, self.period()
        if end is None:
            raise ExpressionError("give lowest both ends of its years, as in lowest(R - Q, -20, 0), or neither")
        if any("broken" in node.leaves for node in (margin, start, end)):
            return BROKEN
        if has_lowest(margin):
            raise ExpressionError("lowest(…) cannot stand inside another; put the whole margin inside one")
        start, end = at_time_zero(start), at_time_zero(end)
        if not all(name.startswith(("constant:", "column:")) for name in start.leaves | end.leaves):
            raise ExpressionError(
                "the years of lowest may use constants and the space, and nothing else; to vary them, sweep a constant"
            )

        loads = [
            name
            for name, variable in self.definition.variables.items()
            if variable.has_period and f"x:{name}" in margin.leaves
        ]
        pulses = {self.lookup(name): pulse_leaf(name) for name in loads}
        return written_lowest(Watch(at_time_zero(substitute([margin], pulses | {TIME: INSTANT})[0]), start, end))

    def _node(self, key: str, source: Any, records: bool) -> Node:
        """Return the node of an entry, whether that is a node, a callable, a number or the text of a formula."""
        if isinstance(source, Node):
            return source
        if callable(source):
            return self._python_model(key, source, records)
        if not isinstance(source, str):
            return number(source)
        return self._build_parsed(key, parse(source), {})

    def _build_parsed(self, key: str, formula: Formula, named: Mapping[str, Node]) -> Node:
        """Return the node of a parsed formula, and note the names that it uses. `named` gives further names."""
        names = [name for name in formula.names if name not in named]
        in_functions = [
            free_name for name in called_by(formula, self._defined) for free_name in self._defined[name].free_names
        ]
        self.mentions[key] = list(dict.fromkeys([*names, *in_functions]))
        self._require(self.mentions[key])
        if unknown := self._name_faults(names):
            raise ExpressionError(unknown)
        if self._name_faults(in_functions):  # that is reported under the function's own key
            return BROKEN
        self._building.append((key, []))
        try:
            return build(formula, lambda name: named.get(name) or self._operand(name), self.functions)
        finally:
            self._building.pop()

    def _require(self, names: Collection[str]) -> None:
        """Raise `_Unresolved` if any of these names has yet to be resolved."""
        if missing := [name for name in names if name in self._waiting and name not in self._known]:
            raise _Unresolved(missing)

    def _resolve_name(self, first: str) -> None:
        """Resolve a name after all the names that it needs, and report a circular definition.

        Chains may be thousands long, so this keeps a stack and does not recurse.
        """
        stack, path = [first], dict[str, None]()
        while stack:
            name = stack[-1]
            try:
                if name not in self._known:
                    path[name] = None
                    self._known[name] = self._meaning(name)
                path.pop(stack.pop(), None)
            except _Unresolved as needs:
                if repeated := [other for other in needs.names if other in path]:
                    loop = [*list(path)[list(path).index(repeated[0]) :], repeated[0]]
                    message = f"circular definition ({circle_text(loop)}); break the cycle"
                    self._known[repeated[0]] = self.complain(self._waiting[repeated[0]], message)
                else:
                    stack.extend(needs.names)

    def _meaning(self, name: str) -> Node:
        """Return the node of a definition, of a variable with `occurs`, or of an attribute such as `X.mean`."""
        if name in self.definition.define:
            return self._following_draws(self._waiting[name], self.definition.define[name], random=True)
        variable, _, part = name.partition(".")
        distribution = self.distribution(variable)
        if not part:
            return distribution.when_it_acts(leaf(f"x:{name}"), leaf(f"x:{switch_of(name)}"))
        if part in distribution.variable.fitted:
            return leaf(f"constant:{name}")
        if part == "nominal":
            return at_time_zero(self.as_fitted(distribution.nominal()))
        return getattr(distribution, part)()

    def distribution(self, name: str) -> Distribution:
        """Return a variable's distribution over the time for which it is analysed."""
        horizon = self.definition.variables[name].horizon
        if horizon is Horizon.PULSE:
            return self.pulse(name)
        return self._distribution_over(name, self.period if horizon is Horizon.TARGET else None)

    def pulse(self, name: str) -> Distribution:
        """Return the distribution of one pulse of a load."""
        return replace(self._distribution_over(name, None), is_pulse=True)

    def period(self) -> Node:
        """Return the target's reference period, in years."""
        return self.formula(self.definition.key("target", "period"), self.definition.period)

    def _distribution_over(self, name: str, years: Callable[[], Node] | None) -> Distribution:
        """Return a variable's distribution over `years`, or as it is stated if that is None."""
        key, variable = self.definition.key("variables", name), self.definition.variables[name]

        def variable_input(part: str) -> Node:
            node = self._following_draws(f"{key}.{part}", variable.inputs[part])
            node = self.as_fitted(node) if part == "nominal" else node
            may_drift = variable.has_period and part not in ("period", "renewal")
            if TIME.name not in node.leaves:
                return node if may_drift else at_time_zero(node)
            if may_drift:
                return substitute([node], {TIME: DRIFT})[0]
            if variable.has_period:
                return self.complain(
                    f"{key}.{part}", "all the pulses of a load are equally long, so this cannot use time"
                )
            return self.complain(
                f"{key}.{part}",
                f"{name} has no period, so it keeps one value for ever, and cannot use time. If it is a load, add its "
                f"period; if it decays, write that inside lowest, as in lowest({name} * (1 - 0.004 * time) - Q)",
            )

        return Distribution(variable, variable_input, lambda part: self.lookup(f"{name}.{part}"), years, self.as_fitted)

    def _python_model(self, key: str, function: Callable[..., Any], records: bool) -> Node:
        """Return the node of a Python callable, applied to the values that its arguments name."""
        wanted = wanted_by(function, self.definition, self._known.keys() | self._waiting.keys(), records=records)
        names = [name for group in wanted.values() for name in group]
        self._require(names)
        self.mentions[key] = names
        nodes = [self.lookup(name) for name in names]
        label = getattr(function, "__name__", "model")
        self.models.append(PythonModel(label, by_keyword(function, wanted), names, self.step))
        return self.models[-1].op(*nodes)
