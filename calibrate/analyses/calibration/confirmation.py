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
from .beta_model import BetaModel, ModelFails, OnCurves
from .objective_function import ObjectiveFunction

#: Of a factor's size: how far a sampled β is followed in one round. Where it levels off, its tangent overshoots.
FIRST_RADIUS, _LEAST_RADIUS = 0.1, 0.002
_SAME_PLACE = 0.005  # of a factor's size: an end this near to the best has only stopped at one of FORM's small jumps
_MOST_ROUNDS = 30  # most searches settle in two or three
MOST_OTHERS = 5  # optima that are confirmed, and shown, beside the best
T = TypeVar("T")


class Settled(NamedTuple):
    """A local optimum or, if its point is not feasible, the nearest that the limits came to being met."""

    function: ObjectiveFunction
    point: Point
    #: How far from the point the function holds, in units of each factor's size.
    radius: float


def on_a_sound_model(model: BetaModel, x: Array, work: Callable[[BetaModel], T]) -> T:
    """The work is done again on a surer model, from the factors x, wherever one fails.

    Curves reach a little beyond the factors that are tried, so they do not decide that a study has no answer.
    """
    while True:
        try:
            return work(model)
        except (ModelFails, NoOptimum, Unsolvable, CalibrateError) as error:
            may_be_the_model = isinstance(error, ModelFails) or isinstance(model, OnCurves)
            if not may_be_the_model or (surer := model.surer(x)) is None:
                raise SolveError(str(error)) if not isinstance(error, CalibrateError) else error from None
        model = surer


def settle(function: ObjectiveFunction, point: Point, *, slides: bool = True, is_cut_short: bool = False) -> Settled:
    """In a valley of equal optima, it `slides` to the one nearest the start. One that `is_cut_short` is none yet."""
    radius, last_step, violation = _first_radius(function), 0 * point.x, np.inf
    for _ in range(_MOST_ROUNDS):
        point = nearest_to_start(function.task, point) if slides and point.feasible else point
        x = function.factors_at(point.x)
        if not is_cut_short and function.model.holds_at(x):
            return Settled(function, point, radius)

        function = replace(function, model=function.model.sharpened(x))
        before = function.task.at(point.x)
        point = polished(function, point.x, radius)
        if np.isinf(radius):
            continue

        last_violation, violation = violation, np.inf if point.feasible else before.violation
        if radius < FIRST_RADIUS and np.inf > violation > 0.9 * last_violation:  # it has turned back, and all in vain
            return Settled(function, point, radius)
        step = (point.x - before.x) / function.task.scale
        length, has_turned, last_step = float(np.abs(step).max()), step @ last_step < 0, step
        is_cut_short = length > 0.9 * radius and radius > _LEAST_RADIUS
        radius = max(min(radius, length) / 2, _LEAST_RADIUS) if has_turned else radius * (1.5 if is_cut_short else 1)
    raise ModelFails(
        f"the calibration did not converge: the factors do not settle under method = "
        f"'{function.structures.case.settings.method}' (last at {function.task.show(point.x)}); raise samples, lower "
        "target_cov, or calibrate by FORM with --verify"
    )


def _first_radius(function: ObjectiveFunction) -> float:
    return FIRST_RADIUS if function.structures.full.method.is_sampled else np.inf


def polished(function: ObjectiveFunction, x: Array, radius: float = np.inf) -> Point:
    """The nearest optimum within the `radius` of x, in units of each factor's size."""
    task = function.task.within(x, radius * function.task.scale)
    point = task.at(x)
    if np.isfinite(radius):  # a long step is followed by another reading, so its last digits would be wasted
        point = polish(task, point, tolerance=_LEAST_RADIUS / 4)
        if task.distance(point.x - x) > 5 * _LEAST_RADIUS:
            return point
    return polish(task, point, finishes=isinstance(function.model, OnCurves))


def verified(settled: Settled) -> Analysis:
    """The full analysis of an optimum. Its check may find other design points than the search has followed."""
    function, point, _ = settled
    analysis = function.model.analysis_at(function.factors_at(point.x))
    if function.structures.full.method.is_sampled:
        refuse_bounds(function, analysis)
        return analysis
    real = function.exactly(analysis)
    misses = np.append(
        (real.response.residual - point.response.residual) / real.response.unit, real.limits - point.limits
    )
    if np.abs(misses).max() > 100 * function.task.noise and not function.model.checks_each_step:
        raise ModelFails(f"β at {function.task.show(point.x)} depends on where the search for its design point starts")
    return analysis


def refuse_bounds(function: ObjectiveFunction, analysis: Analysis) -> None:
    for judged in function.scoring.criterion.judge_all(analysis.states):
        batch = judged.state.batch
        if np.any(rows := judged.counted(bounded(judged.state)).any(axis=0) & (batch.weights > 0)):
            raise SolveError(
                f"{batch.describe(int(rows.argmax()))}: no sample failed, so β is only a bound and cannot be "
                "calibrated; raise calibration.samples or use method = 'importance'"
            )


def best_confirmed(
    function: ObjectiveFunction, ends: Sequence[Point]
) -> tuple[Settled, Analysis, list[tuple[Task, Point]]]:
    """From the ends of a search, best first: the best optimum, and the others with the task that holds near each."""
    first = settle(function, ends[0])
    analysis, optima, unconfirmed = verified(first), [first], list[tuple[Task, Point]]()
    function, task = first.function, first.function.task

    def is_new(point: Point) -> bool:
        places = [optimum.point for optimum in optima]
        return point.feasible and not any(
            task.distance(point.x - p.x) <= _SAME_PLACE or is_level(task, point, p) for p in places
        )

    for end in filter(is_new, ends[1:]):
        try:  # on the sharpened model, it may turn out to be no optimum of its own
            if not is_new(end := polished(function, end.x, _first_radius(function))):
                continue
            if len(optima) > MOST_OTHERS:
                unconfirmed.append((task, end))
            elif is_new((rival := _settled_rival(function, end)).point):
                optima.append(rival)
        except (CalibrateError, NoOptimum, Unsolvable):  # the chosen method gives no answer there
            unconfirmed.append((task, end))

    best, *rivals = sorted(optima, key=lambda optimum: (not optimum.point.feasible, optimum.point.value))
    if best is not first:
        best = settle(best.function, best.point)
        analysis = verified(best)
    return (
        best,
        analysis,
        [(rival.function.task, rival.point) for rival in rivals if rival.point.feasible] + unconfirmed,
    )


def _settled_rival(function: ObjectiveFunction, end: Point) -> Settled:
    rival = settle(function, end, slides=False)
    verified(rival)
    return rival
