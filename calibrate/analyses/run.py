"""`calibrate run`: the factors that bring β closest to the target, what holds them, and their rounding."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..errors import InputError, Notice, SolveError
from ..optimise.rounding import VALLEY_REACH, Rounded, round_to_grid
from ..population.solving.criterion import Criterion
from ..results.records import Run
from ..study.compile.cases import Case
from ..study.resolve.settings import Slot
from .assess import record
from .calibration.batched_runs import Prepared
from .calibration.beta_model import BetaModel
from .calibration.confirmation import on_a_sound_model
from .calibration.diagnosis import diagnose
from .calibration.job_cache import JobCache
from .calibration.optimum import Calibrated, find_optimum
from .calibration.scoring import Scoring
from .calibration.shifted import factor_error, slope_doubts, with_true_factors
from .calibration.slopes import slope_warnings, slopes
from .checks import outcomes
from .checks.accuracy import check_accuracy
from .common import summary
from .common.structures import Analysis, Structures
from .common.targets import require_target
from .formats.record import RUNNERS_UP, format_keys, format_warnings
from .formats.search import best_format
from .heading import heading
from .maps.record import map_run
from .routes import Route, refuse_too_many_members, route_of

_MISSED = 1e-3  # in β: less than this is invisible in a table


def calibrate(cache: JobCache, case: Case, detail: bool, prepared: Prepared | None = None) -> Run:
    """The optimum is `prepared` if it was found together with those of other runs."""
    _require_free_factors(case)
    if case.settings.objective != "cost" or case.settings.max_shortfall is not None:
        require_target(case)
    refuse_too_many_members(case)
    structures = prepared.found.function.structures if prepared else cache.structures(case)
    head, route = heading(structures), route_of(case)
    _refuse_steps(structures)

    if route is Route.MAP:
        return map_run(head, cache.today(structures), detail)
    if prepared:
        return _run_record(head, cache, prepared.found, detail, prepared)
    model, at_start = cache.model(structures)
    scoring = Scoring.of(cache.today(structures, at_start))
    with _noting_slips(structures, at_start):
        if route is Route.WHOLE:
            found, chosen = find_optimum(model, scoring), None
        else:
            chosen = best_format(
                model, scoring, RUNNERS_UP + 1, lambda count: cache.report("choices calibrated", count, 0)
            )
            found = chosen.winner
    cache.share(found.function.model)
    run = _run_record(head, cache, found, detail)
    return run.having(**format_keys(chosen)).warned([*format_warnings(chosen, run.rounded)]) if chosen else run


def _run_record(head: Run, cache: JobCache, found: Calibrated, detail: bool, prepared: Prepared | None = None) -> Run:
    scoring, analysis, rounded = found.function.scoring, found.analysis, None
    structures, settings = scoring.structures, scoring.settings
    keys, notices, loose = diagnose(found.function, found.optimum)
    keys["evaluations"] = found.function.model.analyser.count
    if settings.objective == "cost":
        keys |= summary.of_a_cost(structures.case, keys["active"], analysis.states)
    if settings.slopes:
        keys["slopes"] = slopes(found, cache.report)
        notices += slope_warnings(structures.case)
    if structures.case.steps:
        rounded, more = _rounded(found, structures.case.steps, loose)
        notices += more

    if checked := check_accuracy(
        structures, scoring.criterion.judge_all(analysis.states), prepared and prepared.screenings
    ):
        checked = checked._replace(accuracy=with_true_factors(found, checked))
    if structures.full.method.is_sampled:
        keys["factor_error"] = factor_error(found)
        notices += slope_doubts(found)
    return record(head, scoring, analysis, detail, checked, notices, rounded=rounded).having(**keys)


@contextmanager
def _noting_slips(structures: Structures, at_start: Analysis) -> Iterator[None]:
    try:
        yield
    except SolveError as error:  # a slip of modelling is then the likeliest cause
        slips = outcomes.implausible(Criterion(structures.case.settings.combine, None).judge_all(at_start.states))
        raise SolveError("\n".join([str(error), *(f"Note that {slip.message}." for slip in slips)])) from None


def _require_free_factors(case: Case) -> None:
    if not case.plan.free:
        raise InputError("factors: there is no free factor; write one as { start = 1.5, min = 1.0, max = 2.5 }")
    for name in case.plan.free:
        factor = case.plan.factors[name]
        if not factor.min <= case.factors[name] <= factor.max:
            key = f"--set {name}" if Slot("factor", name) in case.winners else f"factors.{name}"
            raise InputError(
                f"{key}: the start must lie between min ({factor.min:g}) and max ({factor.max:g}), and is "
                f"{case.factors[name]:g}"
            )


def _refuse_steps(structures: Structures) -> None:
    for model in {batch.model() for batch in structures.population.batches}:
        for leaf in sorted(model.in_steps(structures.moving)):
            raise InputError(
                f"factors.{leaf.partition(':')[2]}: it acts through floor or ceil, so β moves in steps that a search "
                "cannot follow; calibrate without the rounding, and assess the result with it"
            )


def _rounded(found: Calibrated, steps: dict[str, float], loose: list[str]) -> tuple[Analysis, list[Notice]]:
    function, optimum, notices = found.function, found.optimum, []

    def on_the_grid(model: BetaModel) -> tuple[Rounded, Analysis]:
        optima = [(function.task, optimum.point), *optimum.others]
        if model is not function.model:
            task = replace(function, model=model).task
            optima = [(task, task.at(point.x)) for _, point in optima]
        best = round_to_grid(optima, steps, loose)
        return best, model.analysis_at(function.factors_at(best.point.x))

    best, analysis = on_a_sound_model(function.model, found.analysis.x, on_the_grid)
    if loose:
        verb, which = ("is", "it") if len(loose) == 1 else ("are", "one of them")
        message = (
            f"{', '.join(loose)} {verb} not determined alone, so the grid was searched only within about "
            f"{VALLEY_REACH * 100:.0f} % of the optimum shown; fix {which} to search it all"
        )
        notices.append(Notice("rounding-incomplete", message))
    if optimum.others:
        message = "the grid was searched round each of several optima; a slightly better point may lie between them"
        notices.append(Notice("rounding-incomplete", message))
    if not best.complete:
        notices.append(Notice("rounding-incomplete", "the grid is too large to search fully; a better point may exist"))
    short = function.exactly(analysis).violation
    if short > _MISSED:
        message = f"analysed afresh, the rounded factors miss the limit on β by {short:.3f}; check them with assess"
        notices.append(Notice("rounded-short", message))
    return analysis, notices
