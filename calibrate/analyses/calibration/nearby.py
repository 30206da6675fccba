"""The optimum after a change of the inputs, as for an uncertainty draw or a slope. It lies near the run's own.

The run's β model keeps its shape, and is moved to pass through a reading of the changed structures. Where the run's
method is too slow or too noisy for so many readings, a lighter one stands in. What that lacks for the run is added.
Structures whose β has clearly another shape get a model of their own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...optimise.choices import Choice
from ...population.solving.methods import LineSampling, Method
from ...population.solving.state import State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ..common.structures import Analysis, Structures
from ..common.today import Today
from .beta_model import BetaModel, ModelFails, NotNearby, StandIn, beta_model, has_kinks
from .confirmation import FIRST_RADIUS, nearest_optimum, on_a_sound_model, refuse_bounds, settle, verified_analysis
from .objective_function import ObjectiveFunction
from .optimum import refuse_infeasible
from .scoring import Scoring

_THINNING = 8  # with the same random numbers, the errors of so many times fewer lines nearly cancel in a difference
#: In β: how far the model holds from a sampled reading. Its shape changes by about 0.002 over that distance.
_SMOOTH_REACH = 0.3
_KINKED_REACH = 0.1  # the same where a limit state has a kink
_BENDING_ROUNDS = 2  # further readings after a slight change, where no table of FORM's gives the curvature of β


def lighter(method: Method) -> Method:
    """Return the method that reads changed structures: line sampling with fewer lines, or else the same method."""
    if isinstance(method, LineSampling):
        return replace(method, error=np.inf, first_lines=method.first_lines // _THINNING)
    return method


def _thinned(analysis: Analysis) -> Analysis:
    """Return the analysis with fewer lines recorded, so that a reading which starts from it uses fewer too."""

    def thinned(state: State) -> State:
        line_samples = {
            name: earlier._replace(lines=earlier.lines // _THINNING) for name, earlier in state.line_records.items()
        }
        return replace(state, line_records=line_samples)

    return analysis._replace(states=list(map(thinned, analysis.states)))


@dataclass(frozen=True)
class Neighbourhood:
    """A run's β model round its optimum, from which the optimum of a slightly changed case is found."""

    #: The model's latest reading is at the run's optimum.
    model: BetaModel
    #: The method that reads the changed structures.
    method: Method
    choice: Choice | None = None
    #: The changes are so small that one reading is enough. What is left is of the second order.
    is_slight: bool = False

    @cached_property
    def stand_in(self) -> StandIn:
        """How changed structures are read, with the run's own readings that correct the lighter method."""
        real, light, method = self.model.reading, self.model.reading, self.model.structures.full.method
        options = replace(self.model.confirming, method=self.method)
        if self.method != method:
            self.model.analyser.latest = _thinned(real.analysis)
            light = self.model.analyser.read(real.analysis.x, options)
        sampled_reach = _KINKED_REACH if has_kinks(real.analysis) else _SMOOTH_REACH
        reach = np.inf if self.is_slight else sampled_reach if method.is_sampled else self.model.reach
        return StandIn(options, real, light, reach)

    @cached_property
    def _todays(self) -> tuple[Analysis, Analysis]:
        """The run's analysis of today's code, by its own method and by the lighter one."""
        today = Today(self.model.structures)
        real, options = today.analysis, replace(today.structures.full, method=self.method)
        return real, real if options == today.structures.full else today.structures.analyse(
            real.x, options, _thinned(real)
        )

    def _today_of(self, changed_structures: Structures) -> Analysis:
        """Return today's analysis for a changed case: by the lighter method, plus what that lacks for the run."""
        real, light = self._todays
        today = changed_structures.analyse(
            changed_structures.start, replace(changed_structures.full, method=self.method), light
        )
        return today.shifted(
            [real_state.exact - light_state.exact for real_state, light_state in zip(real.states, light.states)]
        )

    def optimum(self, case: Case) -> Array:
        """Return the optimal free factors of a changed case.

        The search borrows the run's model. If β has clearly another shape, it starts afresh with a model of its own.
        """
        changed_structures, x = Structures.of(case, self.model.structures.free), self.model.reading.analysis.x
        scoring = Scoring.of(Today(changed_structures, self._today_of))

        def search(base: BetaModel) -> Array:
            """Return the optimum on the model `base`, once that passes through a reading of the changed case."""
            stand_in = (self if base is self.model else replace(self, model=base)).stand_in
            if (model := base.for_run(changed_structures, stand_in)) is None:
                raise ModelFails
            function = ObjectiveFunction(scoring, model.sharpened(x), self.choice)
            best = settle(function, nearest_optimum(function, function.unknowns_at(x)))
            for _ in range(_BENDING_ROUNDS if self.is_slight and has_kinks(base.reading.analysis) else 0):
                function = replace(function, model=best.function.model.sharpened(function.factors_at(best.point.x)))
                best = settle(function, nearest_optimum(function, best.point.x))
            refuse_infeasible(best)
            if changed_structures.full.method.is_sampled:
                refuse_bounds(best.function, best.function.model.reading.analysis)
            elif not self.is_slight:
                verified_analysis(best)
            return function.factors_at(best.point.x)

        def afresh(model: BetaModel) -> Array:
            function = ObjectiveFunction(scoring, model, self.choice)
            best = settle(function, nearest_optimum(function, function.unknowns_at(x), FIRST_RADIUS), is_cut_short=True)
            refuse_infeasible(best)
            verified_analysis(best)
            return function.factors_at(best.point.x)

        try:
            return on_a_sound_model(self.model, x, search)
        except NotNearby:
            return on_a_sound_model(beta_model(changed_structures, x), x, afresh)
