"""`--verify`: a sampled β beside the reported one.

Lines measure many components, and importance sampling those that they do not serve. Since that searches for failure in
a way of its own, it also samples a few that they do serve. If it disagrees there, it takes over.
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

TOLERANCE = 0.05
_LOWEST, _SPREAD, _SHOWN = 100, 400, 15
_SECOND_OPINIONS = 6  # components, from the least reliable to the most
_LINES_ACCURACY = 0.01


def verify(
    structures: Structures, judged: Sequence[Judgement]
) -> tuple[Verification | None, list[Columns], list[Notice]]:
    columns, comparisons = list[Columns](), list[Comparison]()
    lines_serve = False
    for own, rows in zip(judged, _chosen(judged)):
        beta, cov = np.full((2, *own.beta.shape), np.nan)
        try:
            beta[:, rows], cov[:, rows], served = _sampled(
                own, rows, structures.case, max(_SECOND_OPINIONS // len(judged), 2)
            )
        except SolveError as error:
            return None, [{} for _ in judged], [Notice("not-verified", f"β could not be verified: {error}")]
        lines_serve |= served
        columns.append({("beta_sampled",): own.of_component(beta), ("beta_sampled_pf_cov",): own.of_component(cov)})
        comparisons += _compare(own, rows, beta[:, rows], cov[:, rows])
    if not comparisons:
        return None, columns, [Notice("not-verified", "β could not be verified: no sample failed")]
    gaps = np.array([abs(own.beta_sampled - own.beta_form) for own in comparisons])
    top, notices = comparisons[int(gaps.argmax())], []
    if gaps.max() > TOLERANCE:
        better = "line-sampling" if lines_serve else "importance"
        message = (
            f"{structures.case.settings.method.upper()} and sampling differ by more than {TOLERANCE} in β for "
            f"{np.count_nonzero(gaps > TOLERANCE)} of {gaps.size} checked; most for {top.component}: "
            f"{top.beta_form:.2f} against {top.beta_sampled:.2f} sampled. Calibrate with method = '{better}'"
        )
        notices.append(Notice("form-inaccurate", message))
    shown = [comparisons[i] for i in sorted(np.argsort(-gaps)[:_SHOWN])]
    return Verification(checked=gaps.size, largest_difference=gaps.max(), largest=shown), columns, notices


def _chosen(judged: Sequence[Judgement]) -> list[Array]:
    """Rows of each batch. A large population is checked farthest below its target, and evenly through the rest."""
    margin = np.concatenate([own.of_governing(own.margin) for own in judged])
    chosen = np.full(margin.size, margin.size <= _LOWEST + _SPREAD)
    weighted = np.flatnonzero(np.concatenate([own.state.batch.weights for own in judged]))
    chosen[weighted[np.argsort(margin[weighted])[:_LOWEST]]] = True
    chosen[weighted[np.linspace(0, weighted.size - 1, _SPREAD).astype(int)]] = True
    return list(map(np.flatnonzero, np.split(chosen, np.cumsum([own.state.batch.size for own in judged])[:-1])))


def _sampled(judged: Judgement, rows: Array, case: Case, opinions: int) -> tuple[Array, Array, bool]:
    """β and the CoV of p_f for every row of some components, and whether lines served."""
    if not rows.size:
        return np.empty(0), np.empty(0), False
    state, every = judged.state.take(rows).without_slopes(), range(len(judged.beta))
    importance = case.importance_sampling
    if not isinstance(case.method, LineSampling):  # which cannot be its own check
        sample = line_sampler(state, LineSampling(importance, searches_all=True))
        found = [sample(state.row_names[row]) for row in every]
        beta, cov, handed = (np.array([own[key] for own in found]) for key in ("beta", "pf_cov", "by_importance"))

        in_order = np.argsort(judged.of_governing(judged.margin)[rows])
        few = np.unique(in_order[np.linspace(0, rows.size - 1, opinions).astype(int)])
        theirs, their_cov = np.stack([by_importance(state.take(few), importance, row) for row in every], axis=1)
        is_apart = np.abs(theirs - beta[:, few]) > _LINES_ACCURACY + 4 * their_cov / hazard(theirs)
        if not np.any(is_apart & (np.minimum(theirs, beta[:, few]) < REMOTE)):
            return beta, cov, not handed.all()
    beta, cov = np.stack([by_importance(state, importance, row) for row in every], axis=1)
    return beta, cov, False


def by_importance(state: State, method: Sampler, row: int) -> tuple[Array, Array]:
    """β and the CoV of p_f, of one limit state or of the system."""
    found = sampler(state, method)(state.row_names[row])
    return found["beta"], found["pf_cov"]


def _compare(judged: Judgement, rows: Array, beta: Array, cov: Array) -> list[Comparison]:
    """For the weighted components among `rows`, the β that count. One that governs only when sampled counts too."""
    batch, found = judged.state.batch, []
    sampled = replace(judged, beta=beta, target=None if judged.target is None else judged.target[:, rows])
    for i, row in enumerate(rows.tolist()):
        modes = range(len(beta)) if judged.all_count else {int(judged.governing[row]), int(sampled.governing[i])}
        found += [
            Comparison(
                component=batch.describe(row),
                limit_state=judged.name(mode) if len(beta) > 1 else None,
                beta_form=judged.beta[mode, row],
                beta_sampled=beta[mode, i],
                pf_cov=cov[mode, i],
            )
            for mode in sorted(modes)
            if batch.weights[row] > 0 and np.isfinite(cov[mode, i])  # a mere bound is no value to compare
        ]
    return found
