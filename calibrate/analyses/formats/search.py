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
from ..calibration.optimum import Calibrated, is_smooth, searched
from ..calibration.scoring import Scoring
from .menu import menu_of

#: The share of a foretold rise that is relied on. The other objectives, and a limit on risk, are straight or level
#: where β is high, so no quadratic model bounds them.
_TRUST = {"squared": 0.7, "resistance": 0.7, "log-pf": 0.6}
_NEAR_TIE, _MOST_RIVALS = 0.02, 4  # of the objective: within that, a correction from elsewhere may rank two wrongly


class Found(NamedTuple):
    winner: Calibrated
    #: The other feasible choices that were calibrated, the best first.
    others: list[Tried]
    is_proven: bool
    failures: list[str]


def best_format(model: BetaModel, scoring: Scoring, wanted: int, report: Callable[[int], None]) -> Found:
    """At least so many choices are `wanted`. `report` is told how many have been calibrated."""
    return on_a_sound_model(
        model, model.structures.start, lambda model: _best(ObjectiveFunction(scoring, model), wanted, report)
    )


def _best(function: ObjectiveFunction, wanted: int, report: Callable[[int], None]) -> Found:
    chosen = _compared(function, wanted, report)
    winner = _in_full(function, chosen.ranked[0])
    if not function.model.is_corrected:
        return Found(winner, _feasible(chosen.ranked[1:]), chosen.is_proven, chosen.failures)

    function, first = replace(winner.function, choice=None), chosen.ranked[0].choice
    chosen = _compared(function, wanted, report)
    level = chosen.ranked[0].point.value
    rivals = [own for own in _feasible(chosen.ranked) if own.point.value - level <= _NEAR_TIE * abs(level)]
    finished = [
        winner if own.choice.codes == first.codes else _in_full(function, own)
        for own in rivals[:_MOST_RIVALS] or chosen.ranked[:1]
    ]
    points = [own.function.exactly(own.analysis) for own in finished]
    order = sorted(range(len(points)), key=lambda i: points[i].value)
    others = [Tried(chosen.ranked[i].choice, points[i]) for i in order[1:]] + _feasible(chosen.ranked[len(points) :])
    return Found(finished[order[0]], others, chosen.is_proven, chosen.failures)


def _feasible(ranked: list[Tried]) -> list[Tried]:
    return [own for own in ranked if own.point.feasible]


def _compared(function: ObjectiveFunction, wanted: int, report: Callable[[int], None]) -> Chosen:
    structures, case = function.structures, function.structures.case
    trust = _TRUST.get(case.settings.objective, 0.0) if isinstance(case.settings.objective, str) else 0.0
    centre, is_optimum = _unrestricted(function)
    is_plain = is_smooth(structures) and not function.model.checks_each_step
    trust *= is_optimum and is_plain and not function.has_constraint_on_beta
    chosen = best_choice(function.whole, partial(menu_of, case), centre, trust, is_plain, wanted, report)
    if not chosen.ranked:
        raise SolveError(f"{asked_for(case)}: no choice has an optimum. The first: {chosen.failures[0]}")
    return chosen


def _unrestricted(function: ObjectiveFunction) -> tuple[Point, bool]:
    """The optimum of all the factors, or else today's point. Raises if not even all of them can meet the limits."""
    task = function.whole
    try:
        end = explore(task, [task.start])[0]
    except NoOptimum:
        return task.at(task.start), False
    if not end.feasible and is_smooth(function.structures):
        require_feasible(task, end)
    return end if end.limits.size else nearest_to_start(task, end), end.feasible


def _in_full(function: ObjectiveFunction, tried: Tried) -> Calibrated:
    try:
        return searched(replace(function, choice=tried.choice), tried.choice.reduce(tried.point.x))
    except (SolveError, NoOptimum, Unsolvable) as error:
        asked = asked_for(function.structures.case)
        lead = (
            "the best choice has no answer"
            if tried.point.feasible
            else "no choice was found that meets the limits; allow more. With the nearest"
        )
        raise SolveError(f"{asked}: {lead}{': ' if tried.point.feasible else ', '}{error}") from None


def asked_for(case: Case) -> str:
    named = [f"{entry}.classes = {count}" for entry, count in case.classes.items()]
    return " and ".join(named) or f"max_changes = {case.settings.max_changes}"
