"""The functions of the random variables that the reliability methods solve, and their names.

An *event* is such a function, which is negative where the event happens. A plain limit state is one event. Regimes,
series systems, survival and load histories need further ones. Those have a name that starts with a space or holds a NUL
character, which no user's name can.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from ...expressions.graph import Node
from ...expressions.operations import lesser, maximum, minimum
from .formulas import Formulas
from .regimes import Regime, all_regimes, find_switches, in_regime, margin_of

SYSTEM = " system"  # the least of all the limit states
SURVIVAL = " survival"  # the least of all that was survived
_REGIME_MARK = "\0"  # stands between a function's name and the number of its regime


def given_survival(name: str) -> str:
    """Return the name of the function that is negative where a limit state fails although all was survived."""
    return f" {name} and survival"


def simulated(name: str) -> str:
    """Return the name of a function as it was written, with its pulses drawn one by one."""
    return f" {name} simulated"


def critical(limit_state: str, load: str) -> tuple[str, str]:
    """Return the names of the two functions that `Lifetimes.critical` gives."""
    return f" {limit_state} by {load} shifted", f" {limit_state} by {load} stretched"


def without_regime(name: str) -> str:
    """Return the name of the limit state, survival or system that a regime's function belongs to."""
    return name.partition(_REGIME_MARK)[0]


def _with_regime(name: str, index: int) -> str:
    return f"{name}{_REGIME_MARK}{index}"


class Events:
    """Named functions of the random variables, in which the design values are still leaves, and how they relate."""

    def __init__(self, functions: Mapping[str, Node]) -> None:
        """Hold some functions that have no regimes, and are neither limit states nor survived."""
        self.functions = dict(functions)
        self.limit_states: list[str] = []
        self.survived: list[str] = []
        #: The functions whose signs choose the regime.
        self.switches: list[str] = []
        self.regimes: list[Regime] = [()]
        #: For each limit state or survival, and each regime: the event that it is in that regime.
        self.branches: dict[tuple[str, Regime], str] = {}
        #: For events that share pulses, the one function that is their union.
        self.unions: dict[tuple[str, ...], tuple[str]] = {}


def limit_state_events(formulas: Formulas) -> Events:
    """Return every function that some method needs to analyse a group's limit states."""
    events = Events(formulas.limit_states | formulas.survived)
    events.limit_states = list(formulas.limit_states)
    events.survived = list(formulas.survived)

    # FORM and line sampling take each regime apart.
    comparisons = _add_switches(events, formulas)
    _add_branches(events, formulas, comparisons)
    _add_shared_unions(events, formulas, comparisons)

    # The other sampling methods take a system, or a failure after survival, as one function.
    events.functions |= _joint_functions(formulas.limit_states, events.survived, lambda names: _union(formulas, names))

    events.functions |= _history_functions(formulas)
    return events


def _add_switches(events: Events, formulas: Formulas) -> list[Node]:
    """Add the switches and their regimes. Return the comparison that each switch stands for."""
    outputs = formulas.limit_states | formulas.survived
    correlated = {f"x:{formulas.names[i]}" for pair in formulas.correlations for i in pair}
    comparisons = find_switches(list(outputs.values()), formulas.namespace.random, correlated)

    events.regimes = all_regimes(comparisons)
    for index, comparison in enumerate(comparisons):
        name = f" switch {index}"
        events.switches.append(name)
        events.functions[name] = margin_of(comparison)
    return comparisons


def _add_branches(events: Events, formulas: Formulas, comparisons: Sequence[Node]) -> None:
    """Add each limit state and survival as it is in each regime. Regimes with the same formula share one event."""
    for name, formula in (formulas.limit_states | formulas.survived).items():
        names_by_formula = {formula: name}
        for index, regime in enumerate(events.regimes):
            branch = in_regime(formula, comparisons, regime)
            event = names_by_formula.setdefault(branch, _with_regime(name, index))
            events.branches[name, regime] = event
            events.functions[event] = branch


def _add_shared_unions(events: Events, formulas: Formulas, comparisons: Sequence[Node]) -> None:
    """Add, for each regime, the union of the limit states and that of the survivals, if they share pulses."""
    for union_name, names in ((SYSTEM, events.limit_states), (SURVIVAL, events.survived)):
        if not (formulas.lifetimes and formulas.lifetimes.share_loads(names)):
            continue
        union = formulas.lifetimes.union(names)
        for index, regime in enumerate(events.regimes):
            event = _with_regime(union_name, index)
            members = tuple(dict.fromkeys(events.branches[name, regime] for name in names))
            events.functions[event] = in_regime(union, comparisons, regime)
            events.unions[members] = (event,)


def _union(formulas: Formulas, names: Sequence[str]) -> Node:
    """Return the formula that is negative where any of these limit states, or of these survivals, is."""
    if formulas.lifetimes and formulas.lifetimes.share_loads(names):
        return formulas.lifetimes.union(names)
    nodes = formulas.limit_states | formulas.survived
    least_of = minimum if names[0] in formulas.survived else lesser
    return reduce(least_of, (nodes[name] for name in names))


def _joint_functions(
    modes: Mapping[str, Node], survived: Sequence[str], union: Callable[[Sequence[str]], Node]
) -> dict[str, Node]:
    """Return the functions for the system of the `modes`, for all that was survived, and for each failure after that.

    `union` gives the formula that is negative where any of some named formulas is.
    """
    functions = {}
    if len(modes) > 1:
        functions[SYSTEM] = union(list(modes))
    if survived:
        survival = union(survived)
        for name, failure in {**modes, **functions}.items():
            functions[given_survival(name)] = maximum(failure, -survival)
        functions[SURVIVAL] = survival
    return functions


def _history_functions(formulas: Formulas) -> dict[str, Node]:
    """Return the functions that only a group with `lowest` has.

    Monte Carlo takes the formulas as they were written, in lives that are drawn pulse by pulse. The `critical`
    functions give each load's value at the worst moment.
    """
    lifetimes = formulas.lifetimes
    if lifetimes is None:
        return {}

    def written_union(names: Sequence[str]) -> Node:
        return reduce(lesser, (formulas.written[name] for name in names))

    modes = {name: formulas.written[name] for name in formulas.limit_states}
    as_written = modes | _joint_functions(modes, list(formulas.survived), written_union)
    functions = {simulated(name): lifetimes.simulated(node) for name, node in as_written.items()}

    for name in formulas.limit_states:
        for load in lifetimes.loads_in(lifetimes.events[name].watches):
            functions.update(zip(critical(name, load), lifetimes.critical(name, load)))
    return functions
