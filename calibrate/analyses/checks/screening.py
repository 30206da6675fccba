"""The first stage of the default check: FORM's error by the curvature, and which components are in doubt.

For each distinct formula of a run, the curvature of many components is taken, and a few are screened more closely.
Several runs are screened side by side, and each is treated as if it were alone.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...population.model.population import GOLDEN_RATIO
from ...population.solving.criterion import Judgement
from ...population.solving.stacking import BatchEvent, stacks
from ...probability.marginal import Array
from ...reliability.points import DesignPoints
from ...reliability.problem import Problem, side_by_side
from ...reliability.screen import REMOTE, curved_beta, is_doubtful, screen

_SUSPECT = 0.095  # an estimated error above this is sampled; the estimates are good to about 0.03
_DISAGREE = 0.06  # between the curvature and the screen's lines: the surface is then no paraboloid
_APART = 0.7  # the cosine between two design directions, below which they lead to different regions
_RIVAL = 1.0  # a limit state this near to governing, in β, might govern if FORM were right
#: For each formula: the components whose curvature is taken, and those that are screened more closely.
_EFFORT = 200, 8
_OPAQUE_EFFORT = 4, 2  # the same for a Python model, which may be slow
_FEWEST_OF_A_PART = 4  # components that stand for each batch of a formula, however many batches it has
_JUST_BEYOND = 0.3  # in β: how far past its own design point's distance a component is tried in another direction


class Rows(NamedTuple):
    """A table in which each row is one limit state of one component.

    `batch` is the index of the batch, `mode` that of the limit state, and `component` the place in the batch.
    """

    batch: Array
    mode: Array
    component: Array
    beta: Array  # as reported
    margin: Array  # β less its target; NaN where it has no weight
    governs: Array
    #: The limit state governs, or nearly does. One that seems far from governing is still searched for hidden failure.
    counts: Array
    #: The curvature at one design point cannot tell the error, as with a kink or a series system.
    flagged: Array

    def take(self, rows: Array) -> "Rows":
        return Rows(*(column[rows] for column in self))


class Screening(NamedTuple):
    """What the screening found for one formula of one run."""

    #: The batches and limit states that have this formula, and the rows that stand for them.
    places: list[tuple[int, int]]
    rows: Rows
    alpha: Array
    error: Array  # the reported β less that by the curvature; NaN where the curvature tells nothing
    screened: int  # how many rows were screened closely
    #: The rows that are in doubt, the most suspect first; and whether any may have failure away from its design point.
    doubted: Array
    is_hiding: bool


class _Formula(NamedTuple):
    """The limit states of one run that share a formula, joined into one reliability problem."""

    run: int
    places: list[tuple[int, int]]
    problem: Problem
    points: DesignPoints
    rows: Rows


def screen_runs(runs: Sequence[Sequence[Judgement]]) -> list[list[Screening]]:
    """Screen the judgements of several runs. Return, for each run, one screening for each distinct formula."""
    by_shape: dict[Hashable, list[_Formula]] = {}
    for run, judgements in enumerate(runs):
        for formula in _formulas(run, judgements):
            by_shape.setdefault(_shape(formula.problem), []).append(formula)

    screenings: list[list[Screening]] = [[] for _ in runs]
    with np.errstate(all="ignore"):
        for formulas in by_shape.values():
            for formula, screening in zip(formulas, _screen_formulas(formulas)):
                screenings[formula.run].append(screening)
    return screenings


def _shape(problem: Problem) -> Hashable:
    """Return a key that is equal for problems which can be evaluated side by side."""
    return problem.function.shape, problem.joint.kind


def _formulas(run: int, judgements: Sequence[Judgement]) -> Iterator[_Formula]:
    """Yield each distinct formula of a run, narrowed to the components whose curvature is taken."""
    most = (_OPAQUE_EFFORT if judgements[0].state.batch.python_models else _EFFORT)[0]
    places = [(i, k) for i, judgement in enumerate(judgements) for k in range(len(judgement.state.names))]
    by_shape: dict[Hashable, list[_Formula]] = {}
    for members, problem in stacks(
        [BatchEvent(judgements[i].state.sized, judgements[i].state.names[k]) for i, k in places]
    ):
        stacked_places = [places[member] for member in members]
        points = DesignPoints.side_by_side([judgements[i].state.points[k] for i, k in stacked_places])
        rows = _joined_rows([_rows(judgements[i], i, k) for i, k in stacked_places])
        by_shape.setdefault(_shape(problem), []).append(_Formula(run, stacked_places, problem, points, rows))

    for parts in by_shape.values():  # a large population has many batches of one formula
        formula = _joined_formulas([_narrowed(part, max(most // len(parts), _FEWEST_OF_A_PART)) for part in parts])
        if formula.rows.batch.size:
            yield formula


def _joined_rows(rows: Sequence[Rows]) -> Rows:
    return rows[0] if len(rows) == 1 else Rows(*map(np.concatenate, zip(*rows)))


def _joined_formulas(parts: Sequence[_Formula]) -> _Formula:
    if len(parts) == 1:
        return parts[0]
    runs, places, problems, points, rows = zip(*parts)
    all_places = [place for part_places in places for place in part_places]
    return _Formula(runs[0], all_places, side_by_side(problems), DesignPoints.side_by_side(points), _joined_rows(rows))


def _rows(judgement: Judgement, index: int, mode: int) -> Rows:
    """Return the rows for the limit state `mode` of every component in the batch `index`."""
    state, size, model = judgement.state, judgement.state.batch.size, judgement.state.sized.model
    margin = state.beta[mode] - (0 if judgement.target is None else judgement.target[0 if state.series else mode])
    has_knots = any(variable.curves for variable in model.definition.variables.values())  # kinked at each knot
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
        governs=(judgement.governing == mode) | judgement.all_count | state.series,
        counts=judgement.all_count | (margin <= judgement.of_governing(judgement.margin) + _RIVAL),
        flagged=flagged,
    )


def _narrowed(formula: _Formula, most: int) -> _Formula:
    """Return the formula with about `most` of its weighted rows: the extremes, some flagged ones and a spread."""
    rows, selected_rows = formula.rows, np.flatnonzero(~np.isnan(formula.rows.margin))
    if selected_rows.size > most:
        edges = np.linspace(0, selected_rows.size, most - most // 4 + 1).astype(int)
        spread = selected_rows[
            edges[:-1] + (np.diff(edges) * (np.arange(edges.size - 1) * GOLDEN_RATIO % 1)).astype(int)
        ]
        traits = [rows.margin, rows.flagged, *formula.points.alpha][: max(most // 8, 2)]
        extremes = selected_rows[
            [0, -1, *(int(extreme(trait[selected_rows])) for trait in traits for extreme in (np.argmin, np.argmax))]
        ]
        selected_rows = np.union1d(spread, extremes)
    if selected_rows.size == formula.problem.size:
        return formula
    return formula._replace(
        problem=formula.problem.take(selected_rows),
        points=formula.points.take(selected_rows),
        rows=rows.take(selected_rows),
    )


def _screen_formulas(formulas: Sequence[_Formula]) -> Iterator[Screening]:
    """Yield the screening of each formula. The formulas have one shape, and belong to different runs.

    The curvature gives every row's error. For a few rows, lines parallel to α then find where the surface really lies,
    and scattered points look for failure elsewhere. A row is in doubt if failure may be hidden, if its surface is no
    paraboloid, or if its error is large.
    """
    _, _, problem, points, rows = _joined_formulas(formulas)
    beta_by_curvature = curved_beta(problem, points)
    error = np.where(rows.flagged, np.nan, rows.beta - beta_by_curvature)
    # FORM's β for those that are flagged is too rough to show that they do not count.
    counts = (rows.counts & (np.abs(rows.beta) < REMOTE)) | rows.flagged
    suspicion = np.where(counts, np.nan_to_num(np.abs(error), nan=1), 0)

    edges = np.cumsum([0, *(formula.problem.size for formula in formulas)])
    spans = list(map(slice, edges, edges[1:]))
    count = (_OPAQUE_EFFORT if problem.function.opaque else _EFFORT)[1]
    urgency = np.where(rows.governs, suspicion, suspicion / 2)
    chosen_by_run = [_rows_to_screen(urgency[span], rows.margin[span], points.alpha[:, span], count) for span in spans]
    screened_rows = np.concatenate([rows_of_run + span.start for rows_of_run, span in zip(chosen_by_run, spans)])

    screened_problem, screened_points = problem.take(screened_rows), points.take(screened_rows)
    findings = screen(screened_problem, screened_points)
    is_hiding, is_bent, is_large = np.zeros((3, problem.size), bool)
    is_hiding[screened_rows] = is_doubtful(findings) | _fails_as_others_do(
        screened_problem, screened_points, list(map(len, chosen_by_run))
    )
    is_bent[screened_rows] = counts[screened_rows] & ~(
        np.abs(findings.beta - beta_by_curvature[screened_rows]) <= _DISAGREE
    )
    is_large[screened_rows] = counts[screened_rows] & ~(
        np.maximum(np.abs(findings.beta - rows.beta[screened_rows]), suspicion[screened_rows]) <= _SUSPECT
    )

    for formula, span, rows_of_run in zip(formulas, spans, chosen_by_run):
        doubted = rows_of_run[(is_hiding | is_bent | is_large)[span][rows_of_run]]
        # Hidden failure is the gravest doubt, and then a bent surface. For the rest, only the error's size is in doubt.
        gravity = 2 * is_hiding[span][doubted] + is_bent[span][doubted]
        doubted = np.concatenate([doubted[:1], doubted[1:][np.argsort(-gravity[1:], kind="stable")]])
        rows = formula.rows._replace(counts=counts[span])
        yield Screening(
            formula.places,
            rows,
            formula.points.alpha,
            error[span],
            rows_of_run.size,
            doubted,
            bool(is_hiding[span].any()),
        )


def _fails_as_others_do(problem: Problem, points: DesignPoints, counts: list[int]) -> Array:
    """Mark the components that also fail in the design direction of another, if that direction is quite different.

    Each is tried about as far from the origin as its own design point. The components belong to several runs, and
    `counts` has the number for each run. Only components of the same run are compared.
    """
    firsts, sizes = np.repeat(np.cumsum([0, *counts[:-1]]), counts), np.repeat(counts, counts)
    other_directions = -points.alpha[:, firsts + np.arange(max(counts))[:, None] % sizes]
    is_apart = -(other_directions * points.alpha[:, None]).sum(axis=0) < _APART
    return (is_apart & (points.beta > 0) & (problem.values(other_directions * (points.beta + _JUST_BEYOND)) < 0)).any(
        axis=0
    )


def _rows_to_screen(suspicion: Array, margin: Array, alpha: Array, count: int) -> Array:
    """Return `count` rows: the most suspect, the least and most reliable, and those whose α differ most from these."""
    if margin.size <= count:
        return np.argsort(-suspicion, kind="stable")
    # The safest has the most to lose by a hidden region.
    chosen_rows = list(dict.fromkeys(int(row) for row in (suspicion.argmax(), margin.argmin(), margin.argmax())))[
        :count
    ]
    likeness = (alpha[:, chosen_rows].T @ alpha).max(axis=0) - suspicion / 10
    while len(chosen_rows) < count:
        likeness[chosen_rows] = np.inf
        chosen_rows.append(int(np.nan_to_num(likeness, posinf=9).argmin()))
        likeness = np.maximum(likeness, alpha[:, chosen_rows[-1]] @ alpha - suspicion / 10)
    return np.array(chosen_rows)
