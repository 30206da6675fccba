"""All the runs of an explorer: listed from its controls, solved as jobs, and gathered into one record."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import product

from ... import limits
from ...errors import InputError
from ...execution.background import Background, Job
from ...execution.jobs import Progress
from ...execution.status import EXPLORER_STAGE
from ...results.records import ExploredScenario, Explorer, Run, Variant
from ...study.compile.cases import TARGET_SHIFT
from ...study.compile.compiled_study import CompiledStudy
from ...study.resolve.settings import POOLED
from ..calculator.record import WITHOUT_COMPONENTS, default_labels
from ..calibration.job_cache import JobCache
from ..commands import Command, Request, cases_of
from ..common.structures import Structures
from .command_line import command_words
from .controls import Offer, Setter, offers, pins_for
from .variant import Question, shortened, solve_variant


def check_explored(study: CompiledStudy, request: Request) -> None:
    """Raise InputError, before any solving, if [report.explore] is wrong or asks for too many combinations."""
    if any(plan.spec.report.explore is not None for plan in study.chosen(request.scenario)):
        offers(study, request, cases_of(study, request))


def _may_follow(setter: Setter, moved: Sequence[Setter]) -> bool:
    """Return whether an input must be set in order to keep the value that its control shows.

    A broader name may cover it, and a factor's start may be a constant.
    """
    is_factor = any(slot.kind == "factor" for slot in setter.slots)
    return any(setter.slots & other.slots or (is_factor and not other.control.is_target) for other in moved)


class Exploration:
    """The explorer of one command. It can be solved on other processes while the other files are written."""

    def __init__(self, study: CompiledStudy, command: Command, request: Request, runs: Sequence[Run]) -> None:
        """`runs` are those of the report, which are not solved again. Raise InputError if they are too many."""
        cases = cases_of(study, request)
        self._study, self._command, self._request = study, command, request
        self._offers = offers(study, request, cases, runs)
        if (count := sum(offer.combinations for offer in self._offers)) > limits.EXPLORED:
            raise InputError(f"the sweep has {count:,} combinations, and its limit is {limits.EXPLORED}")
        self._known_runs = {repr(case.label): shortened(run) for case, run in zip(cases, runs)}
        self._jobs = [list(self._jobs_of(offer)) for offer in self._offers]
        self._work = Background[Variant](JobCache(study), [job for jobs in self._jobs for job in jobs])

    def start(self, executor: Executor, count: int) -> None:
        """Begin the work on an executor, `count` jobs at a time."""
        self._work.start(executor, count)

    def finish(self, progress: Progress | None = None) -> Explorer:
        """Do the work that is left, and return the record."""
        variants = iter(self._work.finish(partial(progress, EXPLORER_STAGE) if progress else lambda *_: None))
        scenarios = [
            ExploredScenario(
                name=offer.cases[0].plan.scenario,
                controls=[setter.control for setter in offer.setters],
                variants=[next(variants) for _ in jobs],
                remark=offer.remark,
            )
            for offer, jobs in zip(self._offers, self._jobs)
        ]
        return Explorer(command=command_words(self._study, self._command, self._request), scenarios=scenarios)

    def _jobs_of(self, offer: Offer) -> Iterator[Job[Variant]]:
        """Yield a job for each combination of a scenario's controls other than the target."""
        controls, case = [setter.control for setter in offer.setters], offer.cases[0]
        moves_target = bool(controls) and controls[0].is_target
        by_variant: dict[tuple[int, ...], list[Question]] = {}
        for choice in product(*(range(len(control.values)) for control in controls)):
            if question := self._question(offer, choice):
                by_variant.setdefault(choice[moves_target:], []).append(question)

        # Where the report's runs are the only ones, they are not solved again for a table that it did not ask for.
        is_solved_anyway = any(not question.known_run for questions in by_variant.values() for question in questions)
        by = case.by or (default_labels(Structures.of(case)) if is_solved_anyway and not offer.remark else None)
        options = {**self._request.options, "slopes": False, "sensitivities": False}
        request = Request(options, scenario=case.plan.scenario, by=by or None, detail=False)
        start = tuple(control.start for control in controls)[moves_target:]
        for inputs, questions in by_variant.items():
            yield partial(solve_variant, self._command, request, questions, self._why_no_typing(inputs == start))

    def _question(self, offer: Offer, choice: Sequence[int]) -> Question | None:
        """Return what must be solved for one value of each control. It is None if only some keys are pooled."""
        case = offer.cases[0]
        values = {control.name: control.values[index] for (control, *_), index in zip(offer.setters, choice)}
        pooled = frozenset(name for name, value in values.items() if value == POOLED)
        if pooled and pooled != {key for key in offer.cases[-1].pooled if key in values}:
            return None
        label = {key: values.get(key, value) for key, value in case.label.items()}
        label |= dict.fromkeys(offer.cases[-1].pooled if pooled else (), POOLED)
        moved = [setter for setter, index in zip(offer.setters, choice) if index != setter.control.start]
        is_in_report = all(setter.is_swept for setter in moved) and repr(label) in self._known_runs

        pins = pins_for(self._study, case.plan.scenario, self._request.pins)
        for setter in offer.setters:
            name = setter.control.name
            is_set = setter.is_swept or setter in moved or (not is_in_report and _may_follow(setter, moved))
            if is_set and values[name] not in (None, POOLED):
                pins = {key: value for key, value in pins.items() if not self._is_covered(key, offer, name)}
                pins[name] = values[name]
        known_run = self._known_runs[repr(label)] if is_in_report else None
        return Question(list(choice), pins, frozenset(offer.cases[-1].pooled if pooled else ()), known_run)

    def _is_covered(self, pin: str, offer: Offer, name: str) -> bool:
        """Return whether a value of the user's --set is for the same inputs as the control `name`."""
        addresses = offer.cases[0].plan.able_to_set([name] * (name != TARGET_SHIFT)).addresses
        return addresses.knows(pin) and addresses.knows(name) and addresses.slots(pin) == addresses.slots(name)

    def _why_no_typing(self, has_inputs_of_report: bool) -> str:
        """Return why a variant holds no curves for typed factors, or ""."""
        if not self._request.detail:
            return WITHOUT_COMPONENTS
        size = 0
        for offer in self._offers:
            targets = [len(control.values) for control, *_ in offer.setters if control.is_target]
            size += offer.cases[-1].size * offer.combinations // (targets[0] if targets else 1)
        is_too_large = size > limits.TYPED_COMPONENTS and not has_inputs_of_report
        return "it would make this file too large. It is offered for the report's inputs alone" * is_too_large
