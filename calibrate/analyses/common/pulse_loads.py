"""A design point's reading for the loads inside `lowest`, whose pulses the search knows only by their severity."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...population.model.programs import critical
from ...population.model.sized import Sized
from ...population.model.variables import severity_of
from ...probability.marginal import Array
from ...reliability.points import DesignPoints


class AtWorst(NamedTuple):
    #: The load's mean value at the moment of failure; NaN where it has no effect.
    value: Array
    alpha: Array


def at_worst_moment(sized: Sized, state: str, points: DesignPoints, alpha: Array) -> dict[str, AtWorst]:
    """Loads share their severity's α as the variables of one moment would: by their effect and their local spread."""
    model, found = sized.model, dict[str, AtWorst]()
    if model.lifetimes is None:
        return found
    names, loads = model.formulas.names, model.lifetimes.loads_in(model.lifetimes.events[state].watches)
    u = np.zeros((len(names), sized.batch.size))
    u[model.used[state]] = np.nan_to_num(points.u)
    x = sized.joint.values(u)

    values, effects = {}, {}
    with np.errstate(all="ignore"):
        for load in loads:
            slope, moment = (sized.problem(own).at([x[i] for i in model.used[own]]) for own in critical(state, load))
            values[load], marginal = (
                moment / np.where(slope == 0, np.nan, slope),
                sized.joint.marginals[names.index(load)],
            )
            z = np.clip(special.ndtri_exp(marginal.log_below(values[load])), -3, 8)
            effects[load] = np.nan_to_num(slope * marginal.from_normal(z)[1])

    for head, company in model.lifetimes.companies.items():
        if own := [load for load in company if load in loads]:
            whole = np.abs(alpha[model.used[state].index(names.index(severity_of(head, is_past=False)))])
            size = np.maximum(np.sqrt(sum(effects[load] ** 2 for load in own)), 1e-300)
            found |= {load: AtWorst(values[load], whole * effects[load] / size + 0.0) for load in own}
    return found
