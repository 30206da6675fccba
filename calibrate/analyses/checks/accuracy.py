"""The default check of FORM and SORM.

For each distinct formula, the curvature of many components gives an estimate of FORM's bias. A fixed number of them
are screened more closely, and those that the screen doubts are sampled. Only sampling raises the warning.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import Notice, SolveError
from ...expressions.external import PythonModel
from ...population.model.population import GOLDEN_RATIO
from ...population.solving.criterion import Judgement
from ...population.solving.stacking import Search, stacks
from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ...reliability.problem import Problem, side_by_side
from ...reliability.screen import REMOTE, curved_beta, is_doubtful, screen
from ...results.records import Accuracy, Comparison, Run
from ..common.structures import Structures
from .verification import compare, sample

#: β is warned of where it is off by 0.15, and not where it is off by 0.1. This is two standard errors from both.
TOLERANCE = 0.125
_ERROR_IN_BETA = 0.01  # the standard error that the sampling aims at
_SUSPECT = 0.095  # an estimated error above this is sampled; the estimates are good to about 0.03
_DISAGREE = 0.06  # between the curvature and the lines: the surface is then no paraboloid
_RIVAL = 1.0  # a limit state this near to governing, in β, might govern if FORM were right
#: Components of each formula whose curvature is taken, that are screened, and that are sampled at the most.
_EFFORT, _OPAQUE_EFFORT = (200, 8, 4), (4, 2, 1)
_MOST_SAMPLES, _MOST_OPAQUE_SAMPLES = 300_000, 10_000


class _Rows(NamedTuple):
    """Limit states of components, each by its batch, its index there and its component."""

    batch: Array
    mode: Array
    component: Array
    beta: Array  # as reported
    margin: Array
    weight: Array  # its share of the statistics
    flagged: Array


def with_accuracy(run: Run, structures: Structures, judged: Sequence[Judgement]) -> Run:
    settings, models = structures.case.settings, structures.case.plan.python_models
    if settings.method not in ("form", "sorm") or not settings.check_accuracy:
        return run
    with _exploring(models), np.errstate(all="ignore"):
        estimates = [_estimate(*parts) for parts in _formulas(judged, (_OPAQUE_EFFORT if models else _EFFORT)[0])]
        try:
            found = _sampled(structures, judged, [own.doubtful for own in estimates])
        except SolveError as error:
            found, run = {}, run.warned([Notice("not-verified", f"β is in doubt, and could not be sampled: {error}")])
    errors, weights = _errors(estimates, found)
    comparisons = [
        own for parts in found.values() for own in parts if min(abs(own.beta_form), abs(own.beta_sampled)) < REMOTE
    ]
    gaps = np.array([own.beta_form - own.beta_sampled for own in comparisons])
    every = np.concatenate([errors[weights > 0], gaps])
    accuracy = Accuracy(
        bias=np.average(errors, weights=weights) if weights.any() else None,
        largest=every[np.abs(every).argmax()] if every.size else None,
        screened=sum(own.screened for own in estimates),
        sampled=len(found),
    )
    run = run.having(accuracy=accuracy)
    if np.abs(gaps).max(initial=0) <= TOLERANCE or any(notice.code == "form-inaccurate" for notice in run.warnings):
        return run
    top = comparisons[int(np.abs(gaps).argmax())]
    message = (
        f"{settings.method.upper()} is off by {abs(top.beta_form - top.beta_sampled):.2f} in β for {top.component}"
        + f", limit state '{top.limit_state}'" * bool(top.limit_state)
        + f": {top.beta_form:.2f} against {top.beta_sampled:.2f} sampled. Others may be off too; "
        "use method = 'importance'"
    )
    return run.warned([Notice("form-inaccurate", message)])


@contextmanager
def _exploring(models: Sequence[PythonModel]) -> Iterator[None]:
    """That a Python model fails far from any design point is no news to its user."""
    before = [(model.failures, model.failure) for model in models]
    yield
    for model, (failures, failure) in zip(models, before):
        model.failures, model.failure = failures, failure


def _formulas(judged: Sequence[Judgement], most: int) -> Iterator[tuple[Problem, DesignPoints, _Rows]]:
    """For each distinct formula, up to `most` of its limit states that count or nearly do."""
    places = [(i, k) for i, own in enumerate(judged) for k in range(len(own.state.names))]
    by_shape: dict[object, list[tuple[Problem, DesignPoints, _Rows]]] = {}
    for members, problem in stacks([Search(judged[i].state.sized, judged[i].state.names[k]) for i, k in places]):
        own = [places[member] for member in members]
        rows = _Rows(*map(np.concatenate, zip(*(_rows(judged[i], i, k) for i, k in own))))
        points = DesignPoints.side_by_side([judged[i].state.points[k] for i, k in own])
        by_shape.setdefault((problem.function.shape, problem.joint.kind), []).append((problem, points, rows))
    for parts in by_shape.values():  # a large population has many batches of one formula
        narrowed = [_narrowed(*part, max(most // len(parts), 4)) for part in parts]
        problems, all_points, all_rows = zip(*narrowed)
        rows = _Rows(*map(np.concatenate, zip(*all_rows)))
        if rows.batch.size:
            yield side_by_side(problems), DesignPoints.side_by_side(all_points), rows


def _rows(judged: Judgement, index: int, mode: int) -> _Rows:
    """The margin is NaN for what is not checked."""
    state, size, model = judged.state, judged.state.batch.size, judged.state.sized.model
    margin = state.beta[mode] - (0 if judged.target is None else judged.target[0 if state.series else mode])
    near = judged.all_count | (margin <= judged.of_governing(judged.margin) + _RIVAL)
    flagged = np.full(size, model.is_compound or model.functions[state.names[mode]].kinked)
    for flag in state.flags:
        flagged[flag.rows] |= flag.limit_state == state.names[mode]
    weights = state.batch.weights
    # A limit state that seems far from governing is still searched for hidden failure, but has no weight.
    return _Rows(
        np.full(size, index),
        np.full(size, mode),
        np.arange(size),
        state.beta[mode],
        np.where(weights > 0, margin, np.nan),
        np.where(near, weights * judged.share_of(mode), -1),
        flagged,
    )


def _narrowed(problem: Problem, points: DesignPoints, rows: _Rows, most: int) -> tuple[Problem, DesignPoints, _Rows]:
    """The extremes, some that are flagged, and an even spread that carries the weight of those left out."""
    kept = np.flatnonzero(~np.isnan(rows.margin))
    if kept.size > most:
        edges = np.linspace(0, kept.size, most - most // 4 + 1).astype(int)
        spread = kept[edges[:-1] + (np.diff(edges) * (np.arange(edges.size - 1) * GOLDEN_RATIO % 1)).astype(int)]
        weight = np.minimum(rows.weight, 0)
        weight[spread] += np.add.reduceat(np.maximum(rows.weight[kept], 0), edges[:-1]) * (weight[spread] == 0)
        traits = [rows.margin, rows.flagged, *points.alpha][: max(most // 8, 2)]
        extremes = kept[[0, -1, *(int(end(trait[kept])) for trait in traits for end in (np.argmin, np.argmax))]]
        kept, rows = np.union1d(spread, extremes), rows._replace(weight=weight)
    if kept.size == problem.size:
        return problem, points, rows
    return problem.take(kept), points.take(kept), _Rows(*(column[kept] for column in rows))


class _Doubt(NamedTuple):
    batch: int
    mode: int
    component: int
    #: The surface is a plain paraboloid and nothing else was found, so only the size of the error is in doubt.
    is_mild: bool


class _Estimate(NamedTuple):
    rows: _Rows
    error: Array  # NaN where the curvature tells nothing
    screened: int
    doubtful: list[_Doubt]


def _estimate(problem: Problem, points: DesignPoints, rows: _Rows) -> _Estimate:
    _, screened, sampled = _OPAQUE_EFFORT if problem.function.opaque else _EFFORT
    curved = curved_beta(problem, points)
    error, counts = (
        np.where(rows.flagged, np.nan, rows.beta - curved),
        (rows.weight >= 0) & (np.abs(rows.beta) < REMOTE),
    )
    counts |= rows.flagged  # FORM's β for these is too rough to show that they do not count
    suspicion = np.where(counts, np.nan_to_num(np.abs(error), nan=1), 0)
    chosen = _to_screen(suspicion, rows.margin, points.alpha, screened)
    found = screen(problem.take(chosen), points.take(chosen))
    by_lines, apart = np.abs(found.beta - rows.beta[chosen]), np.abs(found.beta - curved[chosen])
    bent = counts[chosen] & ~((np.maximum(by_lines, suspicion[chosen]) <= _SUSPECT) & (apart <= _DISAGREE))
    mild = (apart <= _DISAGREE) & ~is_doubtful(found) & ~rows.flagged[chosen]
    doubts = [
        _Doubt(int(rows.batch[row]), int(rows.mode[row]), int(rows.component[row]), bool(own))
        for row, own, doubted in zip(chosen, mild, bent | is_doubtful(found))
        if doubted
    ]
    return _Estimate(
        rows, error, chosen.size, [*doubts[:1], *sorted(doubts[1:], key=lambda own: own.is_mild)][:sampled]
    )


def _to_screen(suspicion: Array, margin: Array, alpha: Array, count: int) -> Array:
    """The most suspect, the least and most reliable, and then those whose design points differ most from these."""
    # The safest has the most to lose by a hidden region.
    chosen = list(dict.fromkeys(int(row) for row in (suspicion.argmax(), margin.argmin(), margin.argmax())))[:count]
    likeness = (alpha[:, chosen].T @ alpha).max(axis=0) - suspicion / 10
    while len(chosen) < min(count, margin.size):
        likeness[chosen] = np.inf
        chosen.append(int(np.nan_to_num(likeness, posinf=9).argmin()))
        likeness = np.maximum(likeness, alpha[:, chosen[-1]] @ alpha - suspicion / 10)
    return np.array(chosen)


def _sampled(
    structures: Structures, judged: Sequence[Judgement], doubts: Sequence[Sequence[_Doubt]]
) -> dict[_Doubt, list[Comparison]]:
    """Each formula's doubts are sampled in turn, until one is confirmed."""
    most = _MOST_OPAQUE_SAMPLES if structures.case.plan.python_models else _MOST_SAMPLES
    found = {}
    for of_formula in doubts:
        for doubt in of_formula:
            own, rows = judged[doubt.batch], np.array([doubt.component])
            # A relative error in p_f moves β by that error over the hazard rate: about |β|, but never below 0.8.
            aim = _ERROR_IN_BETA * np.clip(abs(own.state.beta[doubt.mode, doubt.component]), 0.8, 4)
            options = replace(
                structures.full, samples=most, target_cov=aim, explores=own.state.series or not doubt.is_mild
            )
            found[doubt] = compare(own, rows, *sample(own, rows, options, doubt.mode))
            if any(abs(pair.beta_form - pair.beta_sampled) > TOLERANCE for pair in found[doubt]):
                break
    return found


def _errors(estimates: Sequence[_Estimate], sampled: dict[_Doubt, list[Comparison]]) -> tuple[Array, Array]:
    """The estimated errors and their weights, with those of sampled components as sampled."""
    errors, weights = [np.zeros(0)], [np.zeros(0)]
    for own in estimates:
        error = own.error.copy()
        for doubt, found in sampled.items():
            same = (
                (own.rows.batch == doubt.batch)
                & (own.rows.mode == doubt.mode)
                & (own.rows.component == doubt.component)
            )
            error[same] = found[0].beta_form - found[0].beta_sampled if found else np.nan
        known = np.isfinite(error)
        errors.append(error[known])
        weights.append(np.maximum(own.rows.weight[known], 0))
    return np.concatenate(errors), np.concatenate(weights)
