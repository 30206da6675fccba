"""`--verify`: a sampled β beside the reported one.

Line sampling measures many components, and importance sampling measures those to which line sampling does not apply.
Importance sampling searches for failure in another way, so it also repeats a few of the others. If it disagrees there,
it takes over. A run by line sampling is verified by importance sampling alone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import Notice, SolveError
from ...population.solving.criterion import Judgement
from ...population.solving.methods import LineSampling, Sampler
from ...population.solving.sampling import line_sampler, sampler
from ...population.solving.state import Columns, State
from ...probability.families import hazard
from ...probability.marginal import Array
from ...reliability.screen import REMOTE
from ...results.records import Comparison, Verification
from ...study.compile.cases import Case
from ..common.structures import Structures

TOLERANCE = 0.05  # in β: a larger difference gives a warning
_LOWEST = 100  # components of a large population that are checked because they are farthest below their targets
_SPREAD = 400  # further components, spread evenly through it
_SHOWN = 15  # comparisons that the record lists
_SECOND_OPINIONS = 6  # components, from the least reliable to the most
_LINES_ACCURACY = 0.01  # in β: what line sampling may be off by
_STANDARD_ERRORS = 4  # of importance sampling: a difference beyond these and _LINES_ACCURACY is no chance


def verify(
    structures: Structures, judgements: Sequence[Judgement]
) -> tuple[Verification | None, list[Columns], list[Notice]]:
    """Sample β for up to 500 components, and compare it with the reported β.

    Return the record of the comparison, the sampled columns for each batch, and the warnings. The record is None if
    nothing could be sampled.
    """
    columns, comparisons = list[Columns](), list[Comparison]()
    lines_apply = False
    for judgement, rows in zip(judgements, _rows_to_verify(judgements)):
        beta, cov = np.full((2, *judgement.beta.shape), np.nan)
        try:
            beta[:, rows], cov[:, rows], used_lines = _sample_components(
                judgement, rows, structures.case, max(_SECOND_OPINIONS // len(judgements), 2)
            )
        except SolveError as error:
            return None, [{} for _ in judgements], [Notice("not-verified", f"β could not be verified: {error}")]
        lines_apply |= used_lines
        columns.append(
            {("beta_sampled",): judgement.of_component(beta), ("beta_sampled_pf_cov",): judgement.of_component(cov)}
        )
        comparisons += _compare(judgement, rows, beta[:, rows], cov[:, rows])
    if not comparisons:
        return (
            None,
            columns,
            [
                Notice(
                    "not-verified",
                    "β could not be verified: no sample failed, so its error is unknown. Try a sampling method, "
                    "such as method = 'subset'",
                )
            ],
        )
    gaps = np.array([abs(comparison.beta_sampled - comparison.beta_form) for comparison in comparisons])
    worst, notices = comparisons[int(gaps.argmax())], []
    if gaps.max() > TOLERANCE:
        better_method = "line-sampling" if lines_apply else "importance"
        message = (
            f"{structures.case.settings.method.upper()} and sampling differ by more than {TOLERANCE} in β for "
            f"{np.count_nonzero(gaps > TOLERANCE)} of {gaps.size} checked. The difference is largest for "
            f"{worst.component}: {worst.beta_form:.2f} against {worst.beta_sampled:.2f} sampled. Calibrate with "
            f"method = '{better_method}'"
        )
        notices.append(Notice("form-inaccurate", message))
    shown = [comparisons[i] for i in sorted(np.argsort(-gaps)[:_SHOWN])]
    return Verification(checked=gaps.size, largest_difference=gaps.max(), largest=shown), columns, notices


def _rows_to_verify(judgements: Sequence[Judgement]) -> list[Array]:
    """Return the components to verify, as rows of each batch.

    A small population is verified in full. A large one is verified farthest below its target, and evenly through the
    rest.
    """
    margin = np.concatenate([judgement.of_governing(judgement.margin) for judgement in judgements])
    is_chosen = np.full(margin.size, margin.size <= _LOWEST + _SPREAD)
    weighted_rows = np.flatnonzero(np.concatenate([judgement.state.batch.weights for judgement in judgements]))
    is_chosen[weighted_rows[np.argsort(margin[weighted_rows])[:_LOWEST]]] = True
    is_chosen[weighted_rows[np.linspace(0, weighted_rows.size - 1, _SPREAD).astype(int)]] = True
    return list(
        map(
            np.flatnonzero,
            np.split(is_chosen, np.cumsum([judgement.state.batch.size for judgement in judgements])[:-1]),
        )
    )


def _sample_components(judgement: Judgement, rows: Array, case: Case, opinions: int) -> tuple[Array, Array, bool]:
    """Return the sampled β and the CoV of p_f, each as (limit states, components), and whether line sampling was used.

    `rows` are the components to sample. `opinions` is how many of them importance sampling repeats.
    """
    if not rows.size:
        return np.empty(0), np.empty(0), False
    state, modes = judgement.state.take(rows).without_slopes(), range(len(judgement.beta))
    importance = case.importance_sampling
    if not isinstance(case.method, LineSampling):  # which cannot be its own check
        sample = line_sampler(state, LineSampling(importance, searches_all=True))
        estimates = [sample(state.row_names[row]) for row in modes]
        beta, cov, is_by_importance = (
            np.array([estimate[key] for estimate in estimates]) for key in ("beta", "pf_cov", "by_importance")
        )

        in_order = np.argsort(judgement.of_governing(judgement.margin)[rows])
        repeated_rows = np.unique(in_order[np.linspace(0, rows.size - 1, opinions).astype(int)])
        second_beta, second_cov = np.stack(
            [by_importance(state.take(repeated_rows), importance, row) for row in modes], axis=1
        )
        is_apart = np.abs(
            second_beta - beta[:, repeated_rows]
        ) > _LINES_ACCURACY + _STANDARD_ERRORS * second_cov / hazard(second_beta)
        if not np.any(is_apart & (np.minimum(second_beta, beta[:, repeated_rows]) < REMOTE)):
            return beta, cov, not is_by_importance.all()
    beta, cov = np.stack([by_importance(state, importance, row) for row in modes], axis=1)
    return beta, cov, False


def by_importance(state: State, method: Sampler, row: int) -> tuple[Array, Array]:
    """Return the sampled β and the CoV of p_f of each component, for one limit state or for the series system."""
    estimate = sampler(state, method)(state.row_names[row])
    return estimate["beta"], estimate["pf_cov"]


def _compare(judgement: Judgement, rows: Array, beta: Array, cov: Array) -> list[Comparison]:
    """Return a comparison for each β that counts, in the weighted components among `rows`.

    A limit state that governs only when it is sampled counts too.
    """
    batch, comparisons = judgement.state.batch, []
    sampled_judgement = replace(
        judgement, beta=beta, target=None if judgement.target is None else judgement.target[:, rows]
    )
    for i, row in enumerate(rows.tolist()):
        modes = (
            range(len(beta))
            if judgement.all_count
            else {int(judgement.governing[row]), int(sampled_judgement.governing[i])}
        )
        comparisons += [
            Comparison(
                component=batch.describe(row),
                limit_state=judgement.name(mode) if len(beta) > 1 else None,
                beta_form=judgement.beta[mode, row],
                beta_sampled=beta[mode, i],
                pf_cov=cov[mode, i],
            )
            for mode in sorted(modes)
            if batch.weights[row] > 0 and np.isfinite(cov[mode, i])  # a mere bound is no value to compare
        ]
    return comparisons
