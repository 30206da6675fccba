"""The warning for a β that would fall noticeably if the small number of test results were allowed for."""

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


def few_results(structures: Structures, judgements: Sequence[Judgement]) -> list[Notice]:
    """Return a warning if predictive statistics would lower some β noticeably.

    Some of the components are analysed again by FORM, with the predictive distribution for each variable that was
    fitted to test results. The warning names the component that loses most.
    """
    smallest_fits = {
        label: min(fit.parts, key=lambda part: part.count) for label, fit in structures.case.plan.fitted.items()
    }
    sample_fits = {label: fit for label, fit in smallest_fits.items() if fit.is_plain_sample}
    if not sample_fits:
        return []
    is_exact = all(fit.dist in ("normal", "lognormal") and fit.is_by_moments for fit in sample_fits.values())
    counts = ", ".join(
        f"{label} rests on {_count_text(structures.case.plan.fitted[label])}" for label in list(sample_fits)[:4]
    )
    advice = (
        'To include this, set statistics = "predictive"'
        + ", with a normal or lognormal dist and no tail or censoring" * (not is_exact)
    )
    rows = [np.unique(np.linspace(0, judgement.state.batch.size - 1, _MOST).astype(int)) for judgement in judgements]
    try:
        plain_betas = (
            [judgement.state.form[:, chosen_rows] for judgement, chosen_rows in zip(judgements, rows)]
            if is_exact
            else _form_betas(structures, judgements, rows, "sample")
        )
        drops = list(map(np.subtract, plain_betas, _form_betas(structures, judgements, rows, "predictive")))
    except CalibrateError:
        return [
            Notice(
                "few-results",
                f"{counts}. So small a sample may make β too high, but the effect could not be calculated. {advice}",
            )
        ]
    largest_loss, notices = _NOTICEABLE, []
    for judgement, chosen_rows, drop in zip(judgements, rows, drops):
        target = None if judgement.target is None else judgement.target[:, chosen_rows]
        plain = replace(judgement, beta=judgement.beta[:, chosen_rows], target=target)
        predictive = replace(plain, beta=plain.beta - (drop.max(axis=0) if judgement.state.series else drop))
        loss = (plain.counted(plain.margin) - predictive.counted(predictive.margin)) * (
            judgement.state.batch.weights[chosen_rows] > 0
        )
        if loss.max() > largest_loss:
            largest_loss, place = loss.max(), np.unravel_index(loss.argmax(), loss.shape)
            beta = plain.counted(plain.beta)[place]
            message = (
                f"{counts}: allowing for the size of the sample would lower β from {beta:.2f} to "
                f"{'about ' * (not is_exact)}{beta - largest_loss:.2f} for "
                f"{judgement.state.batch.describe(int(chosen_rows[place[1]]))}. {advice}"
            )
            notices = [Notice("few-results", message)]
    return notices


def _count_text(fitted: Fitted) -> str:
    """Return the number of test results as text, such as "12 results" or "5 to 9 results for each label"."""
    least, most = (extreme(part.sample.size for part in fitted.parts) for extreme in (min, max))
    return f"{least}{f' to {most}' * (most > least)} results" + " for each label" * (len(fitted.parts) > 1)


def _form_betas(
    structures: Structures, judgements: Sequence[Judgement], rows: Sequence[Array], statistics: str
) -> list[Array]:
    """Return FORM's β for the `rows` of each batch, with "sample" or "predictive" `statistics`. The designs' inputs
    stay.
    """
    groups = populate(replace(structures.case, plan=structures.case.plan.with_statistics(statistics))).groups
    betas = []
    for judgement, chosen_rows in zip(judgements, rows):
        parts, first = [], 0
        for part in judgement.state.batch.take(
            chosen_rows
        ).parts:  # groups that shared their formulas may no longer do so
            inputs = {
                leaf: pick(value, chosen_rows[first : first + len(part.rows)])
                for leaf, value in judgement.state.sized.inputs.items()
            }
            parts.append(
                analyse([Batch([Part(groups[part.group.index], part.rows)])], inputs, structures.checked)[0].form
            )
            first += len(part.rows)
        betas.append(np.hstack(parts))
    return betas
