"""Whether β rests on a hazard curve's continuation past its ends."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...errors import Notice
from ...population.solving.criterion import Judgement
from ..common.components import limit_state_columns

_SHARE = 0.1  # of p_f. If that part were twice as large or nothing, β would move by about 0.03
_LEAST_ALPHA = 0.2  # a load that matters less does not bear on β, wherever it lies


def beyond_curves(judged: Sequence[Judgement]) -> list[Notice]:
    """Given failure, a variable's normal image lies round its design point, with the variance 1 − α²."""
    found: dict[tuple[str, int], Notice] = {}
    for own in judged:
        state, model = own.state, own.state.sized.model
        curves = {name: variable.curve for name, variable in model.definition.variables.items() if variable.curve}
        for index, mode in enumerate(state.names if curves else ()):
            columns = limit_state_columns(state, index)
            counts = (state.batch.weights > 0) & (state.series | (own.share_of(index) > 0))
            for name, curve in curves.items():
                value, alpha = (columns["limit_states", mode, key, name] for key in ("design_point", "alpha"))
                marginal = state.sized.joint.marginals[model.formulas.names.index(name)]
                for end, side in ((0, -1), (-1, 1)):
                    with np.errstate(all="ignore"):
                        z, edge = (special.ndtri_exp(marginal.log_below(x)) for x in (value, curve.levels[end]))
                        # Failure lies beyond the design point, by about 1 / β.
                        past = alpha / np.maximum(np.abs(state.form[index]), 1)
                        share = special.ndtr(side * (z - past - edge) / np.sqrt(1 - alpha**2 + past**2))
                    if np.any(rows := counts & (share > _SHARE) & (np.abs(alpha) > _LEAST_ALPHA)):
                        row = int(np.where(rows, share, 0).argmax())
                        message = (
                            f"{state.batch.group_of(row).definition.key('variables', name)}: about "
                            f"{100 * round(share[row], 1):.0f} % of p_f of {state.batch.describe(row)} comes from "
                            f"{'above' if end else 'below'} {curve.levels[end]:g}, where the hazard curve ends and its "
                            f"{'last' if end else 'first'} line is only continued; extend the curve"
                        )
                        found.setdefault((name, end), Notice("extrapolated", message))
    return list(found.values())
