"""One job of the explorer: the answers that differ only in their target, and the curves for typed factors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import CalibrateError
from ...results.calculator import Calculator
from ...results.records import Answer, Run, Variant
from ...study.compile.cases import Case
from ...study.compile.compiled_study import CompiledStudy
from ...study.resolve.settings import objective_name
from ..calculator.record import explorer_calculator
from ..calibration.job_cache import JobCache
from ..commands import Command, Request, cases_of, prepared_optima, run_case, with_doubts
from ..common.targets import criterion_today, reads_today
from ..routes import jobs_of

#: The keys of a run that the page does not show. They would make up most of the record.
_NOT_SHOWN = {"blocks", "explanation", "contour", "life", "calculator", "slopes", "worst", "importance", "verification"}


class Question(NamedTuple):
    """One combination of the controls' values."""

    #: An index for each control.
    choice: list[int]
    #: The values of --set and --objective.
    pins: dict[str, Any]
    #: The swept keys whose values are pooled.
    pooled: frozenset[str]
    #: The report's run, if it has one for this combination.
    known_run: Run | None


def shortened(run: Run) -> Run:
    """Return a run with only what the page shows."""
    return Run.model_construct(**{key: getattr(run, key) for key in run.model_fields_set - _NOT_SHOWN})


def solve_variant(
    command: Command, request: Request, questions: Sequence[Question], why_no_typing: str, cache: JobCache
) -> Iterator[Variant]:
    """Answer each question as the command would, and yield the one record that holds them all.

    The `request` names the scenario. If `why_no_typing` is given, the record has no curves.
    """
    cases, first_cases, refusals = dict[int, Case](), dict[int, Case](), dict[int, str]()
    for index, question in enumerate(questions):
        try:
            candidates = cases_of(cache.study, replace(request, pins=question.pins))
            first_cases[index] = candidates[0]
            cases[index] = next(case for case in candidates if case.pooled.keys() == question.pooled)
        except CalibrateError as error:
            refusals[index] = _without_place(error, cache.study)
    # The doubts about the inputs are the same at every target, unless that is today's β. As in the command, they
    # are found for its first run, which is not a pooled one.
    for is_from_today in (False, True):
        if alike := [index for index, case in cases.items() if reads_today(case) == is_from_today]:
            with_pins = replace(request, pins=questions[alike[0]].pins)
            _, *doubted = with_doubts(cache.study, [first_cases[alike[0]], *(cases[i] for i in alike)], with_pins)
            cases |= zip(alike, doubted)

    runs = {index: question.known_run for index, question in enumerate(questions) if question.known_run}
    # The explorer tabulates β by label even if the report does not.
    unsolved = [i for i, case in cases.items() if i not in runs or (case.by and not runs[i].beta_by)]
    with cache.study.sharing_calls(None):
        for position, outcome in _solved(command, [cases[index] for index in unsolved], cache):
            index = unsolved[position]
            if isinstance(outcome, Run):
                runs[index] = runs[index].having(beta_by=outcome.beta_by) if index in runs else shortened(outcome)
            elif index not in runs:
                refusals[index] = _without_place(outcome, cache.study, cases[index])

    answered = sorted(runs.keys() & cases.keys())
    calculator = _calculator(why_no_typing, [cases[index] for index in answered], [runs[index] for index in answered])
    targets, codes = _coded_targets(cache, [cases[index] for index in answered]) if calculator.parts else ([], [])
    targets_by_index = dict(zip(answered, targets))
    answers = [
        Answer(
            choice=question.choice,
            set={name: _plain(value) for name, value in question.pins.items()},
            run=runs.get(index),
            refusal="" if index in runs else refusals[index],
            targets=targets_by_index.get(index, []),
        )
        for index, question in enumerate(questions)
    ]
    yield Variant(answers=answers, calculator=calculator, target_codes=codes)


def _plain(value: Any) -> float | str:
    """Return a number as a float, a text as it is, and a Python objective by its name."""
    return objective_name(value) if callable(value) or isinstance(value, str) else float(value)


def _without_place(error: CalibrateError, study: CompiledStudy, case: Case | None = None) -> str:
    """Return an error's message without the study's path and the run's label, which the page shows in its own way."""
    message = str(error).removeprefix(f"{study.source.name}: ")
    return message.removeprefix(f"run {case.describe()}: ") if case else message


def _solved(command: Command, cases: Sequence[Case], cache: JobCache) -> Iterator[tuple[int, Run | CalibrateError]]:
    """Yield the index of each case, with its run or the reason why it has none."""
    for job in jobs_of(cases) if command == "run" else [[index] for index in range(len(cases))]:
        cache.begin_job()
        for index, optimum in zip(job, prepared_optima(cache, [cases[index] for index in job])):
            try:
                yield index, run_case(command, cases[index], False, {}, cache, optimum)
            except CalibrateError as error:
                yield index, error


def _calculator(why_no_typing: str, cases: Sequence[Case], runs: Sequence[Run]) -> Calculator:
    """Return curves that cover the factors of all these runs."""
    if why_no_typing or not runs:
        return Calculator(refused=why_no_typing or "no target has an answer with these inputs")
    middle = len(runs) // 2
    return explorer_calculator(cases[middle], runs[middle], runs)


def _coded_targets(cache: JobCache, cases: Sequence[Case]) -> tuple[list[list[float]], list[list[list[int]]]]:
    """Return the few different targets of each case, and for every β of every component an index among them."""
    targets_by_case = [criterion_today(cache.today(cache.structures(case))).targets for case in cases]
    if not (by_batch := targets_by_case[0]):
        return [], []
    table = np.array([np.concatenate([of_batch.ravel() for of_batch in targets or ()]) for targets in targets_by_case])
    distinct, codes = np.unique(table, axis=1, return_inverse=True)
    pieces: list[Any] = np.split(codes.ravel(), np.cumsum([of_batch.size for of_batch in by_batch])[:-1])
    return distinct.tolist(), [piece.reshape(of_batch.shape).tolist() for piece, of_batch in zip(pieces, by_batch)]
