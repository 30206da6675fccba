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
    "several-design-points": "several design points, so FORM and SORM miss part of p_f; "
    "use --verify or method = 'line-sampling'",
    "corner-design-point": "the design point lies on a kink of the limit state, where FORM is rough; "
    "check with --verify",
    "cannot-fail": "it cannot fail, so it has no β there, and another limit state governs",
    "no-design-point": "no design point was found, so α is missing; β does not depend on it",
    "bound-only": "no failures (or no survivals) were sampled, so p_f is only a one-sided 95 % bound; raise samples, "
    "or try another sampling method",
    "missed-region": "a region of failure is known that the samples did not cover, so p_f may be too low; compare "
    "method = 'importance', 'directional' and 'subset'",
    "imprecise": "the samples ran out before target_cov was reached; see pf_cov, and raise calibration.samples",
}


def of_methods(states: Iterable[State]) -> list[Notice]:
    first: dict[tuple[str, str | None], str] = {}
    counts: dict[tuple[str, str | None], int] = defaultdict(int)
    for state in states:
        safe = [
            Flag("cannot-fail", name, np.flatnonzero(rows)) for name, rows in zip(state.names, cannot_fail(state.beta))
        ]
        for code, name, rows in [*state.flags, *(flag for flag in safe if flag.rows.size and len(safe) > 1)]:
            if (code, name) not in first:
                first[code, name] = state.batch.describe(int(rows[0]))
            counts[code, name] += rows.size
    return [
        Notice(
            code,
            first[code, name]
            + (f" and {count - 1:,} more" if count > 1 else "")
            + (f", limit state '{name}'" if name else ", series system")
            + f": {_ADVICE[code]}",
        )
        for (code, name), count in counts.items()
    ]


def other_weights_today(today: Today, judged: Sequence[Judgement]) -> list[Notice]:
    """A scenario may weight the baseline's components otherwise, or have only some of them."""
    if not (today.baseline and today.is_paired):
        return []
    betas = np.concatenate(today.paired(lambda _, i: judged[i].counted(judged[i].beta).mean(axis=0)))
    weights = np.concatenate([batch.weights for batch in today.run.population.batches])
    as_the_run, as_the_baseline = np.nansum(weights * betas) / weights.sum(), Tally(judged).overall.mean
    message = (
        f"this scenario weights the components otherwise than the baseline '{today.baseline}'. Today's mean β is "
        f'{as_the_baseline:.2f} with the baseline\'s weights, which its statistics and the target "current" use. It is '
        f"{as_the_run:.2f} with this scenario's weights, which the figures and the change in material use. To compare "
        "like with like, give both the same weights"
    )
    return [Notice("ambiguous", message)] if abs(as_the_run - as_the_baseline) >= _SHOWN else []


def bounds_today(today: Sequence[Judgement]) -> list[Notice]:
    """Today's statistics would otherwise pass off a sampler's bound as a β."""
    marks = [(judged.counted(bounded(judged.state)).any(axis=0), judged.state.batch) for judged in today]
    if not (count := sum(int(is_bound.sum()) for is_bound, _ in marks)):
        return []
    first = next(batch.describe(int(is_bound.argmax())) for is_bound, batch in marks if is_bound.any())
    return [
        Notice(
            "bound-only",
            first + f" and {count - 1:,} more" * (count > 1) + f", under today's factors: {_ADVICE['bound-only']}. "
            "Until then, do not quote today's β",
        )
    ]


def implausible(today: Sequence[Judgement]) -> list[Notice]:
    """A group whose β is negative or absurdly high at today's factors has usually been modelled wrongly."""
    found: dict[bool, Notice] = {}
    for judged in today:
        beta, batch = judged.counted(judged.beta), judged.state.batch
        if beta.min() >= 0 and beta.max() <= _ABSURD:
            continue
        for group, rows in batch.spans:
            weights = batch.weights[rows]
            means = beta[:, rows] @ weights / weights.sum() if weights.any() else np.zeros(0)
            odd = np.flatnonzero((means < _NEGATIVE) | (means > _ABSURD))
            # Without a target, a list of limit states may well hold events that are meant to be certain or remote.
            if odd.size and (judged.target is not None or odd.size == means.size):
                name = judged.name(judged.counted_row(int(odd[0]), rows.start))
                found.setdefault(bool(means[odd[0]] < 0), _slip(name, group.name, means[odd[0]]))
    return list(found.values())


def _slip(limit_state: str | None, group: str | None, beta: float) -> Notice:
    place = (f"limit state '{limit_state}'" if limit_state else "the system") + f" of group '{group}'" * bool(group)
    cause = "which no real structure has; check that resistance and loads are in the same units"
    if beta < 0:
        cause = "so failure is likelier than not; check the sign of g, which is resistance − load, and then the units"
    return Notice("implausible", f"{place}: today's mean β is {beta:.1f}, {cause}")
