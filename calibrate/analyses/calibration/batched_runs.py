"""The runs of a command that are calibrated together, and what each is handed to finish its record from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ... import limits
from ...errors import CalibrateError
from ...population.model.batch import Batch
from ...population.model.population import SMALL
from ...population.solving.criterion import Criterion
from ...population.solving.state import State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.compile.plan import Plan
from ..checks.accuracy import is_checked
from ..checks.screening import Screening, screen_runs
from ..common.structures import Analysis, Structures
from ..common.targets import criterion_for, currents, has_target
from .job_cache import key_of_today
from .optimum import Calibrated, is_plain, reached
from .together import Together, suits

#: A larger population fills the arrays by itself. More runs in one job would leave workers idle.
_MOST_COMPONENTS, _MOST_RUNS = 300, 50


class Prepared(NamedTuple):
    found: Calibrated
    screenings: list[Screening] | None


def companies(cases: Sequence[Case]) -> list[list[int]]:
    """The runs of each job, by index. They depend on the study alone, so the result does not depend on the workers."""
    plain: dict[Plan, bool] = {}
    found: list[list[int]] = []
    open_ones: dict[Hashable, list[int]] = {}
    for index, case in enumerate(cases):
        settings = case.settings
        is_light = case.size <= _MOST_COMPONENTS and not (settings.slopes or settings.verify)
        is_light = is_light and not (case.plan.unknowns and len(case.plan.free) > limits.FEW_MEMBERS)
        is_fit = len(cases) > 1 and is_light and suits(case) and settings.starts in (None, 1) and has_target(case)
        if is_fit and case.plan not in plain:
            plain[case.plan] = bool(case.plan.free) and _is_plain(case)
        if not (is_fit and plain[case.plan]):
            found.append([index])
            continue

        key = tuple(case.plan.free), case.options
        company = open_ones.get(key, [])
        if not company or len(company) >= min(_MOST_RUNS, SMALL // case.size):
            found.append(company := [])
            open_ones[key] = company
        company.append(index)
    return found


def _is_plain(case: Case) -> bool:
    try:
        return is_plain(Structures.of(case, case.plan.free))
    except CalibrateError:  # the run itself will say why
        return False


def prepare(cases: Sequence[Case]) -> list[Prepared | None]:
    """None for a run that needs the full search."""
    try:
        optima = _optima(cases)
    except CalibrateError:  # one run without an answer spoils the analysis of all
        return [None] * len(cases)
    checked = [own for own in optima if own and is_checked(own.function.structures.case.settings)]
    judged = [own.function.scoring.criterion.judge_all(own.analysis.states) for own in checked]
    screenings = dict(zip(map(id, checked), screen_runs(judged)))
    return [own and Prepared(own, screenings.get(id(own))) for own in optima]


def _optima(cases: Sequence[Case]) -> list[Calibrated | None]:
    # Runs that differ only in target or objective have the same population, and the same analysis today.
    keys = list(map(key_of_today, cases))
    firsts = {key: keys.index(key) for key in dict.fromkeys(keys)}
    distinct = {key: Structures.of(cases[first], cases[first].plan.free) for key, first in firsts.items()}
    structures = [Structures(case, distinct[key].population, case.plan.free) for case, key in zip(cases, keys)]
    plain = {key: is_plain(own) for key, own in distinct.items()}

    layout = _Layout(structures)
    starts = np.array([own.start for own in structures])
    states = layout.together.analyse(starts, checked=True)
    todays = {key: layout.analysis_of(first, starts[first], states) for key, first in firsts.items()}

    criteria = [criterion_for(own, currents(own, todays[key])) for own, key in zip(structures, keys)]
    found = layout.together.optima(layout.joined(criteria), starts, states, is_near=False)
    x, is_optimum, states, steps = layout.together.confirmed(found)
    return [
        reached(own, criteria[i], todays[key], layout.analysis_of(i, x[i], states), int(steps[i]))
        if plain[key] and is_optimum[i]
        else None
        for i, (own, key) in enumerate(zip(structures, keys))
    ]


class _Layout:
    """The runs of one scenario share their batches. Scenarios lie apart, and FORM joins those of one shape."""

    def __init__(self, structures: Sequence[Structures]) -> None:
        self.structures = structures
        members: dict[Hashable, list[tuple[int, int]]] = {}
        for run, own in enumerate(structures):
            for index in range(len(own.population.batches)):
                members.setdefault((own.case.plan, bool(own.case.pooled), index), []).append((run, index))
        #: For each joint batch, the runs and their own batches that make it up; and for each run, where those lie.
        self.members = list(members.values())
        self.places: list[list[tuple[int, Array]]] = [[] for _ in structures]

        batches, owners = [], []
        for joint, pairs in enumerate(self.members):
            parts = [structures[run].population.batches[index] for run, index in pairs]
            batches.append(Batch([part for own in parts for part in own.parts]))
            owners.append(np.repeat([run for run, _ in pairs], [own.size for own in parts]))
            for run, _ in pairs:
                self.places[run].append((joint, np.flatnonzero(owners[-1] == run)))
        self.together = Together.of([own.case for own in structures], batches, owners)

    def analysis_of(self, run: int, x: Array, states: Sequence[State]) -> Analysis:
        batches = self.structures[run].population.batches
        return Analysis(x, [states[joint].take(rows, own) for (joint, rows), own in zip(self.places[run], batches)])

    def joined(self, criteria: Sequence[Criterion]) -> Criterion:
        targets = [own.targets or [] for own in criteria]
        return Criterion(criteria[0].combine, [np.hstack([targets[r][i] for r, i in own]) for own in self.members])
