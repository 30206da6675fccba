"""The design point and α of the loads inside `lowest`.

The search itself knows their pulses only by a joint severity.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...population.model.events import critical
from ...population.model.sized import Sized
from ...population.model.variables import severity_of
from ...probability.marginal import Array
from ...reliability.points import DesignPoints

_LOWEST_Z, _HIGHEST_Z = -3, 8  # a load's normal image is kept in this range, so that its local spread is finite
_TINY = 1e-300  # keeps a division by zero out


class AtWorst(NamedTuple):
    """One load's value and α at the worst moment of a life, for each component."""

    #: The load's mean value at the moment of failure; NaN where it has no effect.
    value: Array
    alpha: Array


def at_worst_moment(sized: Sized, state: str, points: DesignPoints, alpha: Array) -> dict[str, AtWorst]:
    """Return the value and α of each load inside `lowest`, at the design point of the limit state `state`.

    Loads that act together have one severity. They share its α as the variables of a single moment would: by their
    effect on g and their local spread.
    """
    model, by_load = sized.model, dict[str, AtWorst]()
    if model.lifetimes is None:
        return by_load
    names, loads = model.formulas.names, model.lifetimes.loads_in(model.lifetimes.events[state].watches)
    u = np.zeros((len(names), sized.batch.size))
    u[model.used[state]] = np.nan_to_num(points.u)
    x = sized.joint.values(u)

    values, effects = {}, {}
    with np.errstate(all="ignore"):
        for load in loads:
            slope, moment = (
                sized.problem(function).at([x[i] for i in model.used[function]]) for function in critical(state, load)
            )
            values[load], marginal = (
                moment / np.where(slope == 0, np.nan, slope),
                sized.joint.marginals[names.index(load)],
            )
            z = np.clip(special.ndtri_exp(marginal.log_below(values[load])), _LOWEST_Z, _HIGHEST_Z)
            effects[load] = np.nan_to_num(slope * marginal.from_normal(z)[1])

    for head, company in model.lifetimes.companies.items():
        if acting_loads := [load for load in company if load in loads]:
            severity_alpha = np.abs(alpha[model.used[state].index(names.index(severity_of(head, is_past=False)))])
            total_effect = np.maximum(np.sqrt(sum(effects[load] ** 2 for load in acting_loads)), _TINY)
            by_load |= {
                load: AtWorst(values[load], severity_alpha * effects[load] / total_effect + 0.0)
                for load in acting_loads
            }
    return by_load
