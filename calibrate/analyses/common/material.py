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
    """Return the keys of a record that compare its designs with today's, for one group or for all.

    The change is the weighted mean of each member's relative change. That has no value for a member which has no
    partner today, or which needs no material today and some in the new design. The weighted totals are then compared.
    """
    changes, totals = dict[str, Figure](), dict[str, int]()
    for name in dict.fromkeys(name for state in states for name in state.sized.model.design):
        new, weights = _designs_and_weights(states, name, group)
        old = np.concatenate(today.design(name))[_has_design_value([state.batch for state in states], name, group)]
        newly_needing = int(np.count_nonzero((old == 0) & (new > 0)))
        if not (np.any((old == 0) & (new != 0)) or np.isnan(old).any()):
            if np.any(has_old_design := old != 0):
                changes[name] = (
                    weights[has_old_design]
                    @ (new[has_old_design] / old[has_old_design] - 1)
                    / weights[has_old_design].sum()
                )
            continue
        if (mean := mean_today(today, name, group)) and np.isfinite(mean):
            changes[name], totals[name] = weights @ new / weights.sum() / mean - 1, newly_needing
    return {"design_change": changes} | ({"design_totals": totals} if totals else {})


def mean_today(today: Today, name: str, group: str | None = None) -> float:
    """Return today's weighted mean of the design value `name`.

    The mean is over the partners of the run's components or, if some have none, over today's own components.
    """
    batches = today.run.population.batches
    is_counted = _has_design_value(batches, name, group)
    values, weights = (
        np.concatenate(today.design(name))[is_counted],
        np.concatenate([batch.weights for batch in batches])[is_counted],
    )
    if np.isnan(values).any():
        is_grouped = today.structures.population.groups[0].name is not None
        values, weights = _designs_and_weights(today.states, name, group if is_grouped else None)
    return float(weights @ values / weights.sum()) if values.size else np.nan


def _has_design_value(batches: Sequence[Batch], name: str, group: str | None) -> Array:
    """Mark the components of the group that have a weight and the design value `name`."""
    return np.concatenate(
        [(batch.weights > 0) & batch.in_group(group) & (name in batch.formulas.rules) for batch in batches]
    )


def _designs_and_weights(states: Sequence[State], name: str, group: str | None) -> tuple[Array, Array]:
    """Return the design value `name` and the weight, for the weighted components of the group that have that value."""
    designs = [state.sized.design.get(name, np.zeros(state.batch.size)) for state in states]
    is_counted = _has_design_value([state.batch for state in states], name, group)
    return np.concatenate(designs)[is_counted], np.concatenate([state.batch.weights for state in states])[is_counted]


def materials(states: Sequence[State], options: Options) -> list[str]:
    """Return the names of the design values that are material, which means that β rises with them.

    An allowable load is not material, and neither is a value that is only shown.
    """
    slope_signs: dict[str, list[Array]] = {}
    for state in {state.sized.model: state for state in reversed(states)}.values():
        for name, slopes in _slopes(state, options).items():
            slope_signs.setdefault(name, []).append(np.sign(slopes[np.isfinite(slopes) & (slopes != 0)]))
    return [
        name for name, signs in slope_signs.items() if np.concatenate(signs).size and np.concatenate(signs).min() > 0
    ]


def _slopes(state: State, options: Options) -> dict[str, Array]:
    """Return the slopes of β to each design value, in some of the components. Only their signs are reliable."""
    model, designs = state.sized.model, state.sized.design
    if len(designs) == 1 and state.sized.wrt:  # the slopes to the factors tell it, if these move the design
        by_factor = state.sized.slopes(next(iter(model.design.values())))
        if by_factor.any():
            return dict.fromkeys(designs, np.einsum("rkm,km->rm", stand_in(state)[1], by_factor).ravel())
    sample_state, slopes = state.take(np.unique(np.linspace(0, state.batch.size - 1, _TRIED).astype(int))), {}
    quick_options = replace(options, refined=False, check=False, lenient=True)
    for name, values in sample_state.sized.design.items():
        with suppress(CalibrateError):
            inputs = {**sample_state.sized.inputs, f"design:{name}": values}
            slopes[name] = analyse(
                [sample_state.batch], inputs, quick_options, wrt=(f"design:{name}",), near=[sample_state]
            )[0].slopes.ravel()
    return slopes


def negative_designs(states: Sequence[State], options: Options) -> list[Notice]:
    """Return a warning for each material that is negative in some member.

    A design value that is negative by its sign convention is not material, and gives no warning.
    """
    first_negative = {
        name: state.batch.describe(int(is_negative.argmax()))
        for state in reversed(states)
        for name, values in state.sized.design.items()
        if np.any(is_negative := (values < 0) & (state.batch.weights > 0))
    }
    advice = "Leave out the components to which this check does not apply, or put the rule inside max(0, …)"
    return [
        Notice(
            "implausible",
            f"design.{name} is below zero for {first_negative[name]}, which no real member can be. {advice}",
        )
        for name in (materials(states, options) if first_negative else ())
        if name in first_negative
    ]
