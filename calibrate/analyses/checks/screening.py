"""The first stage of the default check: FORM's error by the curvature, and which components are in doubt.

For each distinct formula of a run, the curvature of many components is taken, and a few are screened more closely.
Several runs are screened side by side, and each is treated as if it were alone.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...population.model.population import GOLDEN_RATIO
from ...population.solving.criterion import Judgement
from ...population.solving.stacking import Search, stacks
from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ...reliability.problem import Problem, side_by_side
from ...reliability.screen import REMOTE, curved_beta, is_doubtful, screen

_SUSPECT = 0.095  # an estimated error above this is sampled; the estimates are good to about 0.03
_DISAGREE = 0.06  # between the curvature and the screen's lines: the surface is then no paraboloid
_APART = 0.7  # the cosine between two design directions, below which they lead to different regions
_RIVAL = 1.0  # a limit state this near to governing, in β, might govern if FORM were right
#: Components of each formula whose curvature is taken, and that are screened. A Python model may be slow.
_EFFORT, _OPAQUE_EFFORT = (200, 8), (4, 2)


class Rows(NamedTuple):
    """Limit states of components, each by its batch, its index there and its component."""

    batch: Array
    mode: Array
    component: Array
    beta: Array  # as reported
    margin: Array  # NaN where it has no weight
    governs: Array
    #: It governs, or nearly does. One that seems far from governing is still searched for hidden failure.
    counts: Array
    #: The curvature at one design point cannot tell its error.
    flagged: Array

    def take(self, rows: Array) -> "Rows":
        return Rows(*(column[rows] for column in self))


class Screening(NamedTuple):
    """Of one formula of one run."""

    #: The batches and limit states that have this formula, and the rows that stand for them.
    places: list[tuple[int, int]]
    rows: Rows
    alpha: Array
    error: Array  # NaN where the curvature tells nothing
    screened: int
    #: The rows that are in doubt, the most suspect first; and whether any may have failure away from its design point.
    doubted: Array
    is_hiding: bool


class _Formula(NamedTuple):
    run: int
    places: list[tuple[int, int]]
    problem: Problem
    points: DesignPoints
    rows: Rows


def screen_runs(runs: Sequence[Sequence[Judgement]]) -> list[list[Screening]]:
    by_shape: dict[Hashable, list[_Formula]] = {}
    for run, judged in enumerate(runs):
        for formula in _formulas(run, judged):
            by_shape.setdefault(_shape(formula.problem), []).append(formula)

    found: list[list[Screening]] = [[] for _ in runs]
    with np.errstate(all="ignore"):
        for formulas in by_shape.values():
            for formula, screening in zip(formulas, _screened(formulas)):
                found[formula.run].append(screening)
    return found


def _shape(problem: Problem) -> Hashable:
    return problem.function.shape, problem.joint.kind


def _formulas(run: int, judged: Sequence[Judgement]) -> Iterator[_Formula]:
    most = (_OPAQUE_EFFORT if judged[0].state.batch.python_models else _EFFORT)[0]
    places = [(i, k) for i, own in enumerate(judged) for k in range(len(own.state.names))]
    by_shape: dict[Hashable, list[_Formula]] = {}
    for members, problem in stacks([Search(judged[i].state.sized, judged[i].state.names[k]) for i, k in places]):
        own = [places[member] for member in members]
        points = DesignPoints.side_by_side([judged[i].state.points[k] for i, k in own])
        rows = _joined([_rows(judged[i], i, k) for i, k in own])
        by_shape.setdefault(_shape(problem), []).append(_Formula(run, own, problem, points, rows))

    for parts in by_shape.values():  # a large population has many batches of one formula
        formula = _as_one([_narrowed(part, max(most // len(parts), 4)) for part in parts])
        if formula.rows.batch.size:
            yield formula


def _joined(rows: Sequence[Rows]) -> Rows:
    return rows[0] if len(rows) == 1 else Rows(*map(np.concatenate, zip(*rows)))


def _as_one(parts: Sequence[_Formula]) -> _Formula:
    if len(parts) == 1:
        return parts[0]
    runs, places, problems, points, rows = zip(*parts)
    everywhere = [place for own in places for place in own]
    return _Formula(runs[0], everywhere, side_by_side(problems), DesignPoints.side_by_side(points), _joined(rows))


def _rows(judged: Judgement, index: int, mode: int) -> Rows:
    state, size, model = judged.state, judged.state.batch.size, judged.state.sized.model
    margin = state.beta[mode] - (0 if judged.target is None else judged.target[0 if state.series else mode])
    has_knots = any(variable.curves for variable in model.definition.variables.values())  # straight between them
    is_kinked = has_knots or model.functions[state.names[mode]].kinked
    flagged = np.full(size, state.series or model.is_compound or is_kinked)
    for flag in state.flags:
        flagged[flag.rows] |= flag.limit_state == state.names[mode]
    return Rows(
        batch=np.full(size, index),
        mode=np.full(size, mode),
        component=np.arange(size),
        beta=state.beta[mode],
        margin=np.where(state.batch.weights > 0, margin, np.nan),
        governs=(judged.governing == mode) | judged.all_count | state.series,
        counts=judged.all_count | (margin <= judged.of_governing(judged.margin) + _RIVAL),
        flagged=flagged,
    )


def _narrowed(formula: _Formula, most: int) -> _Formula:
    """The extremes, some that are flagged, and an even spread."""
    rows, kept = formula.rows, np.flatnonzero(~np.isnan(formula.rows.margin))
    if kept.size > most:
        edges = np.linspace(0, kept.size, most - most // 4 + 1).astype(int)
        spread = kept[edges[:-1] + (np.diff(edges) * (np.arange(edges.size - 1) * GOLDEN_RATIO % 1)).astype(int)]
        traits = [rows.margin, rows.flagged, *formula.points.alpha][: max(most // 8, 2)]
        extremes = kept[[0, -1, *(int(end(trait[kept])) for trait in traits for end in (np.argmin, np.argmax))]]
        kept = np.union1d(spread, extremes)
    if kept.size == formula.problem.size:
        return formula
    return formula._replace(problem=formula.problem.take(kept), points=formula.points.take(kept), rows=rows.take(kept))


def _screened(formulas: Sequence[_Formula]) -> Iterator[Screening]:
    """They are of one shape, and of different runs."""
    _, _, problem, points, rows = _as_one(formulas)
    curved = curved_beta(problem, points)
    error = np.where(rows.flagged, np.nan, rows.beta - curved)
    # FORM's β for those that are flagged is too rough to show that they do not count.
    counts = (rows.counts & (np.abs(rows.beta) < REMOTE)) | rows.flagged
    suspicion = np.where(counts, np.nan_to_num(np.abs(error), nan=1), 0)

    edges = np.cumsum([0, *(own.problem.size for own in formulas)])
    spans = list(map(slice, edges, edges[1:]))
    count = (_OPAQUE_EFFORT if problem.function.opaque else _EFFORT)[1]
    urgency = np.where(rows.governs, suspicion, suspicion / 2)
    chosen = [_to_screen(urgency[own], rows.margin[own], points.alpha[:, own], count) for own in spans]
    every = np.concatenate([own + span.start for own, span in zip(chosen, spans)])

    screened, at_screened = problem.take(every), points.take(every)
    found = screen(screened, at_screened)
    is_hiding, is_bent, is_large = np.zeros((3, problem.size), bool)
    is_hiding[every] = is_doubtful(found) | _fails_as_others_do(screened, at_screened, list(map(len, chosen)))
    is_bent[every] = counts[every] & ~(np.abs(found.beta - curved[every]) <= _DISAGREE)
    is_large[every] = counts[every] & ~(np.maximum(np.abs(found.beta - rows.beta[every]), suspicion[every]) <= _SUSPECT)

    for formula, span, own in zip(formulas, spans, chosen):
        doubted = own[(is_hiding | is_bent | is_large)[span][own]]
        gravity = (
            2 * is_hiding[span][doubted] + is_bent[span][doubted]
        )  # for the rest, only the error's size is in doubt
        doubted = np.concatenate([doubted[:1], doubted[1:][np.argsort(-gravity[1:], kind="stable")]])
        rows = formula.rows._replace(counts=counts[span])
        yield Screening(
            formula.places, rows, formula.points.alpha, error[span], own.size, doubted, bool(is_hiding[span].any())
        )


def _fails_as_others_do(problem: Problem, points: DesignPoints, counts: list[int]) -> Array:
    """Whether one fails, about as near as its own design point, in the quite different direction of another's.

    The problems are those of several runs, so many of each.
    """
    firsts, sizes = np.repeat(np.cumsum([0, *counts[:-1]]), counts), np.repeat(counts, counts)
    others = -points.alpha[:, firsts + np.arange(max(counts))[:, None] % sizes]
    is_apart = -(others * points.alpha[:, None]).sum(axis=0) < _APART
    return (is_apart & (points.beta > 0) & (problem.values(others * (points.beta + 0.3)) < 0)).any(axis=0)


def _to_screen(suspicion: Array, margin: Array, alpha: Array, count: int) -> Array:
    """The most suspect, the least and most reliable, and then those whose design points differ most from these."""
    if margin.size <= count:
        return np.argsort(-suspicion, kind="stable")
    # The safest has the most to lose by a hidden region.
    chosen = list(dict.fromkeys(int(row) for row in (suspicion.argmax(), margin.argmin(), margin.argmax())))[:count]
    likeness = (alpha[:, chosen].T @ alpha).max(axis=0) - suspicion / 10
    while len(chosen) < count:
        likeness[chosen] = np.inf
        chosen.append(int(np.nan_to_num(likeness, posinf=9).argmin()))
        likeness = np.maximum(likeness, alpha[:, chosen[-1]] @ alpha - suspicion / 10)
    return np.array(chosen)
