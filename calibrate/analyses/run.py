"""`calibrate run`: the factors that bring β closest to the target, what holds them, and their rounding."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .. import limits
from ..errors import InputError, Notice, SolveError
from ..optimise.diagnosis import active_set, combinations, determined
from ..optimise.rounding import VALLEY_REACH, round_to_grid
from ..optimise.search import Optimum
from ..optimise.task import NoOptimum
from ..population.model.membership import own_leaf
from ..population.model.programs import model_of
from ..population.solving.criterion import Criterion
from ..population.solving.state import LINES, SAMPLING, Columns
from ..results.components import Block
from ..results.records import ActiveLimit, OtherOptimum, Run, Stage
from ..study.compile.cases import Case
from ..study.resolve.settings import Slot
from .assess import record
from .calibration.batched_runs import Prepared
from .calibration.confirmation import MOST_OTHERS
from .calibration.job_cache import JobCache
from .calibration.objective_function import ObjectiveFunction
from .calibration.optimum import Calibrated, find_optimum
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
from .maps import record as maps

_MISSED = 1e-3  # in β: less than this is invisible in a table


def calibrate(cache: JobCache, case: Case, detail: bool, prepared: Prepared | None = None) -> Run:
    """The optimum is `prepared` if it was found beside those of other runs."""
    _require_free_factors(case)
    if case.settings.objective != "cost" or case.settings.max_shortfall is not None:
        require_target(case)
    hint = None
    if prepared is None and not case.chooses_format and _is_for_the_map_search(case):
        structures = Structures.of(case, case.plan.free)
        head = heading(structures)
        _refuse_steps(structures)
        search = maps.searched(structures)
        if _is_wholly_a_map(case):
            return maps.map_run(head, search, detail)
        search.confirmed(structures.checked)
        if search.lost:
            return maps.map_run(head, search, detail)
        hint = search.x

    structures, today = (prepared.found.function.structures, prepared.found.today) if prepared else cache.today(case)
    assert today is not None
    head = heading(structures)
    _refuse_steps(structures)

    with _noting_slips(structures, today):
        chosen = best_format(structures, today, RUNNERS_UP + 1, _reporter(cache)) if case.chooses_format else None
        found = prepared.found if prepared else chosen.winner if chosen else find_optimum(structures, today, hint)
    scoring = found.function.scoring
    keys, loose, notices = _diagnose(found.function, found.optimum)
    keys |= {
        "start": scoring.stage(today),
        "design_change": summary.design_change(today.states, found.analysis.states),
        "evaluations": found.function.trail.count + 1,
    }
    if case.settings.objective == "cost":
        on_risk = {own.label for own in case.plan.constraints if own.is_ratio}
        is_held = any(own.multiplier and (own.kind == "beta" or own.name in on_risk) for own in keys["active"])
        keys["governs"] = "safety" if is_held else "cost"
        keys["limit_states"] = summary.by_limit_state(found.analysis.states)
    if case.settings.slopes:
        keys["slopes"] = slopes(found)
        notices += slope_warnings(case)
    if case.settings.round_to is not None:
        keys["rounded"], more = _rounded(found, today, case.settings.round_to, loose)
        notices += more
    if chosen is not None:
        keys |= format_keys(chosen)
        notices += format_warnings(chosen, keys.get("rounded"))

    judged = scoring.criterion.judge_all(found.analysis.states)
    if checked := check_accuracy(structures, judged, prepared and prepared.screenings):
        checked = checked._replace(accuracy=with_true_factors(found, checked))
    if case.settings.method in (*SAMPLING, LINES):
        keys["factor_error"] = factor_error(found)
        notices += slope_doubts(found)
    return record(head, scoring, found.analysis, today, detail, checked, notices).having(**keys)


def _is_large(case: Case) -> bool:
    return any(case.plan.members[name].is_large for name in case.plan.unknowns or () if name in case.plan.members)


def _is_wholly_a_map(case: Case) -> bool:
    """Otherwise the general search has the last word, and looks for other optima."""
    if _is_large(case):
        maps.refuse_what_lacks(case)
        return True
    if case.plan.unknowns is None:
        return False
    is_slow = case.settings.method == LINES or (case.size == len(case.plan.free) and _has_kinks(case))
    is_costly = len(case.plan.free) > limits.FEW_MEMBERS or (is_slow and not _is_limited(case))
    return is_costly and not maps.lacking(case)


def _has_kinks(case: Case) -> bool:
    return any(own.kinked for group in case.plan.groups for own in model_of(group.formulas).functions.values())


def _is_limited(case: Case) -> bool:
    return case.settings.max_shortfall is not None or case.settings.objective in ("floor", "cost", "resistance")


def _is_for_the_map_search(case: Case) -> bool:
    """Of a small map, the general search says best why a limit cannot be met, and calls a Python model less."""
    is_easy = case.plan.unknowns is not None and not (_is_limited(case) or case.plan.python_models)
    return _is_wholly_a_map(case) or is_easy


def _reporter(cache: JobCache) -> Callable[[int], None]:
    return lambda count: cache.progress("choices calibrated", count, 0) if cache.progress else None


@contextmanager
def _noting_slips(structures: Structures, today: Analysis) -> Iterator[None]:
    try:
        yield
    except SolveError as error:  # a slip of modelling is then the likeliest cause
        slips = outcomes.implausible(Criterion(structures.case.settings.combine, None).judge_all(today.states))
        raise SolveError("\n".join([str(error), *(f"Note that {slip.message}." for slip in slips)])) from None


def as_held(assessed: Run) -> Run:
    """A scenario that holds every factor, to stand beside those that calibrate."""
    assert assessed.beta is not None
    today = Stage(factors=assessed.factors, objective=assessed.objective, beta=assessed.beta)
    blocks = assessed.blocks and [Block(own.group, own.columns | _as_today(own.columns)) for own in assessed.blocks]
    return assessed.having(start=today, design_change={}, active=[], contour=None, blocks=blocks)


def _as_today(columns: Columns) -> Columns:
    return {(f"{path[0]}_start", *path[1:]): own for path, own in columns.items() if path[0] in ("beta", "design")}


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
        for leaf in sorted(
            model.in_steps({*structures.wrt, *(own_leaf(own) for own in structures.case.plan.unknowns or () if own)})
        ):
            raise InputError(
                f"factors.{leaf.partition(':')[2]}: it acts through floor or ceil, so β moves in steps that a search "
                "cannot follow; calibrate without the rounding, and assess the result with it"
            )


def _diagnose(function: ObjectiveFunction, optimum: Optimum) -> tuple[dict[str, Any], list[str], list[Notice]]:
    """Keys of the record, the factors that are not determined alone, and warnings."""
    task, point, notices = function.task, optimum.point, list[Notice]()
    if function.choice and function.choice.holds_all:
        return {"active": []}, [], notices
    active = active_set(task, point)
    for limit in active:
        if limit.kind in ("lower", "upper"):
            value, key = point.x[list(task.names).index(limit.name)], "min" if limit.kind == "lower" else "max"
            effect = f"; easing it by 0.01 would lower the objective by about {limit.multiplier / 100:.2g}"
            message = f"{limit.name} is held at its {limit.kind} bound ({key} = {value:g}){effect * limit.binding}"
            notices.append(Notice("at-bound", message))
    keys: dict[str, Any] = {
        "active": [ActiveLimit(kind=a.kind, name=a.name, multiplier=a.multiplier) for a in active],
        "other_optima": [
            OtherOptimum(factors=dict(zip(function.whole.names, function.factors_at(p.x))), objective=p.value)
            for _, p in optimum.others[:MOST_OTHERS]
        ],
    }
    loose, products = combinations(task, point, determined(task, point))
    if loose:
        known = f"only {' and '.join(products)} {'are' if len(products) > 1 else 'is'} determined near the optimum"
        message = f"{', '.join(loose)}" + (f" cannot be told apart: {known}" if products else ": no effect on β here")
        advice = "Of the equally good answers, this is the one nearest the start; fix a factor or add a constraint"
        notices.append(Notice("not-identifiable", f"{message}. {advice}"))
        keys["determined"] = products
    if optimum.others:
        _, other = optimum.others[0]
        message = (
            f"the starts disagree: there is another local optimum at {task.show(other.x)} (objective "
            f"{other.value:.4g} against {point.value:.4g}). The best is shown; raise calibration.starts to search more"
        )
        notices.append(Notice("several-optima", message))
    return keys, loose, notices


def _rounded(found: Calibrated, today: Analysis, step: float, loose: list[str]) -> tuple[Stage, list[Notice]]:
    function, task, notices = found.function, found.function.task, []
    try:
        best = round_to_grid([(task, found.optimum.point), *found.optimum.others], step, loose)
    except NoOptimum as error:
        raise SolveError(str(error)) from None
    if loose:
        verb, which = ("is", "it") if len(loose) == 1 else ("are", "one of them")
        message = (
            f"{', '.join(loose)} {verb} not determined alone, so the grid was searched only within about "
            f"{VALLEY_REACH * 100:.0f} % of the optimum shown; fix {which} to search it all"
        )
        notices.append(Notice("rounding-incomplete", message))
    if found.optimum.others:
        message = "the grid was searched round each of several optima; a slightly better point may lie between them"
        notices.append(Notice("rounding-incomplete", message))
    if not best.complete:
        notices.append(Notice("rounding-incomplete", "the grid is too large to search fully; a better point may exist"))
    analysis = function.trail.analyse(function.factors_at(best.point.x), function.structures.full)
    short = function.exactly(analysis).violation
    if short > _MISSED:
        message = f"analysed afresh, the rounded factors miss the limit on β by {short:.3f}; check them with assess"
        notices.append(Notice("rounded-short", message))
    change = summary.design_change(today.states, analysis.states)
    return function.scoring.stage(analysis).having(step=step, design_change=change), notices
