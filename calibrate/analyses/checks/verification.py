"""`--verify`: importance sampling beside the reported β."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import Notice, SolveError
from ...population.solving.analysis import analyse
from ...population.solving.criterion import Judgement
from ...population.solving.state import Columns, Options
from ...probability.marginal import Array, pick
from ...results.records import Comparison, Verification
from ..common.structures import Structures

TOLERANCE = 0.05
_LOWEST, _SPREAD, _SHOWN = 100, 400, 15


def verify(
    structures: Structures, judged: Sequence[Judgement]
) -> tuple[Verification | None, list[Columns], list[Notice]]:
    columns, comparisons = list[Columns](), list[Comparison]()
    for own, rows in zip(judged, _chosen(judged)):
        beta, cov = np.full((2, *own.beta.shape), np.nan)
        try:
            beta[:, rows], cov[:, rows] = sample(own, rows, structures.full)
        except SolveError as error:
            return None, [{} for _ in judged], [Notice("not-verified", f"β could not be verified: {error}")]
        columns.append({("beta_sampled",): own.of_component(beta), ("beta_sampled_pf_cov",): own.of_component(cov)})
        comparisons += compare(own, rows, beta[:, rows], cov[:, rows])
    if not comparisons:
        return None, columns, [Notice("not-verified", "β could not be verified: no sample failed")]
    gaps = np.array([abs(own.beta_sampled - own.beta_form) for own in comparisons])
    top, notices = comparisons[int(gaps.argmax())], []
    if gaps.max() > TOLERANCE:
        message = (
            f"{structures.full.method.upper()} and sampling differ by more than {TOLERANCE} in β for "
            f"{np.count_nonzero(gaps > TOLERANCE)} of {gaps.size} checked; most for {top.component}: "
            f"{top.beta_form:.2f} against {top.beta_sampled:.2f} sampled. Calibrate with method = 'importance'"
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


def sample(judged: Judgement, rows: Array, options: Options, only: int | None = None) -> tuple[Array, Array]:
    """β by importance sampling and the CoV of p_f, for every row of some components or for `only` one limit state."""
    if not rows.size:
        return np.empty(0), np.empty(0)
    inputs = {leaf: pick(value, rows) for leaf, value in judged.state.sized.inputs.items()}
    options = replace(options, method="importance", check=options.explores, lenient=True)
    if only is not None and not judged.state.series:
        name, beta, cov = judged.state.names[only], judged.beta[:, rows], np.full((len(judged.beta), rows.size), np.nan)
        (found,) = analyse([judged.state.batch.take(rows)], inputs, options, only=name)
        beta[only], cov[only] = found.beta[0], found.extras["limit_states", name, "pf_cov"]
        return beta, cov
    (found,) = analyse([judged.state.batch.take(rows)], inputs, options)
    places = [()] if found.series else [("limit_states", name) for name in found.names]
    return found.exact, np.array([found.extras[*place, "pf_cov"] for place in places])


def compare(judged: Judgement, rows: Array, beta: Array, cov: Array) -> list[Comparison]:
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
