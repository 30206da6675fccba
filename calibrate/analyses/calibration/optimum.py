"""The search for the factors of one run: where it starts, and what it finds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...optimise.objectives import objective
from ...optimise.search import Optimum, explore, require_feasible, seeded_starts
from ...optimise.task import NoOptimum
from ...probability.marginal import Array
from ...study.file.entries import Calibration
from ..common.structures import Analysis, Structures
from .beta_model import BetaModel, CurveModel, ModelFails
from .confirmation import SettledOptimum, best_confirmed, on_a_sound_model
from .objective_function import ObjectiveFunction
from .scoring import Scoring

DEFAULT_STARTS = 12  # where there may be several optima: today's factors, and a seeded Latin hypercube for the rest


class CalibratedOptimum(NamedTuple):
    """The result of a search: the optimum, and the objective function with the model that holds there."""

    function: ObjectiveFunction
    optimum: Optimum
    #: The analysis at the optimum, by the chosen method.
    analysis: Analysis


def find_optimum(model: BetaModel, scoring: Scoring) -> CalibratedOptimum:
    """Return the best factors for a run. If the β model fails, the search is repeated on a surer one."""
    return on_a_sound_model(
        model, model.structures.start, lambda model: search_from_starts(ObjectiveFunction(scoring, model))
    )


def search_from_starts(function: ObjectiveFunction, *more_starts: Array) -> CalibratedOptimum:
    """Search from the start factors and from `more_starts`, and return the best confirmed optimum.

    Where there may be several optima, seeded starts are added. No number of starts proves that the best was found.
    """
    structures, task, settings = function.structures, function.task, function.structures.case.settings
    has_one_optimum = not function.model.checks_each_step and (is_smooth if function.choice else is_plain)(structures)
    count = settings.starts or (1 if has_one_optimum else DEFAULT_STARTS)
    starts = [task.start, *more_starts, *(seeded_starts(task, count - 1, settings.seed) if count > 1 else ())]
    candidates = explore(replace(task, is_easy=settings.objective == "squared" and not task.constraints), starts)

    best, analysis, rivals = best_confirmed(function, candidates)
    refuse_infeasible(best)
    return CalibratedOptimum(best.function, Optimum(best.point, rivals), analysis)


def refuse_infeasible(best: SettledOptimum) -> None:
    """Raise NoOptimum if the best point breaks the limits. The message says how they could be eased.

    That advice is found on the same model, which for a sampled β holds only near its readings. Under other methods the
    curves do not decide this: ModelFails is raised, and the search is repeated without them.
    """
    function, point, radius = best
    if not point.feasible and np.isinf(radius) and isinstance(function.model, CurveModel):
        raise ModelFails
    try:
        require_feasible(function.task, point, radius)
    except NoOptimum as error:
        advice = "\nThe sampled β was followed only near those factors, so a few hundredths less in β may be enough."
        raise NoOptimum(f"{error}{advice * bool(np.isfinite(radius) and function.has_limit_on_beta)}") from None


def is_plain(structures: Structures) -> bool:
    """Return whether one start is enough: there is no kink, no constraint and no objective that may have several
    optima.
    """
    return (
        not structures.case.plan.constraints
        and has_convex_objective(structures.case.settings)
        and is_smooth(structures)
    )


def has_convex_objective(settings: Calibration) -> bool:
    return objective(settings.objective).is_convex


def is_smooth(structures: Structures) -> bool:
    """Return whether β has no kink and the factors have no powers."""
    batches = structures.population.batches
    if structures.case.settings.combine == "min" and any(len(batch.formulas.limit_states) > 1 for batch in batches):
        return False
    return all(batch.model().is_plain(structures.moving, batch.constant) for batch in batches)
