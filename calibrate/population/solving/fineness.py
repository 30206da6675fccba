"""The check that a history is integrated finely enough.

A few pulses stand for all, the two ends of a step for its every instant, and a few values for a load. A repair, a
season or a sudden onset can defeat each of these. So at the design points each is made as fine as it can be, and
where that moves β, the analysis is repeated at the first level that agrees.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...errors import SolveError
from ...history.model import FINENESS, Fineness
from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ...reliability.screen import REMOTE
from .state import State

_AGREES = 0.002  # in β: a fifth of what line sampling promises
_MOST_UNDEFINED = 0.003  # in β, which is about 1 % of p_f
#: The levels that stand for the truth. The first two stop where every pulse and every fortnight is taken.
_FINEST = Fineness(pulses=14, instants=12, values=2)
_CHECKED = 24  # components of a batch
_CHECKED_IF_COSTLY = 3  # with more than two loads together, or with many pulses
_ASIDE = 12  # further points beside the design points, where a margin may change suddenly
_MANY_PULSES = 2000  # in one span; more make the finest level costly
Levels = dict[str, int]


def carried(inputs: Mapping[str, Any], near: State | None) -> Mapping[str, Any]:
    """Return the inputs with the levels of the earlier state `near`.

    Within a search for factors no level falls, so that β settles.
    """
    if near is None or near.sized.model.lifetimes is None:
        return inputs
    return {name: level for name, level in near.sized.inputs.items() if name.startswith("fineness:")} | dict(inputs)


def finer_levels(state: State) -> Levels:
    """Return the levels of fineness that must be raised, by input. It is empty if the analysis was fine enough."""
    levels: Levels = {}
    for event in state.events if state.sized.model.lifetimes else ():
        if FINENESS[0] in state.sized.model.functions[event].parameters.values():
            for name, level in _levels_for_event(state, event).items():
                levels[name] = max(level, levels.get(name, 0))
    return levels


def _levels_for_event(state: State, event: str) -> Levels:
    """Return the levels that one event needs raised. Raise `SolveError` if its margin is undefined too often."""
    sized, points = state.sized, state.events[event].points
    assert sized.model.calendar is not None
    lifetimes = sized.model.calendar.lifetimes
    loads = max(map(len, lifetimes.companies.values()), default=0)
    is_costly = loads > 2 or np.max(sized.model.calendar.pulses(sized.values)) > _MANY_PULSES
    rows = _rows_to_check(points.beta, points.alpha, _CHECKED_IF_COSTLY if is_costly else _CHECKED)
    if not rows.size:
        return {}
    first = levels = Fineness(*(int(sized.inputs.get(str(level_leaf.name), 0)) for level_leaf in FINENESS))

    beta = _beta_at(state, event, rows, points.u[:, rows])
    if np.any(unsure := ~(np.abs(beta(levels._replace(undefined=1)) - beta(levels)) <= _MOST_UNDEFINED)):
        raise SolveError(
            f"{state.batch.describe(int(rows[unsure.argmax()]))}, {sized.model.describe(event)}: the margin inside "
            "lowest is undefined under enough pulses to change p_f; truncate the load, or guard the formula, as in "
            "sqrt(max(x, 0))"
        )
    levels = _raise_level(beta, levels, "values", levels._replace(values=_FINEST.values - (loads > 3)))

    if not lifetimes.is_steady:
        if not lifetimes.is_gradual:
            beta = _beta_at(state, event, *_all_test_points(points, rows))
        # A dip within one pulse shows only if that pulse is taken, and at enough instants.
        finest = first._replace(pulses=_FINEST.pulses, instants=_FINEST.instants)
        instants = _raise_level(beta, finest._replace(instants=first.instants), "instants", finest).instants
        pulses = _raise_level(
            beta, first._replace(instants=instants), "pulses", finest._replace(instants=instants)
        ).pulses
        levels = levels._replace(pulses=pulses, instants=instants)
    return {
        str(level_leaf.name): level
        for level_leaf, level, first_level in zip(FINENESS, levels, first)
        if level > first_level
    }


def _beta_at(state: State, event: str, rows: Array, u: Array) -> Callable[[Fineness], Array]:
    """Return a function from the fineness to G / ‖∇G‖ at the points u of the components `rows`.

    To the first order, that is the distance from each point to the surface, so it changes as β does.
    """
    problem, nodes = state.sized.problem(event).take(rows), state.sized.model.functions[event].parameters.values()

    @cache
    def beta(levels: Fineness) -> Array:
        given = dict(zip(FINENESS, levels))
        parameters = tuple(given.get(node, value) for node, value in zip(nodes, problem.parameters))
        return replace(problem, parameters=parameters).value(u) / state.events[event].points.steepness[rows]

    return beta


def _raise_level(beta: Callable[[Fineness], Array], levels: Fineness, field: str, finest: Fineness) -> Fineness:
    """Return the levels with one `field` raised until β agrees with that at the `finest` levels.

    Once a level must rise it gets a margin, or it would rise again at the next factors.
    """
    tolerance = _AGREES
    while getattr(levels, field) < getattr(finest, field) and np.any(np.abs(beta(levels) - beta(finest)) > tolerance):
        levels, tolerance = levels._replace(**{field: getattr(levels, field) + 1}), _AGREES / 2
    return levels


def _all_test_points(points: DesignPoints, checked_rows: Array) -> tuple[Array, Array]:
    """Return rows and points to test: every design point, and points on the tangent planes of `checked_rows`.

    One component may have a sudden change of its own. Where its time is random, a search settles where it is seen.
    """
    all_rows, repeated_rows = (
        np.flatnonzero(np.abs(points.beta) < REMOTE),
        np.repeat(checked_rows, -(-_ASIDE // checked_rows.size)),
    )
    aside, alpha = (
        np.random.default_rng(0).standard_normal((len(points.alpha), repeated_rows.size)),
        points.alpha[:, repeated_rows],
    )
    aside -= alpha * (alpha * aside).sum(axis=0)
    return np.concatenate([all_rows, repeated_rows]), np.hstack(
        [points.u[:, all_rows], points.u[:, repeated_rows] + aside]
    )


def _rows_to_check(beta: Array, alpha: Array, count: int) -> Array:
    """Return up to `count` components to check: those whose design points differ most, and an even spread."""
    rows = np.flatnonzero(np.abs(beta) < REMOTE)
    if rows.size <= count:
        return rows
    extremes = [int(end(trait[rows])) for trait in (beta, *alpha) for end in (np.argmin, np.argmax)]
    spread = np.linspace(0, rows.size - 1, count).astype(int).tolist()
    return rows[sorted(list(dict.fromkeys([*extremes[: 2 * count // 3], *spread[::-1]]))[:count])]
