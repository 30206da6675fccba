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
from ..results import archive
from ..results.format import read
from ..results.records import RESULT_FORMAT, Outcome, Run, featured_among
from ..study.compile.cases import Case, settle
from ..study.compile.setting_warnings import draw_warnings
from ..study.compile.variants import Variants
from . import uncertainty
from .assess import assess
from .calculator.record import calculator
from .calibration.batched_runs import Prepared, companies, prepare
from .calibration.contour import contour
from .calibration.job_cache import JobCache
from .common import provenance
from .common.life import life
from .design_values.factors import design_values
from .explain.component import explain
from .moments import moments
from .run import as_held, calibrate

Command = Literal["run", "assess", "design-values", "moments", "explain"]
#: The options that a command has no use for.
_IDLE = {
    "run": (),
    "assess": ("slopes",),
    "design-values": ("by", "objective", "verify", "slopes", "sensitivities"),
    "moments": ("by", "objective", "verify", "slopes", "sensitivities"),
    "explain": ("by", "verify", "slopes", "sensitivities"),
}


@dataclass(frozen=True)
class Request:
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


def cases_of(study: Variants, request: Request) -> list[Case]:
    try:
        return settle(study.chosen(request.scenario), request.options, request.pins, request.by)
    except InputError as error:
        raise InputError(f"{study.source.name}: {error}") from None


@contextmanager
def _locating_errors(case: Case) -> Iterator[None]:
    """Errors raised inside name the study and the run."""
    try:
        yield
    except CalibrateError as error:
        place = f"{case.plan.source.name}: " + (f"run {case.describe()}: " if case.label else "")
        raise type(error)(place + str(error)) from error.__cause__


def perform(study: Variants, command: Command, request: Request) -> tuple[Outcome, Callable[[Outcome], Outcome]]:
    """The result, and a function that adds to it what only a report needs."""
    cases = cases_of(study, request)
    notes = list(dict.fromkeys(note for plan in study.chosen(request.scenario) for note in plan.notes))
    if request.detail and sum(case.plan.size for case in cases) > limits.RECORDS:
        raise InputError(
            f"{study.source.name}: {len(cases):,} runs of {study.first.size:,} components are above the limit of "
            f"{limits.RECORDS:,} records; use --summary"
        )
    featured = featured_among([(case.plan.scenario, bool(case.pooled)) for case in cases])
    cases = [_with_notices(replace(case, is_featured=i in featured), command, request) for i, case in enumerate(cases)]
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
            notes = [*notes, "the study or its options have changed since the interrupted run, so it started afresh"]
    outcome = Outcome(
        format=RESULT_FORMAT,
        command=command,
        title=study.text("title"),
        description=study.text("description"),
        notes=notes,
        runs=_finished(checkpoint) or _runs(study, cases, command, request, checkpoint),
        study=inputs,
    )
    return outcome, partial(_with_figures, cases)


def _is_drawn(case: Case, command: Command) -> bool:
    return command == "run" and case.plan.spec.uncertainty is not None and bool(case.plan.free)


def _with_notices(case: Case, command: Command, request: Request) -> Case:
    given = [key for key in _IDLE[command] if {**request.options, **request.pins, "by": request.by}.get(key)]
    notices = [Notice("unused", f"{command} has no use for --{key}") for key in given]
    if _is_drawn(case, command):
        with _locating_errors(case):  # a clash between the draws and a setting is refused before any work is done
            notices += case.draws().notices + draw_warnings(case.plan)
    return replace(case, notices=(*case.notices, *notices))


def _finished(checkpoint: Checkpoint[Run] | None) -> list[Run] | None:
    """When resuming, the runs of the folder's result, if that is of this very study."""
    if checkpoint is not None and checkpoint.resume:
        with suppress(InputError):
            earlier = read(checkpoint.out / "result.json")
            return earlier.runs if earlier.study.fingerprint == checkpoint.fingerprint else None
    return None


def _runs(
    study: Variants, cases: Sequence[Case], command: Command, request: Request, checkpoint: Checkpoint[Any] | None
) -> list[Run]:
    cache = JobCache(study, request.progress)
    jobs = {
        tuple(f"run-{i}" for i in own): partial(
            _company, command, [cases[i].detached() for i in own], request.detail, request.arguments
        )
        for own in (companies(cases) if command == "run" else [[i] for i in range(len(cases))])
    }
    # A job that is done here shares out the calls of its Python models instead.
    with vetted(request.executor, __name__) as executor, study.sharing_calls(executor):
        done = execute(cache, jobs, "runs", executor, checkpoint, request.progress)
        runs = [done[f"run-{i}"] for i in range(len(cases))]
        batches = {
            (i, own.start): partial(_draws, case.detached(), [run.factors[name] for name in case.plan.free], own)
            for i, (case, run) in enumerate(zip(cases, runs))
            for own in (uncertainty.jobs(case) if _is_drawn(case, command) else ())
        }
        if not batches:
            return runs
        store = checkpoint and replace(checkpoint, pack=lambda draws: json.dumps(draws).encode(), unpack=json.loads)
        named: dict[Keys, Any] = {(f"draws-{i}-{first}",): job for (i, first), job in batches.items()}
        parts = execute(cache, named, "batches of draws", executor, store, request.progress).values()
    for i in dict.fromkeys(i for i, _ in batches):
        with _locating_errors(cases[i]):
            draws = [draw for (owner, _), part in zip(batches, parts) if owner == i for draw in part]
            spread, notices = uncertainty.summarise(cases[i], draws)
        runs[i] = runs[i].having(uncertainty=spread).warned(notices)
    return runs


def _company(
    command: Command,
    attachers: Sequence[Callable[[Variants], Case]],
    detail: bool,
    arguments: Mapping[str, Any],
    cache: JobCache,
) -> list[Run]:
    """The runs of one job."""
    cases = [attach(cache.study) for attach in attachers]
    prepared = prepare(cases) if len(cases) > 1 else [None]
    return [_run(command, case, detail, arguments, cache, own) for case, own in zip(cases, prepared)]


def _run(
    command: Command, case: Case, detail: bool, arguments: Mapping[str, Any], cache: JobCache, prepared: Prepared | None
) -> Run:
    models = case.plan.every_python_model
    for model in models:
        model.calls, model.failures, model.failure = 0, 0, ""
    analyses: dict[Command, Callable[[Case, bool], Run]] = {
        "run": partial(calibrate, cache, prepared=prepared),
        "assess": assess,
        "design-values": design_values,
        "moments": partial(moments, arguments),
        "explain": lambda case, _: explain(case, arguments["component"]),
    }
    held = command == "run" and not case.plan.free and any(plan.free for plan in cache.study.plans.values())
    with _locating_errors(case):
        run = as_held(assess(case, detail)) if held else analyses[command](case, detail)
    failed = [
        f"a Python model failed at {model.failures} trial point(s), which the search avoided: {model.failure}"
        for model in models
        if model.failures
    ]
    run = run.having(model_calls=sum(model.calls for model in models)) if models else run
    return run.warned([Notice("model-failed", message) for message in failed])


def _draws(attach: Callable[[Variants], Case], optimum: list[float], indices: range, cache: JobCache) -> list[Any]:
    case = attach(cache.study)
    with _locating_errors(case):
        return [uncertainty.run_draws(case, cache.draws(case), optimum, indices)]


def _with_figures(cases: Sequence[Case], outcome: Outcome) -> Outcome:
    runs = list(outcome.runs)
    for index in outcome.featured_indices:
        case, run = cases[index], runs[index]
        wanted: dict[str, Callable[[], Any]] = {}
        if not run.converged:
            continue
        if outcome.command == "run" and not (run.verdicts or case.chooses_format):
            wanted["contour"] = partial(contour, case, run.factors)
        if outcome.command in ("run", "assess") and any(group.formulas.lifetimes for group in case.plan.groups):
            wanted["life"] = partial(life, case, run)
        if outcome.command in ("run", "assess") and index == outcome.featured_indices[0]:
            wanted["calculator"] = partial(calculator, case, run)
        for key in sorted(wanted.keys() - run.model_fields_set):
            found = None
            with suppress(CalibrateError, ArithmeticError, ValueError):  # a figure must not cost the result
                found = wanted[key]()
            runs[index] = runs[index].having(**{key: found})
    return outcome.having(runs=runs)
