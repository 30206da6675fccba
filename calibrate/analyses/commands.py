"""A whole command: every run of the sweep, then any uncertainty draws."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from .. import limits
from ..errors import CalibrateError, InputError, Notice
from ..execution.checkpoint import Checkpoint
from ..execution.jobs import Keys, Progress, execute
from ..execution.workers import vetted
from ..expressions.external import PythonModel
from ..results import archive
from ..results.calculator import Calculator
from ..results.format import read
from ..results.records import RESULT_FORMAT, Outcome, Run, featured_among
from ..study.compile.cases import Attach, Case, make_cases
from ..study.compile.compiled_study import CompiledStudy
from ..study.compile.plan import notes_of
from ..study.compile.setting_warnings import draw_warnings
from . import uncertainty
from .assess import assess
from .calculator.record import calculator
from .calibration.batched_runs import PreparedOptimum, prepare
from .calibration.contour import contour
from .calibration.job_cache import JobCache, SharedCurves
from .checks.characteristic import swept_values, with_moved_values
from .checks.todays import with_doubts_about_today, with_moved_today
from .common import provenance
from .common.life import life
from .design_values.factors import design_values
from .explain.component import explain
from .moments import moments
from .routes import Route, can_go_together, jobs_of, route_of
from .run import calibrate

Command = Literal["run", "assess", "design-values", "moments", "explain"]
#: The options that a command has no use for.
_IDLE = {
    "run": (),
    "assess": ("slopes",),
    "design-values": ("by", "objective", "verify", "slopes", "sensitivities"),
    "moments": ("by", "objective", "verify", "slopes", "sensitivities"),
    "explain": ("by", "verify", "slopes", "sensitivities"),
}
_EXTRAS = {
    "contour": "the figure of the objective",
    "life": "the figure of β over the life",
    "calculator": "the calculator",
}


@dataclass(frozen=True)
class Request:
    """What the user asks for besides the study: the flags of a command, or the options of a method of Study."""

    #: Keys of [calibration], and the values of --set and --objective.
    options: Mapping[str, Any] = field(default_factory=dict)
    pins: Mapping[str, Any] = field(default_factory=dict)
    scenario: str | None = None
    by: str | Sequence[str] | None = None
    detail: bool = True
    #: What one command alone takes: the keys of [moments], or the component to explain.
    arguments: Mapping[str, Any] = field(default_factory=dict)
    executor: Executor | None = None
    keep: Path | None = None
    resume: bool = False
    progress: Progress | None = None
    #: Where the curves of slow runs are kept for later commands.
    curves: SharedCurves | None = None


def cases_of(study: CompiledStudy, request: Request) -> list[Case]:
    """Return the inputs of each run: of every chosen scenario, and of every cell of its sweep."""
    try:
        return make_cases(study.chosen(request.scenario), request.options, request.pins, request.by, study.baseline)
    except InputError as error:
        raise InputError(f"{study.source.name}: {error}") from None


def with_doubts(study: CompiledStudy, cases: Sequence[Case], request: Request) -> list[Case]:
    """Return the cases with the warnings that come from comparing a run's inputs with those of another."""
    cases = with_doubts_about_today(study, list(map(with_moved_today, cases)), request.pins)
    return with_moved_values(cases, request.options, request.pins)


@contextmanager
def _locating_errors(case: Case) -> Iterator[None]:
    """Put the names of the study and the run before the message of any error that is raised in the block."""
    try:
        yield
    except CalibrateError as error:
        place = f"{case.plan.source.name}: " + (f"run {case.describe()}: " if case.label else "")
        raise type(error)(place + str(error)) from error.__cause__


def perform(study: CompiledStudy, command: Command, request: Request) -> tuple[Outcome, Callable[[Outcome], Outcome]]:
    """Carry out a command. Return its result, and a function that adds what only a report needs."""
    cases = cases_of(study, request)
    notes = notes_of(study.chosen(request.scenario))
    if request.detail and sum(case.plan.size for case in cases) > limits.RECORDS:
        raise InputError(
            f"{study.source.name}: {len(cases):,} runs of {study.first.size:,} components are above the limit of "
            f"{limits.RECORDS:,} records; use --summary"
        )
    featured = featured_among([(case.plan.scenario, bool(case.pooled)) for case in cases])
    cases = [_with_notices(replace(case, is_featured=i in featured), command, request) for i, case in enumerate(cases)]
    if command != "moments":
        cases = with_doubts(study, cases, request)
        notes += swept_values(cases)
    inputs, checkpoint = provenance.describe(cases, request.pins), None
    if request.keep is not None and (len(cases) > 1 or _is_drawn(cases[0], command)):
        details = (
            command,
            request.options,
            request.pins,
            request.scenario,
            request.by,
            request.detail,
            request.arguments,
        )
        inputs = inputs.having(fingerprint=provenance.fingerprint(study, *details))
        checkpoint = Checkpoint(request.keep, str(inputs.fingerprint), request.resume, archive.pack, archive.unpack)
        if request.resume and checkpoint.changed:
            notes = [*notes, "the study or its options have changed since the interrupted run, so it started again"]
    outcome = Outcome(
        format=RESULT_FORMAT,
        command=command,
        title=study.text("title"),
        description=study.text("description"),
        notes=notes,
        runs=_saved_runs(checkpoint) or _runs(study, cases, command, request, checkpoint),
        study=inputs,
    )
    return outcome, partial(_with_report_data, cases)


def _is_drawn(case: Case, command: Command) -> bool:
    """Return whether the case is calibrated again for random draws of its inputs."""
    return command == "run" and case.plan.spec.uncertainty is not None and bool(case.plan.free)


def _with_notices(case: Case, command: Command, request: Request) -> Case:
    """Return the case with warnings about flags that have no use, and about its draws."""
    unused_flags = [key for key in _IDLE[command] if {**request.options, **request.pins, "by": request.by}.get(key)]
    notices = [Notice("unused", f"--{key} has no effect on the command {command}") for key in unused_flags]
    if _is_drawn(case, command):
        with _locating_errors(case):  # a clash between the draws and a setting is refused before any work is done
            notices += case.draws().notices + draw_warnings(case.plan)
    return replace(case, notices=(*case.notices, *notices))


def _saved_runs(checkpoint: Checkpoint[Run] | None) -> list[Run] | None:
    """When resuming, return the runs of the folder's result, if that is of this very study."""
    if checkpoint is not None and checkpoint.resume:
        with suppress(InputError):
            earlier = read(checkpoint.out / "result.json")
            return earlier.runs if earlier.study.fingerprint == checkpoint.fingerprint else None
    return None


def _runs(
    study: CompiledStudy, cases: Sequence[Case], command: Command, request: Request, checkpoint: Checkpoint[Any] | None
) -> list[Run]:
    """Solve every case and then any draws, here or on the workers, and return the runs."""
    cache = JobCache(study, request.progress, request.curves)
    jobs = {
        tuple(f"run-{i}" for i in indices): partial(
            _runs_of_job, command, [cases[i].detached() for i in indices], request.detail, request.arguments
        )
        for indices in (jobs_of(cases) if command == "run" else [[i] for i in range(len(cases))])
    }
    # A job that is done here shares out the calls of its Python models instead.
    with vetted(request.executor, __name__) as executor, study.sharing_calls(executor):
        done = execute(cache, jobs, "runs", executor, checkpoint, request.progress)
        runs = [done[f"run-{i}"] for i in range(len(cases))]
        batches = {
            (i, indices.start): partial(
                _draws, case.detached(), [run.factors[name] for name in case.plan.free], indices
            )
            for i, (case, run) in enumerate(zip(cases, runs))
            for indices in (uncertainty.jobs(case) if _is_drawn(case, command) else ())
        }
        if not batches:
            return runs
        store = checkpoint and replace(checkpoint, pack=lambda draws: json.dumps(draws).encode(), unpack=json.loads)
        draw_jobs: dict[Keys, Any] = {(f"draws-{i}-{first}",): job for (i, first), job in batches.items()}
        parts = execute(cache, draw_jobs, "batches of draws", executor, store, request.progress).values()
    for i in dict.fromkeys(i for i, _ in batches):
        with _locating_errors(cases[i]):
            draws = [draw for (owner, _), part in zip(batches, parts) if owner == i for draw in part]
            spread, notices = uncertainty.summarise(cases[i], draws)
        runs[i] = runs[i].having(uncertainty=spread).warned(notices)
        if (calls := runs[i].model_calls) is not None:
            runs[i] = runs[i].having(model_calls=calls + sum(draw.get("model_calls", 0) for draw in draws))
    return runs


def _runs_of_job(
    command: Command,
    attachers: Sequence[Attach],
    detail: bool,
    arguments: Mapping[str, Any],
    cache: JobCache,
) -> Iterator[Run]:
    """Yield the runs of one job. Each of the `attachers` makes a case from this process's copy of the study."""
    cases = [attach(cache.study) for attach in attachers]
    cache.begin_job()
    for case, optimum in zip(cases, prepared_optima(cache, cases)):
        yield run_case(command, case, detail, arguments, cache, optimum)


def prepared_optima(cache: JobCache, cases: Sequence[Case]) -> Sequence[PreparedOptimum | None]:
    """Return the optima of one job's cases if they can be calibrated together, and otherwise None for each."""
    return prepare(cache, cases) if len(cases) > 1 and can_go_together(cases[0]) else [None] * len(cases)


def run_case(
    command: Command,
    case: Case,
    detail: bool,
    arguments: Mapping[str, Any],
    cache: JobCache,
    prepared: PreparedOptimum | None,
) -> Run:
    """Carry out the command for one case, and count the calls and failures of its Python models."""
    _count_anew(cache, case)
    analyses: dict[Command, Callable[[Case, bool], Run]] = {
        "run": partial(calibrate, cache, prepared=prepared),
        "assess": assess,
        "design-values": design_values,
        "moments": partial(moments, arguments),
        "explain": lambda case, _: explain(case, arguments["component"]),
    }
    is_held = command == "run" and not case.plan.free and any(plan.free for plan in cache.study.plans.values())
    with _locating_errors(case):
        run = assess(case, detail, beside_calibrations=True) if is_held else analyses[command](case, detail)
    models = _models(case)
    failures = [
        f"a Python model failed at {model.failures} trial point(s), which the search avoided. Check that the model "
        f"covers the failure region. It raised: {model.failure}"
        for model in models
        if model.failures
    ]
    run = run.having(model_calls=sum(model.calls for model in models)) if models else run
    return run.warned([Notice("model-failed", message) for message in failures])


def _models(case: Case) -> list[PythonModel]:
    """Return the Python models of a case and its baseline. The list may grow while slopes are found."""
    return list(
        dict.fromkeys(model for part in (case, case.baseline) if part for model in part.plan.every_python_model)
    )


def _count_anew(cache: JobCache, case: Case) -> None:
    """Set the counts of the Python models' calls to zero for a new run."""
    for model in (models := _models(case)):
        model.calls, model.failures, model.failure = 0, 0, ""
        model.on_calls = lambda: cache.report_calls(sum(model.calls for model in models))
    cache.calls_before, cache.calls_at_start = cache.calls_so_far, 0


def _draws(attach: Attach, optimum: list[float], indices: range, cache: JobCache) -> list[Any]:
    """Calibrate one batch of draws, starting from the run's optimum. The batch is the job's one answer."""
    case = attach(cache.study)
    with _locating_errors(case):
        cache.begin_job()
        _count_anew(cache, case)
        draws = uncertainty.run_draws(cache, case, optimum, indices)
        draws[0]["model_calls"] = sum(model.calls for model in _models(case))
        return [draws]


def _with_report_data(cases: Sequence[Case], outcome: Outcome) -> Outcome:
    """Return the result with the data for its figures and its calculator. A failure there costs only that part."""
    runs, notes = list(outcome.runs), list(outcome.notes)
    for index in outcome.featured_indices:
        case, run = cases[index], runs[index]
        makers: dict[str, Callable[[], Any]] = {}
        has_few = run.converged and len(run.verdicts) <= limits.FEW_MEMBERS
        if outcome.command == "run" and has_few and route_of(case) is not Route.FORMAT:
            makers["contour"] = partial(contour, case, run.factors)
        if (
            outcome.command in ("run", "assess")
            and run.converged
            and any(g.formulas.lifetimes for g in case.plan.groups)
        ):
            makers["life"] = partial(life, case, run)
        if outcome.command in ("run", "assess") and index == outcome.leading_index:
            makers["calculator"] = partial(calculator, case, run)
        for key in sorted(makers.keys() - run.model_fields_set):
            extra = None
            try:
                extra = makers[key]()
            except (CalibrateError, ArithmeticError, ValueError):  # there is no β at some of a figure's points
                pass
            except Exception as error:
                notes.append(f"{_EXTRAS[key]} could not be made ({type(error).__name__}: {error})")
                extra = Calculator(refused="calibrate itself failed to make it") if key == "calculator" else None
            runs[index] = runs[index].having(**{key: extra})
    return outcome.having(runs=runs, notes=list(dict.fromkeys(notes)))
