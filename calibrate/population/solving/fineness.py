"""The check that a history is integrated finely enough.

A few pulses stand for all, the two ends of a step for its every instant, and a few values for a load. A repair, a
season or a sudden onset can defeat each of these. So at some design points each is made as fine as it can be, and
where that moves β, the analysis is repeated at the first level that agrees.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import SolveError
from ...history.model import FINENESS, Fineness
from ...probability.marginal import Array
from ...reliability.screen import REMOTE
from .state import State

_AGREES = 0.002  # in β: a fifth of what line sampling promises
_MOST_UNDEFINED = 0.003  # in β, which is about 1 % of p_f
#: The levels that stand for the truth. The first two stop where every pulse and every fortnight is taken.
_FINEST = Fineness(pulses=14, instants=12, values=2)
_CHECKED, _CHECKED_IF_COSTLY = 24, 3  # components of a batch
_MANY_PULSES = 2000
Levels = dict[str, int]


def carried(inputs: Mapping[str, Any], near: State | None) -> Mapping[str, Any]:
    """Within a search no level falls, so that β settles."""
    if near is None or near.sized.model.lifetimes is None:
        return inputs
    return {name: level for name, level in near.sized.inputs.items() if name.startswith("fineness:")} | dict(inputs)


def finer_levels(state: State) -> Levels:
    """The inputs that must be raised, if any."""
    found: Levels = {}
    for event in state.events if state.sized.model.lifetimes else ():
        if FINENESS[0] in state.sized.model.functions[event].parameters.values():
            for name, level in _of_event(state, event).items():
                found[name] = max(level, found.get(name, 0))
    return found


def _of_event(state: State, event: str) -> Levels:
    sized, points = state.sized, state.events[event].points
    assert sized.model.calendar is not None
    loads = max(map(len, sized.model.calendar.lifetimes.companies.values()), default=0)
    is_costly = loads > 2 or np.max(sized.model.calendar.pulses(sized.values)) > _MANY_PULSES
    rows = _chosen(points.beta, points.alpha, _CHECKED_IF_COSTLY if is_costly else _CHECKED)
    if not rows.size:
        return {}
    problem, nodes = sized.problem(event).take(rows), sized.model.functions[event].parameters.values()

    def beta(field: int, level: int) -> Array:
        """Less FORM's, to the first order."""
        parameters = tuple(level if node is FINENESS[field] else own for node, own in zip(nodes, problem.parameters))
        return replace(problem, parameters=parameters).value(points.u[:, rows]) / points.steepness[rows]

    now = beta(Fineness._fields.index("undefined"), 0)
    if np.any(unsure := ~(np.abs(beta(Fineness._fields.index("undefined"), 1) - now) <= _MOST_UNDEFINED)):
        raise SolveError(
            f"{state.batch.describe(int(rows[unsure.argmax()]))}, {sized.model.describe(event)}: the margin inside "
            "lowest is undefined under enough pulses to change p_f; truncate the load, or guard the formula, as in "
            "sqrt(max(x, 0))"
        )

    found: Levels = {}
    for field, finest in enumerate(_FINEST._replace(values=_FINEST.values - (loads > 3))[:3]):
        name = str(FINENESS[field].name)
        level = first = int(sized.inputs.get(name, 0))
        if level < finest:
            truth, own = beta(field, finest), now
            # Once it must rise it gets a margin, or it would rise again at the next factors.
            while level < finest and np.any(np.abs(own - truth) > _AGREES / (1 + (level > first))):
                level += 1
                own = beta(field, level)
            found |= {name: level} if level > first else {}
    return found


def _chosen(beta: Array, alpha: Array, count: int) -> Array:
    """Those whose design points differ most, and an even spread."""
    rows = np.flatnonzero(np.abs(beta) < REMOTE)
    if rows.size <= count:
        return rows
    extremes = [int(end(trait[rows])) for trait in (beta, *alpha) for end in (np.argmin, np.argmax)]
    spread = np.linspace(0, rows.size - 1, count).astype(int).tolist()
    return rows[sorted(list(dict.fromkeys([*extremes[: 2 * count // 3], *spread[::-1]]))[:count])]
