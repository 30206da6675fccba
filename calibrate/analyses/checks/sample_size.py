"""What it would do to β to allow for how few test results a variable rests on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.fitted import Fitted
from ...errors import CalibrateError, Notice
from ...population.model.batch import Batch, Part
from ...population.solving.analysis import analyse
from ...population.solving.criterion import Judgement
from ...probability.marginal import Array, pick
from ...study.compile.populate import populate
from ..common.structures import Structures

_NOTICEABLE = 0.1  # in β
_MOST = 100  # components of each batch, spread evenly through it


def few_results(structures: Structures, judged: Sequence[Judgement]) -> list[Notice]:
    """The same components are analysed by FORM with their variables predictive."""
    smallest = {
        label: min(own.parts, key=lambda part: part.count) for label, own in structures.case.plan.fitted.items()
    }
    fitted = {label: own for label, own in smallest.items() if own.is_plain_sample}
    if not fitted:
        return []
    exact = all(own.dist in ("normal", "lognormal") and own.is_by_moments for own in fitted.values())
    counts = ", ".join(f"{label} rests on {_count(structures.case.plan.fitted[label])}" for label in list(fitted)[:4])
    advice = 'set statistics = "predictive"' + ", with a normal or lognormal dist and no tail or censoring" * (
        not exact
    )
    rows = [np.unique(np.linspace(0, own.state.batch.size - 1, _MOST).astype(int)) for own in judged]
    try:
        plain = (
            [own.state.form[:, chosen] for own, chosen in zip(judged, rows)]
            if exact
            else _betas(structures, judged, rows, "sample")
        )
        drops = list(map(np.subtract, plain, _betas(structures, judged, rows, "predictive")))
    except CalibrateError:
        return [Notice("few-results", f"{counts}, and the effect of that on β could not be found; {advice}")]
    largest, found = _NOTICEABLE, []
    for own, chosen, drop in zip(judged, rows, drops):
        target = None if own.target is None else own.target[:, chosen]
        now = replace(own, beta=own.beta[:, chosen], target=target)
        then = replace(now, beta=now.beta - (drop.max(axis=0) if own.state.series else drop))
        loss = (now.counted(now.margin) - then.counted(then.margin)) * (own.state.batch.weights[chosen] > 0)
        if loss.max() > largest:
            largest, place = loss.max(), np.unravel_index(loss.argmax(), loss.shape)
            beta = now.counted(now.beta)[place]
            message = (
                f"{counts}: allowing for that would lower β from {beta:.2f} to {'about ' * (not exact)}"
                f"{beta - largest:.2f} for {own.state.batch.describe(int(chosen[place[1]]))}; {advice}"
            )
            found = [Notice("few-results", message)]
    return found


def _count(fitted: Fitted) -> str:
    least, most = (end(part.sample.size for part in fitted.parts) for end in (min, max))
    return f"{least}{f' to {most}' * (most > least)} results" + " for each label" * (len(fitted.parts) > 1)


def _betas(structures: Structures, judged: Sequence[Judgement], rows: Sequence[Array], statistics: str) -> list[Array]:
    groups = populate(replace(structures.case, plan=structures.case.plan.with_statistics(statistics))).groups
    found = []
    for own, chosen in zip(judged, rows):
        parts, first = [], 0
        for part in own.state.batch.take(chosen).parts:  # groups that shared their formulas may no longer do so
            inputs = {
                leaf: pick(value, chosen[first : first + len(part.rows)])
                for leaf, value in own.state.sized.inputs.items()
            }
            parts.append(
                analyse([Batch([Part(groups[part.group.index], part.rows)])], inputs, structures.checked)[0].form
            )
            first += len(part.rows)
        found.append(np.hstack(parts))
    return found
