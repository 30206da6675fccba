"""Without a baseline each scenario is its own today. Where those differ, an answer that rests on one is in doubt."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import CalibrateError, Notice
from ...population.solving.criterion import Criterion
from ...study.compile.cases import Case, settle
from ...study.compile.variants import Variants
from ...study.resolve.baseline import is_written_alike, values_today
from ..common.structures import Structures
from ..common.summary import Tally
from ..common.targets import reads_today, wants_current

_COMPARED, _COMPARED_IF_SLOW = 2000, 16  # components, of which the β today is found
_SAME = 1e-5  # relative: above the error of FORM's search, and below anything that is printed


def with_doubts_about_today(study: Variants, cases: Sequence[Case], pins: Mapping[str, Any]) -> list[Case]:
    """The scenarios that are not run count too, so that a run warns alike with and without --scenario."""
    reading = {case.plan.scenario: case for case in reversed(cases)}
    reading = {name: case for name, case in reading.items() if reads_today(case)}
    if study.baseline or len(study.every_plan) < 2 or not reading:
        return list(cases)

    firsts: dict[str | None, Case] = {}
    for name, plan in study.every_plan.items():
        with suppress(CalibrateError):  # its own run says what is wrong
            known = {key: value for key, value in pins.items() if plan.able_to_set(pins).knows(key)}
            firsts[name] = settle([plan], {}, known)[0]
    todays = _Todays()
    unlike = {
        name: other
        for name in reading
        for other in reversed(firsts)
        if name in firsts and not todays.are_alike(firsts[name], firsts[other])
    }
    example = " and ".join(map(str, next(iter(sorted(unlike.items(), key=str)), ())))
    notices = {name: _ambiguous(reading[name], example) for name in unlike}
    return [
        replace(case, notices=(*case.notices, notices[name])) if (name := case.plan.scenario) in notices else case
        for case in cases
    ]


def _ambiguous(case: Case, example: str) -> Notice:
    used = 'the target "current"' if wants_current(case) else "today(…)"
    return Notice(
        "ambiguous",
        f"{used} has no one meaning: it refers to each scenario's own start factors, and the scenarios differ there, "
        f'as {example} do. Name the one that is today\'s code with baseline = "…" at the top of the study',
    )


class _Todays:
    def __init__(self) -> None:
        self._figures: dict[str | None, dict[str, float] | None] = {}

    def are_alike(self, one: Case, other: Case) -> bool:
        """A rule that is written otherwise may still give today's designs at its start."""
        has_same_starts = values_today(one.factors, other.factors) == one.factors
        if has_same_starts and is_written_alike(one.plan.edits, other.plan.edits):
            return True
        mine, theirs = self._of(one), self._of(other)
        if mine is None or theirs is None:
            return False
        return all(np.isclose(mine[key], theirs[key], rtol=_SAME, atol=0) for key in mine.keys() & theirs.keys())

    def _of(self, case: Case) -> dict[str, float] | None:
        """Its mean β and mean designs today. None if there are none."""
        if (name := case.plan.scenario) not in self._figures:
            self._figures[name], whole = None, Structures.of(case).by_form()
            count = _COMPARED_IF_SLOW if case.plan.python_models else _COMPARED
            with suppress(CalibrateError):
                states = replace(whole, population=whole.population.sample(count)).at_start().states
                figures = {"": Tally(Criterion(case.settings.combine, None).judge_all(states)).overall.mean}
                for state in states:
                    for key, values in state.sized.design.items():
                        figures[key] = figures.get(key, 0.0) + float(state.batch.weights @ values)
                self._figures[name] = figures
        return self._figures[name]
