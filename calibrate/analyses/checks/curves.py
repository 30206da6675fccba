"""The warning for a β that rests on the continuation of a hazard curve past its first or last point."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ...errors import Notice
from ...population.model.batch import Batch
from ...population.solving.criterion import Judgement
from ...probability.marginal import Array, for_each
from ..common.components import limit_state_columns

_SHARE = 0.1  # of p_f. If that part were twice as large or nothing, β would move by about 0.03
_MOST_NAMED = 4  # components, beside the worst
_LEAST_ALPHA = 0.2  # a load that matters less does not bear on β, wherever it lies


def beyond_curves(judgements: Sequence[Judgement]) -> list[Notice]:
    """Return a warning for each end of a hazard curve beyond which a notable share of p_f lies.

    There is one warning for each variable and end. It names the worst component, and counts the others.
    """
    beyond: dict[tuple[str, int], dict[tuple[Batch, int], tuple[float, float]]] = {}
    for judgement in judgements:
        batch = judgement.state.batch
        for name, end, shares, levels in _shares_beyond(judgement):
            for row in np.flatnonzero(shares > _SHARE).tolist():
                components = beyond.setdefault((name, end), {})
                components[batch, row] = max(components.get((batch, row), (0, 0)), (shares[row], levels[row]))

    notices = []
    for (name, end), components in beyond.items():
        (batch, row), *other_places = sorted(components, key=lambda place: -components[place][0])
        share, level = components[batch, row]
        key = batch.group_of(row).definition.key("variables", name)
        others_text = "; ".join(
            f"{100 * round(components[place][0], 1):.0f} % for {place[0].describe(place[1])}"
            for place in other_places[:_MOST_NAMED]
        )
        message = (
            f"{key}: about {100 * round(share, 1):.0f} % of p_f of {batch.describe(row)} comes from "
            f"{'above' if end else 'below'} {level:g}, where the hazard curve ends. That part is extrapolated from "
            f"the curve's {'last' if end else 'first'} two points. Supply a longer curve"
        )
        others_sentence = (
            f". Over a tenth of p_f is also extrapolated in {len(other_places):,} more: "
            f"{others_text}{'; …' * (len(other_places) > _MOST_NAMED)}"
        )
        notices.append(Notice("extrapolated", message + others_sentence * bool(other_places)))
    return notices


def _shares_beyond(judgement: Judgement) -> Iterator[tuple[str, int, Array, Array]]:
    """Yield the share of p_f that comes from beyond each end of each hazard curve, for each limit state.

    Each tuple has the variable's name, the end (0 is the lower and 1 the upper), each component's share, and the load
    level at that end. Given failure, a variable's normal image lies round its design point, with the variance 1 − α².
    """
    state, model = judgement.state, judgement.state.sized.model
    hazards = {name: variable.curves for name, variable in model.definition.variables.items() if variable.curves}
    for index, mode in enumerate(state.names if hazards else ()):
        columns = limit_state_columns(state, index)
        counts = (state.batch.weights > 0) & (state.series | (judgement.share_of(index) > 0))
        for name, curves in hazards.items():
            value, alpha = (columns["limit_states", mode, key, name] for key in ("design_point", "alpha"))
            marginal = state.sized.joint.marginals[model.formulas.names.index(name)]
            end_levels = curves.ends[
                :, for_each(state.sized.parameters_of(name)["curve"], state.batch.size).astype(int)
            ]
            for end, side in enumerate((-1, 1)):
                with np.errstate(all="ignore"):
                    z, edge = (special.ndtri_exp(marginal.log_below(x)) for x in (value, end_levels[end]))
                    # Failure lies beyond the design point, by about 1 / β.
                    overshoot = alpha / np.maximum(np.abs(state.form[index]), 1)
                    shares = special.ndtr(side * (z - overshoot - edge) / np.sqrt(1 - alpha**2 + overshoot**2))
                yield name, end, np.where(counts & (np.abs(alpha) > _LEAST_ALPHA), shares, 0), end_levels[end]
