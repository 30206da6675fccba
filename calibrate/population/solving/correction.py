"""Searching under a method other than FORM.

A search needs a β that is smooth and cheap. It works on a stand-in from FORM alone, plus a correction: what the
chosen method added to that stand-in when it was last applied.
"""

from dataclasses import replace

import numpy as np

from ...probability.marginal import Array
from ...reliability.system import independent_series
from ..model.programs import SYSTEM
from .state import State


def stand_in(state: State) -> tuple[Array, Array]:
    """β and its slopes by FORM: each limit state's, or the system's if its modes were independent."""
    if not state.series:
        return state.form, state.slopes
    beta, shares = independent_series(state.form)
    return beta[None], np.einsum("lm,lkm->km", shares, state.slopes)[None]


def offset(state: State) -> Array:
    """What the chosen method adds to the stand-in."""
    return state.exact - stand_in(state)[0]


def offset_slopes(state: State) -> Array:
    """Under line sampling, those of the offset. They are zero where the lines give none."""
    exact = np.array([state.lined[name].slopes for name in ([SYSTEM] if state.series else state.names)])
    return np.nan_to_num(exact - stand_in(state)[1], posinf=0, neginf=0)


def carried(state: State, sampled: State) -> State:
    """FORM's β plus a correction sampled nearby: the β with which a search met its target or constraints."""
    system = None if sampled.system is None else (stand_in(state)[0] + offset(sampled))[0]
    extras = sampled.extras | {("limit_states", name, "beta_form"): row for name, row in zip(state.names, state.form)}
    return replace(
        state, beta=sampled.beta + state.form - sampled.form, system=system, extras=extras, flags=sampled.flags
    )
