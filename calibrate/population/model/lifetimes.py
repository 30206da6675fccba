"""Turns formulas with `lowest` into events like any other.

Each becomes a formula of the variables that keep their value for life and of one hidden variable, the *severity* of its
pulses. Regimes, systems and survival then combine these events as they do all others. A *watch* is a margin with the
span of years in which it must hold. Shared pulses need two rules more:

- A union of events that share loads is the lowest of all their margins, with the same severity.
- A limit state's severity is that of its pulses *given* what was survived, so it is independent of the past's.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from ... import limits
from ...expressions.graph import (
    ADD,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    ONE,
    SUBTRACT,
    ZERO,
    ExpressionError,
    Node,
    derivatives,
    leaf,
    ordered,
    substitute,
)
from ...expressions.operations import at_most, exp, greater, lesser, log, maximum, minimum, select, where
from ...history.model import INSTANT, Load, Watch, is_gradual, pulse_leaf
from ...history.operation import lowest_node, without_loads
from ...history.simulation import simulated_nodes
from .distributions import THRESHOLD, marginal_from
from .namespace import BROKEN, Namespace
from .time import DRIFT, has_lowest, lowests_in
from .variables import severity_of

#: The years from its start for which a limit state is watched, if an analysis cuts its life short.
YEARS = leaf("life:years")
_LOWEST = leaf("the lowest")
_SHIFT, _STRETCH = leaf("x: shift"), leaf("x: stretch")
_INSIDE = "put the whole margin inside one lowest(…)"


class Event(NamedTuple):
    """A limit state, or something survived. It fails where one of its watches or of its lasting margins does."""

    key: str
    watches: list[Watch]
    lasting: list[Node]
    #: How the formula changes with its `lowest`, at the means. It must not fall.
    slopes: list[Node]


class Lifetimes:
    """The events and the pulsed loads of a group that uses `lowest`."""

    def __init__(self, namespace: Namespace, limit_states: Mapping[str, Node], survived: Mapping[str, Node]) -> None:
        self.namespace, self.definition = namespace, namespace.definition
        self.written = {**limit_states, **survived}
        keys = [
            self.definition.key(section, name)
            for section in ("limit_states", "survived")
            for name in getattr(self.definition, section)
        ]
        self.events = {name: self._event(key, node) for key, (name, node) in zip(keys, self.written.items())}
        self.past = list(survived)

        watches = [watch for event in self.events.values() for watch in event.watches]
        leaves = frozenset[str]().union(*(watch.margin.leaves for watch in watches))
        self.loads = {name: self._load(name) for name in self.definition.variables if pulse_leaf(name).name in leaves}
        #: Loads that meet in a margin, directly or through others, under the first one's name.
        self.companies = self._find_companies(watches)
        formulas = [
            *(watch.margin for watch in watches),
            *(node for load in self.loads.values() for node in load.keys.values()),
        ]
        self.is_steady = not any(INSTANT.name in node.leaves for node in formulas)
        self.is_gradual = all(map(is_gradual, formulas))
        self.is_sound = self._check()

    @property
    def severities(self) -> list[str]:
        """The names of the hidden variables: for each company of loads, one for the future and one for the past."""
        return [severity_of(name, is_past=is_past) for name in self.companies for is_past in (False, True)]

    def loads_in(self, watches: Iterable[Watch]) -> list[str]:
        """Return the names of the pulsed loads in the margins of these watches."""
        leaves = frozenset[str]().union(*(watch.margin.leaves for watch in watches))
        return [name for name, load in self.loads.items() if load.leaf in leaves]

    def share_loads(self, names: Sequence[str]) -> bool:
        """Return whether several of these events share a company of loads.

        Their union is then more than the least of their separate formulas.
        """
        return any(sum(bool(self._watches_of(company, [name])) for name in names) > 1 for company in self.companies)

    def union(self, names: Sequence[str], changes: Mapping[Node, Node] | None = None) -> Node:
        """Return the formula that is negative where any of these events fails.

        The events are all limit states, or all survived. `changes` are made to the loads in the watched margins.
        """
        if not self.is_sound:
            return BROKEN
        is_past, events = names[0] in self.past, [self.events[name] for name in names]
        parts = [node for event in events for node in event.lasting]
        watches = [watch for event in events for watch in event.watches]
        parts += [without_loads(self._cut_short(watch, is_past)) for watch in watches if not self.loads_in([watch])]
        for company in self.companies:
            if company_watches := self._watches_of(company, names):
                survived = [] if is_past else self._watches_of(company, self.past)
                company_watches = [self._cut_short(unsurvived(watch, survived), is_past) for watch in company_watches]
                changed = [
                    watch._replace(margin=substitute([watch.margin], changes or {})[0]) for watch in company_watches
                ]
                z = leaf(f"x:{severity_of(company, is_past=is_past)}")
                parts.append(
                    lowest_node(changed, survived, list(self.loads.values()), z)
                    * self._guiding_factor(company_watches, z)
                )
        return reduce(minimum, parts)

    def critical(self, name: str, load: str) -> tuple[Node, Node]:
        """Return a limit state's slopes as a load is shifted and as it is stretched.

        The second over the first is the load's value at the worst moment.
        """
        node = self.union([name], {pulse_leaf(load): pulse_leaf(load) * (1 + _STRETCH) + _SHIFT})
        slopes = [derivatives([node], str(change.name))[0] for change in (_SHIFT, _STRETCH)]
        by_shift, by_stretch = substitute(slopes, {_SHIFT: ZERO, _STRETCH: ZERO})
        return by_shift, by_stretch

    def simulated(self, formula: Node) -> Node:
        """Return a formula as it was written, with each `lowest` taken over a life that is drawn pulse by pulse."""
        written = lowests_in([formula])
        if not written:
            return formula
        loads = self.loads_in(written.values())
        company = next((name for name, members in self.companies.items() if set(members) & set(loads)), None)
        seed = ZERO if company is None else leaf(f"x:{severity_of(company, is_past=False)}")
        nodes = simulated_nodes(list(written.values()), list(self.loads.values()), seed)
        return substitute([formula], dict(zip(written, nodes)))[0]

    def _watches_of(self, company: str, names: Iterable[str]) -> list[Watch]:
        """Return the distinct watches of some events that hold a load of this company."""
        watches = dict.fromkeys(watch for name in names for watch in self.events[name].watches)
        return [watch for watch in watches if set(self.loads_in([watch])) & set(self.companies[company])]

    @staticmethod
    def _cut_short(watch: Watch, is_past: bool) -> Watch:
        """Return the watch, ended after `YEARS` at the latest unless it is in the past."""
        return watch if is_past else watch._replace(end=lesser(watch.end, watch.start + YEARS))

    def _guiding_factor(self, watches: Sequence[Watch], z: Node) -> Node:
        """Return a positive factor for a margin, which guides the search and moves no failure.

        Where every load may be absent, the lowest value is flat in a mild life, and a search would not find the loads.
        The factor falls towards the severity z at which they begin to act.
        """
        loads, years = [self.loads[name] for name in self.loads_in(watches)], watches[0].end - watches[0].start
        if not all("occurs" in load.keys for load in loads):
            return ONE
        onsets = [THRESHOLD(load.keys["occurs"], greater(years, load.length) / load.keys["period"]) for load in loads]
        onset = substitute([reduce(lesser, onsets)], {INSTANT: watches[0].end})[0]
        return 1 + log(1 + exp(onset + 1 - z))

    def _event(self, key: str, formula: Node) -> Event:
        """Split a formula into its watches and its lasting margins."""
        event = Event(key, [], [], [])
        for term in _terms(formula) if has_lowest(formula) else [formula]:
            if not has_lowest(term):
                event.lasting.append(term)
                continue
            try:
                watch, slope = self._move_into_lowest(term)
            except ExpressionError as error:
                return Event(key, [], [self.namespace.complain(key, str(error))], [])
            event.watches.extend(watch._replace(margin=margin) for margin in _terms(watch.margin))
            event.slopes.append(slope)
        return event

    def _move_into_lowest(self, term: Node) -> tuple[Watch, Node]:
        """Return a term as one watch, and the term's slope with respect to its `lowest` at the means.

        A formula that rises with its `lowest` is the lowest of that formula, so the rest of the term moves inside.
        """
        (node, watch), *others = lowests_in([term]).items()
        if others:
            raise ExpressionError(
                f"two lowest(…) can be joined only by min, since their worst moments differ; {_INSIDE}. Outside "
                "lowest, a load with a period is its own maximum"
            )
        outer = substitute([term], {node: _LOWEST})[0]
        for step in ordered([outer], through={str(_LOWEST.name)}):
            holds_lowest = [_LOWEST.name in arg.leaves for arg in step.args]
            is_scaled = (step.op is MULTIPLY and not all(holds_lowest)) or (step.op is DIVIDE and not holds_lowest[1])
            is_chosen = step.op in (minimum, maximum) or (step.op is where and not holds_lowest[0])
            if not (step.op in (None, ADD, SUBTRACT, NEGATE) or is_scaled or is_chosen):
                raise ExpressionError(
                    "lowest(…) may only be added to, scaled or chosen by a condition, and this formula does "
                    f"something else with it; {_INSIDE}"
                )

        variables = self.definition.variables
        means = {leaf(f"x:{name}"): self.namespace.lookup(f"{name}.mean") for name in variables}
        slope = substitute(derivatives([outer], str(_LOWEST.name)), means | {_LOWEST: ZERO})
        margin = substitute([outer], {_LOWEST: watch.margin})[0]
        return watch._replace(margin=margin), substitute(slope, {DRIFT: ZERO})[0]

    def _load(self, name: str) -> Load:
        """Return a variable as a load that comes in pulses."""
        pulse = self.namespace.pulse(name)
        keys = pulse.nodes()
        keys = dict(zip(keys, substitute(list(keys.values()), {DRIFT: INSTANT})))
        return Load(name, pulse.pulse_length(), keys, partial(marginal_from, pulse.variable.dist))

    def _find_companies(self, watches: Sequence[Watch]) -> dict[str, list[str]]:
        """Return the companies: the sets of loads that meet in a margin, directly or through others.

        Each is listed under the name of its first load.
        """
        leaders = {name: name for name in self.loads}
        for watch in watches:
            joined = [leaders[name] for name in self.loads_in([watch])]
            head = min(joined, key=list(self.loads).index, default="")
            leaders = {name: head if leader in joined else leader for name, leader in leaders.items()}
        return {head: [name for name, leader in leaders.items() if leader == head] for head in leaders.values()}

    def _check(self) -> bool:
        """Report the loads that cannot be integrated, and return whether all is sound."""
        complain, key = self.namespace.complain, partial(self.definition.key, "variables")
        faults = [
            complain(
                place,
                f"{name} comes in independent pulses inside lowest, so it cannot be correlated. Give the loads a "
                "common factor instead: one that is constant in time, or one with a separate period",
            )
            for place, *pair, _ in self.definition.correlations
            for name in pair
            if name in self.loads
        ]
        faults += [
            complain(key(name), "the length of a pulse may use constants and the space, and nothing else")
            for name, load in self.loads.items()
            if not all(leaf_name.startswith(("constant:", "column:", "broken")) for leaf_name in load.length.leaves)
        ]
        most = limits.PULSE_LOADS - (not self.is_steady)
        faults += [
            complain(
                key(names[-1]),
                f"{', '.join(names)} act together inside lowest, and the limit is {limits.PULSE_LOADS} such loads, or "
                "one fewer with time; make the least important one constant in time, with maximum_of in place of "
                "period",
            )
            for names in self.companies.values()
            if len(names) > most
        ]
        nodes = [*self.written.values(), *(node for load in self.loads.values() for node in load.keys.values())]
        return not faults and not any("broken" in node.leaves for node in nodes)


def unsurvived(watch: Watch, survived: Sequence[Watch]) -> Watch:
    """Return a watch without the years at either end in which the very same margin is known to have held."""
    margin, start, end = watch
    for other in (other for other in survived if other.margin is margin):
        start, end = (
            select(at_most(other.start, start), lesser(greater(start, other.end), end), start),
            select(at_most(end, other.end), greater(lesser(end, other.start), start), end),
        )
    return Watch(margin, start, greater(start, end) if survived else end)


def _terms(node: Node) -> list[Node]:
    """Return the formulas that a node is the least of, or the node alone if it is no `min`."""
    terms, pending = [], [node]
    while pending:
        if (term := pending.pop()).op is minimum:
            pending += reversed(term.args)
        else:
            terms.append(term)
    return terms
