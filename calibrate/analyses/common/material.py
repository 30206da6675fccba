"""How much more material a set of factors needs than today's, and which design values are material at all."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import CalibrateError, Notice
from ...population.model.batch import Batch
from ...population.solving.analysis import analyse
from ...population.solving.correction import stand_in
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ...results.records import Figure
from .today import Today

_TRIED = 6  # components of a batch, in which the slope of β to each design value is found


def design_change(today: Today, states: Sequence[State], group: str | None = None) -> dict[str, Any]:
    """The keys of a stage that compare its designs with today's, for one group or for all.

    The change is the weighted mean of each member's own. That has no value for a member which has no partner today, or
    which needs nothing today and something now; the weighted totals are then compared.
    """
    changes, totals = dict[str, Figure](), dict[str, int]()
    for name in dict.fromkeys(name for state in states for name in state.sized.model.design):
        new, weights = _values(states, name, group)
        old = np.concatenate(today.design(name))[_having([state.batch for state in states], name, group)]
        newly_needing = int(np.count_nonzero((old == 0) & (new > 0)))
        if not (np.any((old == 0) & (new != 0)) or np.isnan(old).any()):
            if np.any(has := old != 0):
                changes[name] = weights[has] @ (new[has] / old[has] - 1) / weights[has].sum()
            continue
        if (mean := mean_today(today, name, group)) and np.isfinite(mean):
            changes[name], totals[name] = weights @ new / weights.sum() / mean - 1, newly_needing
    return {"design_change": changes} | ({"design_totals": totals} if totals else {})


def mean_today(today: Today, name: str, group: str | None = None) -> float:
    """Of a design value: over the partners of the run's components or, if some have none, over today's own."""
    batches = today.run.population.batches
    kept = _having(batches, name, group)
    values, weights = np.concatenate(today.design(name))[kept], np.concatenate([b.weights for b in batches])[kept]
    if np.isnan(values).any():
        is_grouped = today.structures.population.groups[0].name is not None
        values, weights = _values(today.states, name, group if is_grouped else None)
    return float(weights @ values / weights.sum()) if values.size else np.nan


def _having(batches: Sequence[Batch], name: str, group: str | None) -> Array:
    """Marks the components that have a weight and this design value."""
    return np.concatenate(
        [(batch.weights > 0) & batch.in_group(group) & (name in batch.formulas.rules) for batch in batches]
    )


def _values(states: Sequence[State], name: str, group: str | None) -> tuple[Array, Array]:
    designs = [state.sized.design.get(name, np.zeros(state.batch.size)) for state in states]
    kept = _having([state.batch for state in states], name, group)
    return np.concatenate(designs)[kept], np.concatenate([state.batch.weights for state in states])[kept]


def materials(states: Sequence[State], options: Options) -> list[str]:
    """The design values with which β rises. An allowable load is none, and neither is a value that is only shown."""
    rises: dict[str, list[Array]] = {}
    for state in {state.sized.model: state for state in reversed(states)}.values():
        for name, slopes in _slopes(state, options).items():
            rises.setdefault(name, []).append(np.sign(slopes[np.isfinite(slopes) & (slopes != 0)]))
    return [name for name, signs in rises.items() if np.concatenate(signs).size and np.concatenate(signs).min() > 0]


def _slopes(state: State, options: Options) -> dict[str, Array]:
    """Of β to each design value, as far as their signs go."""
    model, designs = state.sized.model, state.sized.design
    if len(designs) == 1 and state.sized.wrt:  # the slopes to the factors tell it, if these move the design
        by_factor = state.sized.slopes(next(iter(model.design.values())))
        if by_factor.any():
            return dict.fromkeys(designs, np.einsum("rkm,km->rm", stand_in(state)[1], by_factor).ravel())
    few, slopes = state.take(np.unique(np.linspace(0, state.batch.size - 1, _TRIED).astype(int))), {}
    quick = replace(options, refined=False, check=False, lenient=True)
    for name, values in few.sized.design.items():
        with suppress(CalibrateError):
            inputs = {**few.sized.inputs, f"design:{name}": values}
            slopes[name] = analyse([few.batch], inputs, quick, wrt=(f"design:{name}",), near=[few])[0].slopes.ravel()
    return slopes


def negative_designs(states: Sequence[State], options: Options) -> list[Notice]:
    """No member has less than nothing. A design value that is negative by its sign convention is not material."""
    below = {
        name: state.batch.describe(int(is_negative.argmax()))
        for state in reversed(states)
        for name, values in state.sized.design.items()
        if np.any(is_negative := (values < 0) & (state.batch.weights > 0))
    }
    advice = "Leave out the components to which this check does not apply, or write max(0, …) round the rule"
    return [
        Notice("implausible", f"design.{name} is below zero for {below[name]}, and no member can be built so. {advice}")
        for name in (materials(states, options) if below else ())
        if name in below
    ]
