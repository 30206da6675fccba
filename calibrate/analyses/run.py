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
from .calibration.batched_runs import PreparedOptimum
from .calibration.beta_model import BetaModel
from .calibration.confirmation import on_a_sound_model
from .calibration.diagnosis import diagnose
from .calibration.job_cache import JobCache
from .calibration.optimum import CalibratedOptimum, find_optimum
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


def calibrate(cache: JobCache, case: Case, detail: bool, prepared: PreparedOptimum | None = None) -> Run:
    """Calibrate one case, and return its record. With `detail`, the record has the results of every component.

    `prepared` holds the optimum if that was already found together with those of other runs.
    """
    _require_free_factors(case)
    if case.settings.objective != "cost" or case.settings.max_shortfall is not None:
        require_target(case)
    refuse_too_many_members(case)
    structures = prepared.calibrated.function.structures if prepared else cache.structures(case)
    head, route = heading(structures), route_of(case)
    _refuse_steps(structures)

    if route is Route.MAP:
        return map_run(head, cache.today(structures), detail)
    if prepared:
        return _run_record(head, cache, prepared.calibrated, detail, prepared)
    model, at_start = cache.model(structures)
    scoring = Scoring.of(cache.today(structures, at_start))
    with _noting_slips(structures, at_start):
        if route is Route.WHOLE:
            calibrated, format_choice = find_optimum(model, scoring), None
        else:
            format_choice = best_format(
                model, scoring, RUNNERS_UP + 1, lambda count: cache.report("choices calibrated", count, 0)
            )
            calibrated = format_choice.winner
    cache.share(calibrated.function.model)
    run = _run_record(head, cache, calibrated, detail)
    return (
        run.having(**format_keys(format_choice)).warned([*format_warnings(format_choice, run.rounded)])
        if format_choice
        else run
    )


def _run_record(
    head: Run, cache: JobCache, calibrated: CalibratedOptimum, detail: bool, prepared: PreparedOptimum | None = None
) -> Run:
    """Return the record of an optimum, with its diagnosis, slopes, rounding and accuracy check."""
    scoring, analysis, rounded = calibrated.function.scoring, calibrated.analysis, None
    structures, settings = scoring.structures, scoring.settings
    keys, notices, loose = diagnose(calibrated.function, calibrated.optimum)
    keys["evaluations"] = calibrated.function.model.analyser.count
    if settings.objective == "cost":
        keys |= summary.of_a_cost(structures.case, keys["active"], analysis.states)
    if settings.slopes:
        keys["slopes"] = slopes(calibrated, cache.report)
        notices += slope_warnings(structures.case)
    if structures.case.steps:
        rounded, rounding_notices = _rounded(calibrated, structures.case.steps, loose)
        notices += rounding_notices

    if accuracy_check := check_accuracy(
        structures, scoring.criterion.judge_all(analysis.states), prepared and prepared.screenings
    ):
        accuracy_check = accuracy_check._replace(accuracy=with_true_factors(calibrated, accuracy_check))
    if structures.full.method.is_sampled:
        keys["factor_error"] = factor_error(calibrated)
        notices += slope_doubts(calibrated)
    return record(head, scoring, analysis, detail, accuracy_check, notices, rounded=rounded).having(**keys)


@contextmanager
def _noting_slips(structures: Structures, at_start: Analysis) -> Iterator[None]:
    """Add a note to a SolveError if β at the start factors is implausible."""
    try:
        yield
    except SolveError as error:  # a slip of modelling is then the likeliest cause
        slips = outcomes.implausible(Criterion(structures.case.settings.combine, None).judge_all(at_start.states))
        raise SolveError("\n".join([str(error), *(f"Note that {slip.message}." for slip in slips)])) from None


def _require_free_factors(case: Case) -> None:
    """Raise InputError unless there is a free factor, and each free factor starts within its bounds."""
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
    """Raise InputError if a free factor acts through floor or ceil, which a search cannot follow."""
    for model in {batch.model() for batch in structures.population.batches}:
        for leaf in sorted(model.in_steps(structures.moving)):
            raise InputError(
                f"factors.{leaf.partition(':')[2]}: it acts through floor or ceil, so β moves in steps that a search "
                "cannot follow; calibrate without the rounding, and assess the result with it"
            )


def _rounded(calibrated: CalibratedOptimum, steps: dict[str, float], loose: list[str]) -> tuple[Analysis, list[Notice]]:
    """Return the analysis at the best factors on the grid of `steps`, and the warnings about that rounding.

    `loose` names the factors that are not determined alone.
    """
    function, optimum, notices = calibrated.function, calibrated.optimum, []

    def on_the_grid(model: BetaModel) -> tuple[Rounded, Analysis]:
        optima = [(function.task, optimum.point), *optimum.others]
        if model is not function.model:
            task = replace(function, model=model).task
            optima = [(task, task.at(point.x)) for _, point in optima]
        best = round_to_grid(optima, steps, loose)
        return best, model.analysis_at(function.factors_at(best.point.x))

    best, analysis = on_a_sound_model(function.model, calibrated.analysis.x, on_the_grid)
    if loose:
        verb, pronoun = ("is", "it") if len(loose) == 1 else ("are", "one of them")
        message = (
            f"{', '.join(loose)} {verb} not determined alone, so rounded values were tried only within about "
            f"{VALLEY_REACH * 100:.0f} % of the optimum shown. Better rounded factors may exist. For a full search, "
            f"fix {pronoun}"
        )
        notices.append(Notice("rounding-incomplete", message))
    if optimum.others:
        message = (
            "there are several optima, and rounded values were tried only near each. Slightly better rounded "
            "factors may lie between them. Use assess to try other values"
        )
        notices.append(Notice("rounding-incomplete", message))
    if not best.complete:
        notices.append(
            Notice(
                "rounding-incomplete",
                "there are too many rounded values to try them all, so better rounded factors may exist. Use assess to "
                "try the neighbouring values",
            )
        )
    violation = function.exactly(analysis).violation
    if violation > _MISSED:
        message = (
            f"the rounded factors miss the limit on β by {violation:.3f} when they are analysed again. Check them "
            "with assess, and tighten the limit if this matters"
        )
        notices.append(Notice("rounded-short", message))
    return analysis, notices
