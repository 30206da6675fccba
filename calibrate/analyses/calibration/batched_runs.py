"""Calibration of several runs of one command together. Each run is handed its optimum, and finishes its own record."""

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
from .analysers import FactorAnalyser, Reading
from .beta_model import DirectModel
from .job_cache import JobCache, key_of_start
from .objective_function import ObjectiveFunction
from .optimum import CalibratedOptimum, is_plain
from .scoring import Scoring
from .together import Together


class PreparedOptimum(NamedTuple):
    """One run's optimum from a joint calibration, and its screenings if its accuracy is checked."""

    calibrated: CalibratedOptimum
    screenings: list[Screening] | None


def prepare(cache: JobCache, cases: Sequence[Case]) -> list[PreparedOptimum | None]:
    """Calibrate the cases together, and return each one's optimum. It is None for a run that needs the full search."""
    try:
        optima = _optima(cache, cases)
    except CalibrateError:  # one run without an answer spoils the analysis of all
        return [None] * len(cases)
    checked_optima = [optimum for optimum in optima if optimum and is_checked(optimum.function.structures.case)]
    judgements_by_run = [
        optimum.function.scoring.criterion.judge_all(optimum.analysis.states) for optimum in checked_optima
    ]
    screenings = dict(zip(map(id, checked_optima), screen_runs(judgements_by_run)))
    return [optimum and PreparedOptimum(optimum, screenings.get(id(optimum))) for optimum in optima]


def _optima(cache: JobCache, cases: Sequence[Case]) -> list[CalibratedOptimum | None]:
    """Return the optimum of each case by joint Gauss–Newton steps, or None where those do not settle it."""
    # Runs that differ only in target or objective have the same population, and the same first analysis.
    keys = list(map(key_of_start, cases))
    first_runs = {key: keys.index(key) for key in dict.fromkeys(keys)}
    distinct_structures = {
        key: Structures.of(cases[first], cases[first].plan.free) for key, first in first_runs.items()
    }
    structures = [
        Structures(case, distinct_structures[key].population, case.plan.free) for case, key in zip(cases, keys)
    ]
    is_plain_by_key = {key: is_plain(run) for key, run in distinct_structures.items()}

    layout = _Layout(structures)
    starts = np.array([run.start for run in structures])
    states = layout.together.analyse(starts, checked=True)
    at_start = {key: layout.analysis_of(first, starts[first], states) for key, first in first_runs.items()}

    scorings = [Scoring.of(cache.today(run, at_start[key])) for run, key in zip(structures, keys)]
    joint_optima = layout.together.optima(
        layout.joined([scoring.criterion for scoring in scorings]), starts, states, is_near=False
    )
    x, is_optimum, states, steps = layout.together.confirmed(joint_optima)
    return [
        _as_calibrated(scoring, layout.analysis_of(i, x[i], states), int(steps[i]))
        if is_plain_by_key[key] and is_optimum[i]
        else None
        for i, (scoring, key) in enumerate(zip(scorings, keys))
    ]


def _as_calibrated(scoring: Scoring, analysis: Analysis, steps: int) -> CalibratedOptimum:
    """Return a joint optimum in the form that a search of its own would have given."""
    structures = scoring.structures
    analyser, states = FactorAnalyser(structures, analysis), analysis.states
    analyser.count = steps + 2  # the analysis at the start and the final check count too
    model = DirectModel(
        analyser,
        Reading(analysis, [state.form for state in states], [state.slopes for state in states]),
        structures.quick,
    )
    function = ObjectiveFunction(scoring, model)
    return CalibratedOptimum(function, Optimum(function.task.at(analysis.x)), analysis)


class _Layout:
    """Where each run's components lie in the joint batches of a joint calibration.

    The runs of one scenario share their batches. Different scenarios have batches of their own, and FORM joins those
    whose formulas have one shape.
    """

    def __init__(self, structures: Sequence[Structures]) -> None:
        self.structures = structures
        members: dict[Hashable, list[tuple[int, int]]] = {}
        for run, run_structures in enumerate(structures):
            for index in range(len(run_structures.population.batches)):
                members.setdefault((run_structures.case.plan, bool(run_structures.case.pooled), index), []).append(
                    (run, index)
                )
        #: For each joint batch, the runs and their own batches that make it up; and for each run, where those lie.
        self.members = list(members.values())
        self.places: list[list[tuple[int, Array]]] = [[] for _ in structures]

        batches, owners = [], []
        for joint, pairs in enumerate(self.members):
            parts = [structures[run].population.batches[index] for run, index in pairs]
            batches.append(Batch([part for batch in parts for part in batch.parts]))
            owners.append(np.repeat([run for run, _ in pairs], [batch.size for batch in parts]))
            for run, _ in pairs:
                self.places[run].append((joint, np.flatnonzero(owners[-1] == run)))
        self.together = Together.of([run_structures.case for run_structures in structures], batches, owners)

    def analysis_of(self, run: int, x: Array, states: Sequence[State]) -> Analysis:
        """Return one run's analysis, cut out of the `states` of the joint batches."""
        batches = self.structures[run].population.batches
        return Analysis(x, [states[joint].take(rows, batch) for (joint, rows), batch in zip(self.places[run], batches)])

    def joined(self, criteria: Sequence[Criterion]) -> Criterion:
        """Return one criterion for the joint batches, from the criterion of each run."""
        targets = [criterion.targets or [] for criterion in criteria]
        return Criterion(
            criteria[0].combine, [np.hstack([targets[run][i] for run, i in pairs]) for pairs in self.members]
        )
