"""Warnings about what the analysis met: a method's difficulties, and a β that no real structure has."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...errors import Notice
from ...population.solving.correction import bounded
from ...population.solving.criterion import Judgement
from ...population.solving.state import Flag, State
from ...population.solving.total_probability import cannot_fail
from ..common.summary import Tally
from ..common.today import Today

_SHOWN = 0.01  # a difference in β that two decimals always show
_NEGATIVE = -0.1  # a β that is below zero by more than any method's error
_ABSURD = 10.0  # a β: p_f is then below 1e-23, and no code is that safe
_ADVICE = {
    "several-design-points": (
        "there are several design points. FORM and SORM miss part of p_f, so β may be much too high. Check it with "
        "--verify, or use method = 'line-sampling'"
    ),
    "corner-design-point": (
        "the design point lies on a kink of the limit state, such as a min or max. FORM may be inaccurate there. "
        "Check β with --verify"
    ),
    "cannot-fail": (
        "the limit state cannot fail there, so it has no β, and another limit state governs. If you did not expect "
        "this, check its formula and its loads"
    ),
    "no-design-point": "no design point was found, so α is missing. The sampled β is still valid",
    "bound-only": (
        "no failures (or no survivals) were sampled, so p_f is only a one-sided 95 % bound, and β is a bound too. "
        "Raise calibration.samples, or try another sampling method"
    ),
    "missed-region": (
        "the samples did not cover a known failure region, so β may be too high. Compare method = 'importance', "
        "'directional' and 'subset'"
    ),
    "imprecise": "the samples ran out before target_cov was reached, so β is less precise than requested. The result's "
    "pf_cov gives the precision. Raise calibration.samples",
}


def of_methods(states: Iterable[State]) -> list[Notice]:
    """Return a warning for each difficulty that the reliability method met, once for each limit state."""
    first_component: dict[tuple[str, str | None], str] = {}
    counts: dict[tuple[str, str | None], int] = defaultdict(int)
    for state in states:
        cannot_fail_flags = [
            Flag("cannot-fail", name, np.flatnonzero(rows)) for name, rows in zip(state.names, cannot_fail(state.beta))
        ]
        for code, name, rows in [
            *state.flags,
            *(flag for flag in cannot_fail_flags if flag.rows.size and len(cannot_fail_flags) > 1),
        ]:
            if (code, name) not in first_component:
                first_component[code, name] = state.batch.describe(int(rows[0]))
            counts[code, name] += rows.size
    return [
        Notice(
            code,
            first_component[code, name]
            + (f" and {count - 1:,} more" if count > 1 else "")
            + (f", limit state '{name}'" if name else ", series system")
            + f": {_ADVICE[code]}",
        )
        for (code, name), count in counts.items()
    ]


def other_weights_today(today: Today, judgements: Sequence[Judgement]) -> list[Notice]:
    """Return a warning if a scenario's weights give today's code another mean β than the baseline's weights do.

    A scenario may weight the baseline's components otherwise, or have only some of them. `judgements` are today's.
    """
    if not (today.baseline and today.is_paired):
        return []
    betas = np.concatenate(today.paired(lambda _, i: judgements[i].counted(judgements[i].beta).mean(axis=0)))
    weights = np.concatenate([batch.weights for batch in today.run.population.batches])
    mean_by_run, mean_by_baseline = np.nansum(weights * betas) / weights.sum(), Tally(judgements).overall.mean
    message = (
        f"this scenario weights the components differently from the baseline '{today.baseline}'. Today's mean β is "
        f'{mean_by_baseline:.2f} with the baseline\'s weights, which its statistics and the target "current" use. It '
        f"is {mean_by_run:.2f} with this scenario's weights, which the figures and the change in material use. To "
        "compare like with like, give both the same weights"
    )
    return [Notice("ambiguous", message)] if abs(mean_by_run - mean_by_baseline) >= _SHOWN else []


def bounds_today(today: Sequence[Judgement]) -> list[Notice]:
    """Return a warning if some β of today's code is only a sampler's bound, which the statistics would show as a β."""
    marks = [(judgement.counted(bounded(judgement.state)).any(axis=0), judgement.state.batch) for judgement in today]
    if not (count := sum(int(is_bound.sum()) for is_bound, _ in marks)):
        return []
    first_component = next(batch.describe(int(is_bound.argmax())) for is_bound, batch in marks if is_bound.any())
    return [
        Notice(
            "bound-only",
            first_component
            + f" and {count - 1:,} more" * (count > 1)
            + f", under today's factors: {_ADVICE['bound-only']}. "
            "Until then, do not quote today's β",
        )
    ]


def implausible(today: Sequence[Judgement]) -> list[Notice]:
    """Return warnings for a group whose mean β under today's code is negative or absurdly high.

    Such a group has usually been modelled wrongly. There is at most one warning of each of the two kinds.
    """
    notice_by_sign: dict[bool, Notice] = {}
    for judgement in today:
        beta, batch = judgement.counted(judgement.beta), judgement.state.batch
        if beta.min() >= 0 and beta.max() <= _ABSURD:
            continue
        for group, rows in batch.spans:
            weights = batch.weights[rows]
            means = beta[:, rows] @ weights / weights.sum() if weights.any() else np.zeros(0)
            implausible_rows = np.flatnonzero((means < _NEGATIVE) | (means > _ABSURD))
            # Without a target, a list of limit states may well hold events that are meant to be certain or remote.
            if implausible_rows.size and (judgement.target is not None or implausible_rows.size == means.size):
                name = judgement.name(judgement.counted_row(int(implausible_rows[0]), rows.start))
                notice_by_sign.setdefault(
                    bool(means[implausible_rows[0]] < 0),
                    _implausible_warning(name, group.name, means[implausible_rows[0]]),
                )
    return list(notice_by_sign.values())


def _implausible_warning(limit_state: str | None, group: str | None, beta: float) -> Notice:
    place = (f"limit state '{limit_state}'" if limit_state else "the system") + f" of group '{group}'" * bool(group)
    cause = "which no real structure has. Check that resistance and loads are in the same units"
    if beta < 0:
        cause = (
            "so failure is more likely than survival. Check the sign of g, which is resistance − load, and then the "
            "units"
        )
    return Notice("implausible", f"{place}: today's mean β is {beta:.1f}, {cause}")
