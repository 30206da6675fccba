"""The search for the factors: where it starts, and what it hands on to be confirmed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import SolveError
from ...optimise.choices import Choice
from ...optimise.search import Optimum, explore, require_feasible, seeded_starts
from ...optimise.task import NoOptimum, Point, Unsolvable
from ...population.solving.criterion import Criterion
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures
from ..common.targets import Currents, criterion_for, currents, wants_current
from .confirmation import Search, best_confirmed, correction_at, polished
from .objective_function import ObjectiveFunction, Trail
from .scoring import Scoring
from .separate_members import members_optimum

#: A population above the first size is searched through a sample of the second.
_PILOT_ABOVE, _PILOT_SIZE = 4000, 400
_DEFAULT_STARTS = 12


class Base(NamedTuple):
    """What a search next to a known optimum starts from."""

    analysis: Analysis
    today: Analysis | None = None
    #: The check of the design points is needed at every step.
    checking: bool = False
    choice: Choice | None = None


class Calibrated(NamedTuple):
    function: ObjectiveFunction
    optimum: Optimum
    #: At the optimum and at the start, by the chosen method.
    analysis: Analysis
    today: Analysis | None


def find_optimum(structures: Structures, today: Analysis, hint: Array | None = None) -> Calibrated:
    """`hint` is the optimum of a map, as its own search has found it by FORM."""
    return searched(objective_function(structures, today), today, hint)


def objective_function(structures: Structures, today: Analysis) -> ObjectiveFunction:
    scoring = Scoring(structures, criterion_for(structures, currents(structures, today)), today)
    correction = correction_at(today, structures.full.method) if _is_corrected(structures, today) else None
    return ObjectiveFunction(scoring, Trail(structures, today), structures.quick, correction)


def searched(function: ObjectiveFunction, today: Analysis, hint: Array | None = None) -> Calibrated:
    known = currents(function.structures, today)
    return _confirmed(function, today, lambda function, *more: _explore(function, known, hint, *more))


def reached(
    structures: Structures, criterion: Criterion, today: Analysis, analysis: Analysis, steps: int
) -> Calibrated:
    """An optimum that was found beside others, in so many steps, with its full analysis."""
    function = ObjectiveFunction(
        Scoring(structures, criterion), Trail(structures, analysis, steps + 1), structures.quick
    )
    return Calibrated(function, Optimum(function.task.at(analysis.x)), analysis, today)


def nearby_optimum(structures: Structures, base: Base, lifts: Sequence[Array] = ()) -> Array:
    """The optimum after a small change of input, next to that of `base`. `lifts` are added to each batch's targets."""
    today = (
        structures.analyse(structures.start, structures.full, base.today) if wants_current(structures.case) else None
    )
    criterion, x = criterion_for(structures, currents(structures, today)), base.analysis.x
    if lifts and criterion.targets:
        criterion = replace(criterion, targets=list(map(np.add, criterion.targets, lifts)))
    trail = Trail(structures, base.analysis)
    options = structures.checked if base.checking else structures.quick
    function = ObjectiveFunction(Scoring(structures, criterion, today), trail, options, choice=base.choice)
    if _is_corrected(structures, base.analysis):
        function = replace(
            function, correction=correction_at(trail.analyse(x, structures.full), structures.full.method)
        )
    else:
        trail.analyse(x, function.options)
    start = function.unknowns_at(x)
    return _confirmed(function, today, lambda function, at=start: [polished(function, at)]).analysis.x


def _confirmed(function: ObjectiveFunction, today: Analysis | None, search: Search) -> Calibrated:
    advice = ""
    try:
        best, others = best_confirmed(function, search)
        if np.isfinite(best.reach) and function.has_limit_on_beta:
            advice = (
                "\nThe sampled β was followed only near those factors, so a few hundredths less in β may be enough."
            )
        require_feasible(best.function.task, best.point, best.reach)
    except (NoOptimum, Unsolvable) as error:
        raise SolveError(f"{error}{advice}") from None
    return Calibrated(best.function, Optimum(best.point, others), best.analysis, today)


def _explore(function: ObjectiveFunction, known: Currents, hint: Array | None, *more: Array) -> list[Point]:
    """A large population is searched through a sample of it, and only the ends are refined on the whole."""
    structures, task, settings = function.structures, function.task, function.structures.case.settings
    plain = not function.options.check and (is_smooth if function.choice else is_plain)(structures)
    is_one_each = function.choice is None and structures.population.size == len(structures.free)
    if hint is not None and is_one_each and not (more or settings.starts):
        return explore(task, [hint], near=True)  # each member has one component, and has put that on its target
    count = settings.starts or (1 if plain else _DEFAULT_STARTS)
    starts = [task.start, *more, *(seeded_starts(task, count - 1, settings.seed) if count > 1 else ())]
    task = replace(task, is_easy=settings.objective == "squared" and not task.constraints)
    if plain and len(starts) == 1:
        hint = members_optimum(structures, function.scoring.criterion) if hint is None else hint
        if hint is not None:
            return explore(task, [hint], near=True)
    starts += [] if hint is None else [hint]
    chosen = [] if hint is None or function.choice is None else [hint]
    if structures.population.size <= _PILOT_ABOVE:
        return explore(task, starts)
    sample = replace(structures, population=structures.population.sample(_PILOT_SIZE))
    scoring = Scoring(sample, criterion_for(sample, known))
    pilot = ObjectiveFunction(scoring, Trail(sample), function.options, choice=function.choice)
    try:
        return explore(task, [*(end.x for end in explore(pilot.task, starts)[:3]), *more, *chosen], near=True)
    except NoOptimum:  # the sample may lack the component that limits the factors
        return explore(task, [task.start, *more])


def is_plain(structures: Structures) -> bool:
    """Without kinks, curved constraints or a user's penalty, further starts would only repeat the first."""
    settings = structures.case.settings
    if structures.case.plan.constraints:
        return False
    if callable(settings.objective) or settings.objective in ("pf", "cost"):
        return False
    return is_smooth(structures)


def is_smooth(structures: Structures) -> bool:
    """β has no kink, and the factors have no powers."""
    batches = structures.population.batches
    if structures.case.settings.combine == "min" and any(len(batch.formulas.limit_states) > 1 for batch in batches):
        return False
    return all(batch.model().is_plain(set(structures.wrt), batch.constant) for batch in batches)


def _is_corrected(structures: Structures, analysis: Analysis) -> bool:
    return structures.full.method != "form" or any(state.series for state in analysis.states)
