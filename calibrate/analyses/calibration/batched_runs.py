"""The runs of a command that are calibrated together, and what each is handed to finish its record from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import CalibrateError
from ...optimise.search import Optimum
from ...population.model.batch import Batch
from ...population.solving.criterion import Criterion
from ...population.solving.state import State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ..checks.accuracy import is_checked
from ..checks.screening import Screening, screen_runs
from ..common.structures import Analysis, Structures
from .analysers import ByFactors, Reading
from .beta_model import Direct
from .job_cache import JobCache, key_of_start
from .objective_function import ObjectiveFunction
from .optimum import Calibrated, is_plain
from .scoring import Scoring
from .together import Together


class Prepared(NamedTuple):
    found: Calibrated
    screenings: list[Screening] | None


def prepare(cache: JobCache, cases: Sequence[Case]) -> list[Prepared | None]:
    """None for a run that needs the full search."""
    try:
        optima = _optima(cache, cases)
    except CalibrateError:  # one run without an answer spoils the analysis of all
        return [None] * len(cases)
    checked = [own for own in optima if own and is_checked(own.function.structures.case)]
    judged = [own.function.scoring.criterion.judge_all(own.analysis.states) for own in checked]
    screenings = dict(zip(map(id, checked), screen_runs(judged)))
    return [own and Prepared(own, screenings.get(id(own))) for own in optima]


def _optima(cache: JobCache, cases: Sequence[Case]) -> list[Calibrated | None]:
    # Runs that differ only in target or objective have the same population, and the same first analysis.
    keys = list(map(key_of_start, cases))
    firsts = {key: keys.index(key) for key in dict.fromkeys(keys)}
    distinct = {key: Structures.of(cases[first], cases[first].plan.free) for key, first in firsts.items()}
    structures = [Structures(case, distinct[key].population, case.plan.free) for case, key in zip(cases, keys)]
    plain = {key: is_plain(own) for key, own in distinct.items()}

    layout = _Layout(structures)
    starts = np.array([own.start for own in structures])
    states = layout.together.analyse(starts, checked=True)
    at_start = {key: layout.analysis_of(first, starts[first], states) for key, first in firsts.items()}

    scorings = [Scoring.of(cache.today(run, at_start[key])) for run, key in zip(structures, keys)]
    found = layout.together.optima(
        layout.joined([scoring.criterion for scoring in scorings]), starts, states, is_near=False
    )
    x, is_optimum, states, steps = layout.together.confirmed(found)
    return [
        _reached(scoring, layout.analysis_of(i, x[i], states), int(steps[i])) if plain[key] and is_optimum[i] else None
        for i, (scoring, key) in enumerate(zip(scorings, keys))
    ]


def _reached(scoring: Scoring, analysis: Analysis, steps: int) -> Calibrated:
    structures = scoring.structures
    analyser, states = ByFactors(structures, analysis), analysis.states
    analyser.count = steps + 2
    model = Direct(analyser, Reading(analysis, [s.form for s in states], [s.slopes for s in states]), structures.quick)
    function = ObjectiveFunction(scoring, model)
    return Calibrated(function, Optimum(function.task.at(analysis.x)), analysis)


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
