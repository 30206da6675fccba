"""The one loop from an optimum of the β model to an optimum of the real method.

Apply the method at the model's optimum, sharpen the model with that reading, and optimise again, until the optimum lies
where the model holds. Other optima are confirmed likewise, since one of them may then be the best.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import CalibrateError, SolveError
from ...optimise.diagnosis import nearest_to_start
from ...optimise.search import is_level
from ...optimise.task import NoOptimum, Point, Task, Unsolvable
from ...optimise.trust_region import polish
from ...population.solving.correction import bounded
from ...probability.marginal import Array
from ..common.structures import Analysis
from .beta_model import BetaModel, CurveModel, ModelFails
from .objective_function import ObjectiveFunction

#: Of a factor's size: how far a sampled β is followed in the first round. Where it levels off, its tangent overshoots.
FIRST_RADIUS = 0.1
_LEAST_RADIUS = 0.002  # the radius is halved whenever the search turns back, but not below this
_AT_THE_RADIUS = 0.9  # a step longer than this share of the radius was cut short by it
_GROWTH = 1.5  # of the radius, after a step that it cut short
_NO_PROGRESS = 0.9  # a violation of the limits that stays above this share of the last one is not being mended
_ROUGH_TOLERANCE = _LEAST_RADIUS / 4  # of a factor's size: enough for a step that another reading follows
_LONG_STEP = 5 * _LEAST_RADIUS  # a longer step is followed by another reading
_ABOVE_NOISE = 100  # times the noise: a larger difference between the model and the method means other design points
_SAME_PLACE = (
    0.005  # of a factor's size: an optimum this near to the best has only stopped at one of FORM's small jumps
)
_MOST_ROUNDS = 30  # most searches settle in two or three
MOST_OTHERS = 5  # optima that are confirmed, and shown, beside the best
T = TypeVar("T")


class SettledOptimum(NamedTuple):
    """A local optimum or, if its point is not feasible, the nearest that the limits came to being met."""

    function: ObjectiveFunction
    point: Point
    #: How far from the point the function holds, in units of each factor's size.
    radius: float


def on_a_sound_model(model: BetaModel, x: Array, work: Callable[[BetaModel], T]) -> T:
    """Return `work(model)`. Whenever the model fails, repeat the work on a surer model that starts from the factors x.

    Curves reach a little beyond the factors that are tried. So a failure on curves never decides that a study has no
    answer.
    """
    while True:
        try:
            return work(model)
        except (ModelFails, NoOptimum, Unsolvable, CalibrateError) as error:
            may_be_the_model = isinstance(error, ModelFails) or isinstance(model, CurveModel)
            if not may_be_the_model or (surer := model.surer(x)) is None:
                raise SolveError(str(error)) if not isinstance(error, CalibrateError) else error from None
        model = surer


def settle(
    function: ObjectiveFunction, point: Point, *, slides: bool = True, is_cut_short: bool = False
) -> SettledOptimum:
    """Sharpen the model and optimise again, starting from `point`, until the optimum lies where the model holds.

    With `slides`, a point in a valley of equal optima moves to the optimum nearest the start. `is_cut_short` says that
    `point` was stopped by a radius, and so is not yet an optimum. Raise ModelFails if the factors do not settle.
    """
    radius, last_step, violation = _first_radius(function), 0 * point.x, np.inf
    for _ in range(_MOST_ROUNDS):
        # A slide is slow. It is worth making before each reading only if that is slower still, as a sampled one is.
        if slides and point.feasible and (np.isfinite(radius) or function.model.holds_at(function.factors_at(point.x))):
            point = nearest_to_start(function.task, point)
        x = function.factors_at(point.x)
        if not is_cut_short and function.model.holds_at(x):
            return SettledOptimum(function, point, radius)

        function = replace(function, model=function.model.sharpened(x))
        before = function.task.at(point.x)
        point = nearest_optimum(function, point.x, radius)
        if np.isinf(radius):
            continue

        last_violation, violation = violation, np.inf if point.feasible else before.violation
        if (
            radius < FIRST_RADIUS and np.inf > violation > _NO_PROGRESS * last_violation
        ):  # it has turned back, and all in vain
            return SettledOptimum(function, point, radius)
        step = (point.x - before.x) / function.task.scale
        length, has_turned, last_step = float(np.abs(step).max()), step @ last_step < 0, step
        is_cut_short = length > _AT_THE_RADIUS * radius and radius > _LEAST_RADIUS
        radius = (
            max(min(radius, length) / 2, _LEAST_RADIUS) if has_turned else radius * (_GROWTH if is_cut_short else 1)
        )
    advice = (
        "raise samples, lower target_cov, or calibrate by FORM with --verify"
        if np.isfinite(radius)
        else "fix a factor that hardly affects β, or calibrate by line sampling"
    )
    raise ModelFails(
        f"the calibration did not converge: the factors do not settle under method = "
        f"'{function.structures.case.settings.method}' (last at {function.task.show(point.x)}); {advice}"
    )


def _first_radius(function: ObjectiveFunction) -> float:
    """Return how far the first round may move the factors. Only a sampled β needs a limit."""
    return FIRST_RADIUS if function.structures.full.method.is_sampled else np.inf


def nearest_optimum(function: ObjectiveFunction, x: Array, radius: float = np.inf) -> Point:
    """Return the model's nearest optimum within the `radius` of x. The radius is in units of each factor's size."""
    task = function.task.within(x, radius * function.task.scale)
    point = task.at(x)
    if np.isfinite(radius):  # a long step is followed by another reading, so its last digits would be wasted
        point = polish(task, point, tolerance=_ROUGH_TOLERANCE)
        if task.distance(point.x - x) > _LONG_STEP:
            return point
    return polish(task, point, finishes=isinstance(function.model, CurveModel))


def verified_analysis(optimum: SettledOptimum) -> Analysis:
    """Return the analysis of an optimum by the real method, with the check of the design points.

    That check may find other design points than the search has followed. ModelFails is then raised, so that the search
    is repeated with the check at every step.
    """
    function, point, _ = optimum
    analysis = function.model.analysis_at(function.factors_at(point.x))
    if function.structures.full.method.is_sampled:
        refuse_bounds(function, analysis)
        return analysis
    real_point = function.exactly(analysis)
    misses = np.append(
        (real_point.response.residual - point.response.residual) / real_point.response.unit,
        real_point.limits - point.limits,
    )
    if np.abs(misses).max() > _ABOVE_NOISE * function.task.noise and not function.model.checks_each_step:
        raise ModelFails(
            f"β at {function.task.show(point.x)} depends on where the search for its design point starts, so there "
            "may be several design points"
        )
    return analysis


def refuse_bounds(function: ObjectiveFunction, analysis: Analysis) -> None:
    """Raise SolveError if a β that counts is only a bound, because no sample failed."""
    for judgement in function.scoring.criterion.judge_all(analysis.states):
        batch = judgement.state.batch
        if np.any(rows := judgement.counted(bounded(judgement.state)).any(axis=0) & (batch.weights > 0)):
            raise SolveError(
                f"{batch.describe(int(rows.argmax()))}: no sample failed, so β is only a bound and cannot be "
                "calibrated; raise calibration.samples or use method = 'importance'"
            )


def best_confirmed(
    function: ObjectiveFunction, candidates: Sequence[Point]
) -> tuple[SettledOptimum, Analysis, list[tuple[Task, Point]]]:
    """Confirm the optima that the starts of a search have reached, and only then rank them. `candidates` are best
    first.

    Return the best optimum, its analysis, and the other optima, each with the task that holds near it.
    """
    first = settle(function, candidates[0])
    analysis, optima, unconfirmed = verified_analysis(first), [first], list[tuple[Task, Point]]()
    function, task = first.function, first.function.task

    def is_new(point: Point) -> bool:
        places = [optimum.point for optimum in optima]
        return point.feasible and not any(
            task.distance(point.x - place.x) <= _SAME_PLACE or is_level(task, point, place) for place in places
        )

    for candidate in filter(is_new, candidates[1:]):
        try:  # on the sharpened model, it may turn out to be no optimum of its own
            if not is_new(candidate := nearest_optimum(function, candidate.x, _first_radius(function))):
                continue
            if len(optima) > MOST_OTHERS:
                unconfirmed.append((task, candidate))
            elif is_new((rival := _settled_rival(function, candidate)).point):
                optima.append(rival)
        except (CalibrateError, NoOptimum, Unsolvable):  # the chosen method gives no answer there
            unconfirmed.append((task, candidate))

    best, *rivals = sorted(optima, key=lambda optimum: (not optimum.point.feasible, optimum.point.value))
    if best is not first:
        best = settle(best.function, best.point)
        analysis = verified_analysis(best)
    return (
        best,
        analysis,
        [(rival.function.task, rival.point) for rival in rivals if rival.point.feasible] + unconfirmed,
    )


def _settled_rival(function: ObjectiveFunction, candidate: Point) -> SettledOptimum:
    rival = settle(function, candidate, slides=False)
    verified_analysis(rival)
    return rival
