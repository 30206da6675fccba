"""The best format, by the run's own method.

The choices are compared on the β model, and the winner is then calibrated in full. If that teaches the model what the
method adds to FORM, they are compared again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...errors import SolveError
from ...optimise.best_choice import Chosen, Tried, best_choice
from ...optimise.diagnosis import nearest_to_start
from ...optimise.search import explore, require_feasible
from ...optimise.task import NoOptimum, Point, Unsolvable
from ...study.compile.cases import Case
from ..calibration.beta_model import BetaModel
from ..calibration.confirmation import on_a_sound_model
from ..calibration.objective_function import ObjectiveFunction
from ..calibration.optimum import CalibratedOptimum, is_smooth, search_from_starts
from ..calibration.scoring import Scoring
from .menu import menu_of

#: The share of the quadratic model's predicted rise in the objective that is trusted. The other objectives, and a limit
#: on risk, are straight or level where β is high, so no quadratic model bounds them.
_TRUST = {"squared": 0.7, "resistance": 0.7, "log-pf": 0.6}
_NEAR_TIE = 0.02  # of the objective: within this, a correction that was found elsewhere may rank two choices wrongly
_MOST_RIVALS = 4  # choices in such a tie that are calibrated in full


class BestFormat(NamedTuple):
    """The best format with its calibration, and whether it is proven to be the best."""

    winner: CalibratedOptimum
    #: The other feasible choices that were calibrated, the best first.
    others: list[Tried]
    is_proven: bool
    failures: list[str]  # the message of each choice that had no optimum


def best_format(model: BetaModel, scoring: Scoring, wanted_count: int, report: Callable[[int], None]) -> BestFormat:
    """Return the best format, with the next best. At least `wanted_count` choices are ranked.

    `report` is called with the number of choices that have been calibrated so far.
    """
    return on_a_sound_model(
        model, model.structures.start, lambda model: _best(ObjectiveFunction(scoring, model), wanted_count, report)
    )


def _best(function: ObjectiveFunction, wanted_count: int, report: Callable[[int], None]) -> BestFormat:
    """Rank the choices on one β model, and calibrate the winner in full.

    If that corrects the model, the choices are ranked again, and those that nearly tie are calibrated in full too.
    """
    ranking = _rank_choices(function, wanted_count, report)
    winner = _calibrate_in_full(function, ranking.ranked[0])
    if not function.model.is_corrected:
        return BestFormat(winner, _feasible(ranking.ranked[1:]), ranking.is_proven, ranking.failures)

    function, first_choice = replace(winner.function, choice=None), ranking.ranked[0].choice
    ranking = _rank_choices(function, wanted_count, report)
    best_objective = ranking.ranked[0].point.value
    rivals = [
        trial
        for trial in _feasible(ranking.ranked)
        if trial.point.value - best_objective <= _NEAR_TIE * abs(best_objective)
    ]
    calibrations = [
        winner if trial.choice.codes == first_choice.codes else _calibrate_in_full(function, trial)
        for trial in rivals[:_MOST_RIVALS] or ranking.ranked[:1]
    ]
    points = [calibration.function.exactly(calibration.analysis) for calibration in calibrations]
    order = sorted(range(len(points)), key=lambda i: points[i].value)
    others = [Tried(ranking.ranked[i].choice, points[i]) for i in order[1:]] + _feasible(ranking.ranked[len(points) :])
    return BestFormat(calibrations[order[0]], others, ranking.is_proven, ranking.failures)


def _feasible(ranked: list[Tried]) -> list[Tried]:
    return [trial for trial in ranked if trial.point.feasible]


def _rank_choices(function: ObjectiveFunction, wanted_count: int, report: Callable[[int], None]) -> Chosen:
    """Rank the choices by their optima on the β model. Raise SolveError if no choice has an optimum."""
    structures, case = function.structures, function.structures.case
    trust = _TRUST.get(case.settings.objective, 0.0) if isinstance(case.settings.objective, str) else 0.0
    centre, is_optimum = _unrestricted(function)
    is_plain = is_smooth(structures) and not function.model.checks_each_step
    trust *= is_optimum and is_plain and not function.has_constraint_on_beta
    ranking = best_choice(function.whole, partial(menu_of, case), centre, trust, is_plain, wanted_count, report)
    if not ranking.ranked:
        raise SolveError(f"{asked_for(case)}: no choice has an optimum. The first: {ranking.failures[0]}")
    return ranking


def _unrestricted(function: ObjectiveFunction) -> tuple[Point, bool]:
    """Return the optimum with all the factors free, or else today's point, and whether it is a feasible optimum.

    Raise NoOptimum if the problem is smooth and not even all the factors together can meet the limits.
    """
    task = function.whole
    try:
        optimum = explore(task, [task.start])[0]
    except NoOptimum:
        return task.at(task.start), False
    if not optimum.feasible and is_smooth(function.structures):
        require_feasible(task, optimum)
    return optimum if optimum.limits.size else nearest_to_start(task, optimum), optimum.feasible


def _calibrate_in_full(function: ObjectiveFunction, trial: Tried) -> CalibratedOptimum:
    """Return the optimum of one choice, confirmed by the run's own method."""
    try:
        return search_from_starts(replace(function, choice=trial.choice), trial.choice.reduce(trial.point.x))
    except (SolveError, NoOptimum, Unsolvable) as error:
        request_text = asked_for(function.structures.case)
        lead = (
            "the best choice has no answer"
            if trial.point.feasible
            else "no choice was found that meets the limits; allow more. With the nearest"
        )
        raise SolveError(f"{request_text}: {lead}{': ' if trial.point.feasible else ', '}{error}") from None


def asked_for(case: Case) -> str:
    """Return the study's request for a format as text, such as "max_changes = 2", for a message."""
    requests = [f"{entry}.classes = {count}" for entry, count in case.classes.items()]
    return " and ".join(requests) or f"max_changes = {case.settings.max_changes}"
