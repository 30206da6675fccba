"""What a method adds to FORM's β.

The search for factors needs a β that is smooth and cheap, so it works on FORM's β plus that correction. Arrays are
(rows, components), where the rows are the limit states or their series system.
"""

from dataclasses import replace

import numpy as np

from ...probability.marginal import Array
from ..model.events import SYSTEM
from .sampling import rough_slopes
from .state import State


def stand_in(state: State) -> tuple[Array, Array]:
    """Return β and its slopes by FORM: each limit state's, or the system's as if its modes were independent."""
    if not state.series:
        return state.form, state.slopes
    beta, slopes = state.by_form(SYSTEM)
    return beta[None], slopes[None]


def bounded(state: State) -> Array:
    """Mark the rows and components whose sampled β is only a bound."""
    places = [()] if state.series else [("limit_states", name) for name in state.names]
    return np.array([state.extras.get((*place, "pf_is_bound"), np.zeros(state.batch.size, bool)) for place in places])


def offset(state: State) -> Array:
    """Return what the chosen method adds to the β of `stand_in`."""
    return state.exact - stand_in(state)[0]


def offset_slopes(state: State, beta: Array) -> Array:
    """Return the slopes of what the true `beta` adds to the β of `stand_in`.

    They come from line sampling, and are zero where that gives none.
    """
    names = state.row_names
    true_slopes = [
        state.line_records[name].slopes if state.line_records else rough_slopes(state, state.modes_of(name), row_beta)
        for name, row_beta in zip(names, beta)
    ]
    return np.nan_to_num(np.array(true_slopes) - stand_in(state)[1], posinf=0, neginf=0)


def carried(state: State, sampled: State, exact: Array | None = None) -> State:
    """Return FORM's state, with the β of a sampling method that was applied at factors nearby.

    Unless the `exact` rows are given, the method adds to FORM's β what it added there. A mere bound stays as it is.
    """
    exact = stand_in(state)[0] + offset(sampled) if exact is None else exact
    exact = np.where(bounded(sampled), sampled.exact, exact)
    beta, system = (sampled.beta + state.form - sampled.form, exact[0]) if state.series else (exact, None)
    extras = sampled.extras | {("limit_states", name, "beta_form"): row for name, row in zip(state.names, state.form)}
    return replace(
        state, beta=beta, system=system, extras=extras, flags=sampled.flags, line_records=sampled.line_records
    )
