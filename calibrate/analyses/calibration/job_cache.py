"""What the runs of one command share in one process."""

from collections.abc import Hashable, MutableMapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...execution.jobs import Progress
from ...population.model.population import SMALL
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.compile.compiled_study import CompiledStudy
from ...study.resolve.draws import Draws
from ..common.structures import Analysis, Structures
from ..common.today import Today
from .analysers import Reading, SizeAnalyser
from .beta_model import BetaModel, CurveModel, ModelFails, beta_model
from .nearby import Neighbourhood, lighter

_MOST_KEPT = 32  # readings or curves of small populations; of a large one, only the last is kept
_CALLS_PER_START = 6  # a calibration with its checks takes about so many times the calls of the first analysis
#: Curves by the nature that they belong to.
SharedCurves = MutableMapping[Hashable, CurveModel]


def key_of_start(case: Case) -> Hashable:
    """Return a key that holds everything on which the analysis at a run's start factors depends."""
    return case.plan, repr((case.constants, case.undrawn, case.factors, case.pooled)), case.options


def is_slow(case: Case) -> bool:
    """Return whether the case uses line sampling or a Python model.

    Such analyses cost so much that runs share their curves. A result then depends a little on the other runs: by about
    the standard error of line sampling, which is 0.002 in β.
    """
    return (case.method.is_sampled and not case.method.is_noisy) or bool(case.plan.python_models)


def _keep(store: MutableMapping[Hashable, Any], key: Hashable, value: Any, size: int) -> None:
    """Put a value into a cache, which is first emptied if it is full. `size` is the number of components."""
    if len(store) >= (_MOST_KEPT if size <= SMALL else 1):
        store.clear()
    store[key] = value


class JobCache:
    """The analyses, curves and draws that several runs can reuse, and the reporting of their progress.

    Only shared curves can change a result. So they last for one job, unless the caller keeps them for longer.
    """

    def __init__(
        self, study: CompiledStudy, progress: Progress | None = None, lasting_curves: SharedCurves | None = None
    ) -> None:
        """`lasting_curves` is a store for curves that outlives the jobs.

        A cache in a worker process has no `progress`.
        """
        self.study, self.progress, self._lasting_curves = study, progress, lasting_curves
        #: Calls of Python models: in the runs before this one, and in this run's first analysis.
        self.calls_before = self.calls_at_start = 0
        self.calls_so_far = 0
        self._curves: SharedCurves = {}
        self._starts: dict[Hashable, tuple[Structures, Reading]] = {}
        self._starts_of_job: dict[Hashable, Analysis] = {}
        self._latest: tuple[Hashable, Any] = None, None
        self._baselines: dict[Hashable, Analysis] = {}
        self._draws: dict[Hashable, tuple[Draws, list[Neighbourhood]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return JobCache, (self.study,)

    def begin_job(self) -> None:
        """Forget what an earlier job has left that could change a result."""
        self._curves = {} if self._lasting_curves is None else self._lasting_curves
        self._starts_of_job = {}

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(stage, done, total)

    def report_calls(self, calls: int) -> None:
        """Report how often the current run has called its Python models.

        The total is guessed from its first analysis.
        """
        expected_calls = max(_CALLS_PER_START * self.calls_at_start, calls + self.calls_at_start)
        self.calls_so_far = self.calls_before + calls
        self.report("model calls", self.calls_so_far, (self.calls_before + expected_calls) * bool(self.calls_at_start))

    def _of_draws(self, case: Case) -> tuple[Draws, list[Neighbourhood]]:
        """Return a run's draws, and a list that holds its neighbourhood once that is made.

        The jobs of one run follow one another, and each takes a few of its draws. So only the latest run is cached.
        """
        key = key_of_start(case), repr(case.label)
        if key not in self._draws:
            self._draws = {key: (case.draws(), [])}
        return self._draws[key]

    def draws(self, case: Case) -> Draws:
        return self._of_draws(case)[0]

    def neighbourhood(self, case: Case, optimum: Array) -> Neighbourhood:
        """Return the β model round a run's optimum, from which the optima of its draws are found."""
        if not (neighbourhoods := self._of_draws(case)[1]):
            neighbourhoods.append(
                Neighbourhood(beta_model(Structures.of(case, case.plan.free), optimum), lighter(case.method))
            )
        return neighbourhoods[0]

    def structures(self, case: Case) -> Structures:
        """Return a case's structures. Runs that differ only in their target or objective share one population."""
        if (key := key_of_start(case)) != self._latest[0]:
            self._latest = key, self._starts[key][0] if key in self._starts else Structures.of(case, case.plan.free)
        return replace(self._latest[1], case=case)

    def model(self, structures: Structures) -> tuple[BetaModel, Analysis]:
        """Return a run's β model and its analysis at the start, from shared curves or readings where possible."""
        case, key = structures.case, key_of_start(structures.case)
        if (
            is_slow(case)
            and (analyser := SizeAnalyser.of(structures))
            and (shared_model := self._curves.get(analyser.nature()))
        ):
            with suppress(ModelFails):
                if model := shared_model.for_run(structures):
                    if key not in self._starts_of_job:
                        model = model if model.holds_at(structures.start) else model.sharpened(structures.start)
                        self._starts_of_job = {key: model.analysis_at(structures.start)}
                    return model, self._starts_of_job[key]

        reading = self._starts[key][1] if key in self._starts else None
        new_model = beta_model(structures, structures.start, reading)
        _keep(self._starts, key, (structures, new_model.reading), structures.population.size)
        self.calls_at_start = sum(model.calls for model in case.plan.python_models)
        self._starts_of_job = {key: new_model.analyser.in_factors(new_model.reading.analysis)}
        return new_model, self._starts_of_job[key]

    def today(self, structures: Structures, at_start: Analysis | None = None) -> Today:
        """Return today's code for a run. Runs with the same baseline share one analysis of it."""
        if structures.case.baseline is None:
            return Today.of(structures, at_start) if at_start else Today(structures)

        def analysed(baseline: Structures) -> Analysis:
            if (key := key_of_start(baseline.case)) not in self._baselines:
                _keep(self._baselines, key, baseline.at_start(), baseline.population.size)
            return self._baselines[key]

        return Today(structures, analysed)

    def share(self, model: BetaModel) -> None:
        """Offer a model's curves to later runs, if its analyses are slow and none needed importance sampling."""
        if isinstance(model, CurveModel) and is_slow(model.structures.case) and not model.is_handed:
            _keep(self._curves, model.analyser.nature(), model, model.structures.population.size)
