"""The warnings for scenarios that disagree about today's code, and for a setting that moves it.

Without a baseline, each scenario's start factors stand for today's code. Where the scenarios differ in that, a target
of "current" or a formula with `today(…)` is ambiguous.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import CalibrateError, Notice
from ...population.solving.criterion import Criterion
from ...study.compile.cases import Case, make_cases
from ...study.compile.compiled_study import CompiledStudy
from ...study.compile.plan import Plan
from ...study.resolve.baseline import is_written_alike, values_today
from ...study.resolve.settings import winners
from ..common.structures import Structures
from ..common.summary import Tally
from ..common.targets import reads_today, wants_current

_COMPARED = 2000  # components whose β under today's code is compared
_COMPARED_IF_SLOW = 16  # the same for a Python model, which may be slow
_SAME = 1e-5  # relative: above the error of FORM's search, and below anything that is printed


def with_doubts_about_today(study: CompiledStudy, cases: Sequence[Case], pins: Mapping[str, Any]) -> list[Case]:
    """Return the cases, with a warning on each that depends on today's code while another scenario's today differs.

    Scenarios that are not run count too, so a run gives the same warning with and without `--scenario`.
    """
    dependent_cases = {case.plan.scenario: case for case in reversed(cases)}
    dependent_cases = {name: case for name, case in dependent_cases.items() if reads_today(case)}
    if study.baseline or len(study.every_plan) < 2 or not dependent_cases:
        return list(cases)

    first_cases: dict[str | None, Case] = {}
    for name, plan in study.every_plan.items():
        with suppress(CalibrateError):  # its own run says what is wrong
            known_pins = {key: value for key, value in pins.items() if plan.able_to_set(pins).knows(key)}
            first_cases[name] = make_cases([plan], {}, known_pins)[0]
    todays = _Todays()
    differing_scenario = {
        name: other_name
        for name in dependent_cases
        for other_name in reversed(first_cases)
        if name in first_cases and not todays.are_alike(first_cases[name], first_cases[other_name])
    }
    example = " and ".join(map(str, next(iter(sorted(differing_scenario.items(), key=str)), ())))
    notices = {name: _ambiguous(dependent_cases[name], example) for name in differing_scenario}
    return [
        replace(case, notices=(*case.notices, notices[name])) if (name := case.plan.scenario) in notices else case
        for case in cases
    ]


def with_moved_today(case: Case) -> Case:
    """Return the case, with a warning if --set changes today's code in a way that the user may not expect.

    That is so if it moves the target "current". With a baseline, it is also so for a factor, and for a constant to
    which this scenario gives its own value: the user then most likely meant the proposal alone.
    """
    today = case.baseline or case
    flags = {slot: setting for slot, setting in today.winners.items() if setting.origin.startswith("flag")}
    if not flags:
        return case
    written_today, written_here = _values_without_flags(today.plan), _values_without_flags(case.plan)
    changes = {
        slot: setting.name
        for slot, setting in flags.items()
        if (slot.kind == "factor" or f"constant:{slot.name}" in today.plan.decisive)
        and setting.value != written_today.get(slot.name)
    }
    of_the_rule = [
        name
        for slot, name in changes.items()
        if case.baseline and (slot.kind == "factor" or _differ(written_here.get(slot.name), written_today[slot.name]))
    ]
    messages = []
    if of_the_rule:
        messages.append(
            f"setting {', '.join(dict.fromkeys(of_the_rule))} also changes the baseline '{today.plan.scenario}'. The "
            "figures for today and the change in material are then not those of the code as it is written. To change "
            "this scenario alone, write the value in the scenario"
        )
    if changes and wants_current(case):
        messages.append(
            f'setting {", ".join(dict.fromkeys(changes.values()))} also changes today\'s β, so the target "current" '
            "moves with it. To keep the target, read it from a run without this setting, and set beta to that number"
        )
    return replace(case, notices=(*case.notices, *(Notice("ambiguous", message) for message in messages)))


def _values_without_flags(plan: Plan) -> dict[str, float]:
    """Return the constants and the start factors that the study itself gives a scenario."""
    values = plan.constants | {name: float(factor.start) for name, factor in plan.factors.items()}
    settings = winners(plan.settings).items()
    return values | {slot.name: setting.value for slot, setting in settings if slot.kind in ("constant", "factor")}


def _differ(value: float | None, other_value: float) -> bool:
    """Return whether two scenarios give a constant different numbers. NaN stands for a formula or a column."""
    return value is not None and abs(value - other_value) > 0


def _ambiguous(case: Case, example: str) -> Notice:
    reference_text = 'the target "current"' if wants_current(case) else "today(…)"
    return Notice(
        "ambiguous",
        f"{reference_text} has no single meaning: without a baseline, each scenario takes its start factors as "
        f"today's code. Today's β or designs then differ between scenarios, such as {example}. If one scenario is "
        'today\'s code, name it with baseline = "…" at the top of the study',
    )


class _Todays:
    """Compares what the scenarios take to be today's code. Each scenario is analysed at most once."""

    def __init__(self) -> None:
        self._figures: dict[str | None, dict[str, float] | None] = {}

    def are_alike(self, case: Case, other_case: Case) -> bool:
        """Return whether two scenarios have the same code today.

        A design rule that is written otherwise may still give the same designs and β at its start factors.
        """
        has_same_starts = values_today(case.factors, other_case.factors) == case.factors
        if has_same_starts and is_written_alike(case.plan.edits, other_case.plan.edits):
            return True
        figures, other_figures = self._figures_of(case), self._figures_of(other_case)
        if figures is None or other_figures is None:
            return False
        return all(
            np.isclose(figures[key], other_figures[key], rtol=_SAME, atol=0)
            for key in figures.keys() & other_figures.keys()
        )

    def _figures_of(self, case: Case) -> dict[str, float] | None:
        """Return a scenario's mean designs today, and its mean β under the key "". Return None if it cannot be
        analysed.
        """
        if (name := case.plan.scenario) not in self._figures:
            self._figures[name], structures = None, Structures.of(case).by_form()
            count = _COMPARED_IF_SLOW if case.plan.python_models else _COMPARED
            with suppress(CalibrateError):
                states = replace(structures, population=structures.population.sample(count)).at_start().states
                figures = {"": Tally(Criterion(case.settings.combine, None).judge_all(states)).overall.mean}
                for state in states:
                    for key, values in state.sized.design.items():
                        figures[key] = figures.get(key, 0.0) + float(state.batch.weights @ values)
                self._figures[name] = figures
        return self._figures[name]
