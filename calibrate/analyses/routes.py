"""Which route leads from a study to its optimum. It follows from the structure of the problem, and never from its size.

WHOLE: one search over all the factors. FORMAT: that search for each choice of a format.
MAP: a search of its own for each member, where members do not interact.
Runs and draws on the first route advance *together* where plain Gauss–Newton steps reach their optimum.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from enum import Enum, auto
from functools import cache

from ..errors import CalibrateError, InputError
from ..optimise.objectives import objective
from ..population.model.population import SMALL
from ..population.solving.methods import Form
from ..study.compile.cases import Case
from .calibration.analysers import SizeAnalyser
from .calibration.job_cache import is_slow, key_of_start
from .calibration.optimum import is_plain
from .common.structures import Structures
from .common.targets import has_target

_MOST_RUNS = 50  # in one job; more would leave workers idle


class Route(Enum):
    """The kind of search that calibrates a run."""

    WHOLE = auto()
    FORMAT = auto()
    MAP = auto()


def route_of(case: Case) -> Route:
    if case.chooses_format:
        return Route.FORMAT
    return Route.WHOLE if case.plan.unknowns is None or _lacking_in_a_map(case) else Route.MAP


def _lacking_in_a_map(case: Case) -> str | None:
    """Return the key of an option that the case asks for and the search of a map does not offer, or None."""
    is_asked_by_key = {
        "calibration.slopes": case.settings.slopes,
        "uncertainty": case.plan.spec.uncertainty is not None,
        'calibration.objective = "resistance"': case.settings.objective == "resistance",
    }
    return next((key for key, is_asked in is_asked_by_key.items() if is_asked), None)


def refuse_too_many_members(case: Case) -> None:
    """Raise InputError if a large map asks for an option that only the search over all the factors offers."""
    for name in filter(None, case.plan.unknowns or ()):
        if name in case.plan.members and case.plan.members[name].is_large and (key := _lacking_in_a_map(case)):
            raise InputError(
                f"{key}: this is not available for a map, and {name} has {len(case.plan.members[name].starts):,} "
                "members; remove it, or take a few rows of the table into a study of their own"
            )


def can_go_together(case: Case) -> bool:
    """Return whether plain Gauss–Newton steps on FORM can calibrate the case, so that it can advance beside others."""
    settings = case.settings
    has_plain_objective = objective(settings.objective).suits_gauss_newton and settings.max_shortfall is None
    is_by_form = case.method == Form() and settings.combine != "series" and not case.plan.python_models
    return has_plain_objective and is_by_form and not case.plan.constraints and route_of(case) is Route.WHOLE


def jobs_of(cases: Sequence[Case]) -> list[list[int]]:
    """Return the runs of each job, by index. They depend on the study alone, so the result does not depend on the
    workers.

    Runs share a job if they advance together, or if they are slow and can share their curves.
    """
    case_by_plan, case_by_start = {case.plan: case for case in cases}, {key_of_start(case): case for case in cases}
    has_one_optimum = cache(lambda plan: is_plain(Structures.of(case_by_plan[plan], plan.free)))

    @cache
    def curve_key(key: Hashable) -> Hashable:
        analyser = SizeAnalyser.of(Structures.of(case_by_start[key], case_by_start[key].plan.free))
        return analyser and analyser.nature()

    def job_key_and_capacity(case: Case) -> tuple[Hashable, int]:
        """Return the key that the runs of one job share, and how many runs that job may take.

        None means a job alone.
        """
        settings = case.settings
        with suppress(CalibrateError):  # the run itself will say what is wrong
            if is_slow(case) and route_of(case) is not Route.MAP:
                return curve_key(key_of_start(case)), _MOST_RUNS
            can_be_batched = (
                can_go_together(case) and settings.starts in (None, 1) and not (settings.slopes or settings.verify)
            )
            if can_be_batched and has_target(case) and has_one_optimum(case.plan):
                return (tuple(case.plan.free), case.options), min(_MOST_RUNS, SMALL // case.size)
        return None, 1

    jobs, open_jobs = list[list[int]](), dict[Hashable, list[int]]()
    for index, case in enumerate(cases):
        key, capacity = job_key_and_capacity(case) if case.plan.free and len(cases) > 1 else (None, 1)
        if key is None or key not in open_jobs or len(open_jobs[key]) >= capacity:
            jobs.append([])
            open_jobs[key] = jobs[-1]
        open_jobs[key].append(index)
    # With the two ends of a sweep done first, the curves are read between their knots for the rest.
    return [[job[0], job[-1], *job[1:-1]] if len(job) > 2 and is_slow(cases[job[0]]) else job for job in jobs]
