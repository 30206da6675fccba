"""The objective and its limits as a function of the free factors: the bridge to the optimiser."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import CalibrateError
from ...optimise.choices import Choice
from ...optimise.task import Point, Response, Task, Unsolvable
from ...population.model.policy import BETA, COST
from ...population.solving.correction import stand_in
from ...population.solving.criterion import Judgement
from ...population.solving.state import Options
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures
from .constraints import Constraints
from .quantities import Rows
from .scoring import Scoring

#: The relative error of β's slopes: FORM's tolerance for formulas, and at least this for a differenced model.
_EXACT_NOISE, _DIFFERENCED_NOISE = 1e-5, 1e-4


class Trail:
    """The analyses of one search. Each starts from the design points of the one before."""

    def __init__(self, structures: Structures, latest: Analysis | None = None, count: int = 0) -> None:
        self.structures, self.latest, self.count = structures, latest, count

    def analyse(self, x: Array, options: Options) -> Analysis:
        self.count += 1
        self.latest = self.structures.analyse(x, options, self.latest)
        return self.latest

    def at(self, x: Array, options: Options) -> Analysis:
        """The latest analysis if that is at x, or else a new one."""
        return self.latest if self.latest and np.array_equal(self.latest.x, x) else self.analyse(x, options)


@dataclass(frozen=True)
class Correction:
    """What the chosen method adds to FORM's β, as a straight line through the analysis where it was found."""

    origin: Analysis
    offsets: list[Array]
    slopes: list[Array] | None = None  # (rows, factors, components)


@dataclass(frozen=True)
class ObjectiveFunction:
    scoring: Scoring
    trail: Trail
    #: How each step is analysed.
    options: Options
    correction: Correction | None = None
    #: The format: which factors are held, and which share a value.
    choice: Choice | None = None
    #: Each β follows its tangent at the correction's origin, since FORM's jumps between design points.
    is_straight: bool = False

    @property
    def structures(self) -> Structures:
        return self.scoring.structures

    @property
    def has_constraint_on_beta(self) -> bool:
        groups = self.structures.case.plan.groups
        nodes = [n for g in groups for key, n in (g.formulas.policy | g.namespace.means).items() if COST not in key]
        return any(name.startswith(BETA) for n in nodes for name in n.leaves)

    @property
    def has_limit_on_beta(self) -> bool:
        return self.scoring.shortfall is not None or self.has_constraint_on_beta

    def rows(self, analysis: Analysis) -> list[tuple[Judgement, Array]]:
        """Each batch's β as the search sees it, with its slopes."""
        found, correction = [], self.correction
        for index, state in enumerate(analysis.states):
            beta, slopes = stand_in(state)
            if correction is not None:
                if self.is_straight:
                    beta, slopes = stand_in(correction.origin.states[index])
                    beta = beta + (analysis.x - correction.origin.x) @ slopes
                beta = beta + correction.offsets[index]
                if correction.slopes is not None:
                    beta = beta + (analysis.x - correction.origin.x) @ correction.slopes[index]
                    slopes = slopes + correction.slopes[index]
            found.append((self.scoring.criterion.judge(index, state, beta), slopes))
        return found

    def respond(self, x: Array) -> Response:
        try:
            return self._response(x, self.rows(self.trail.at(x, self.options)))
        except CalibrateError as error:
            raise Unsolvable(str(error)) from None

    def exactly(self, analysis: Analysis) -> Point:
        """By the chosen method's own β, with all the free factors."""
        return self.whole.point(analysis.x, self._response(analysis.x, self.scoring.exact_rows(analysis)))

    def _response(self, x: Array, rows: Rows) -> Response:
        quantities = self.scoring.quantities(rows)
        response = self.scoring.response(x, quantities)
        return replace(response, constraints=own) if (own := self._constraints.at(x, quantities)) else response

    def factors_at(self, y: Array) -> Array:
        """All the free factors, from the unknowns of `task`."""
        return y if self.choice is None else self.choice.expand(y)

    def unknowns_at(self, x: Array) -> Array:
        return x if self.choice is None else self.choice.reduce(x)

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self.scoring)

    @cached_property
    def task(self) -> Task:
        return self.whole if self.choice is None else self.choice.restrict(self.whole)

    @cached_property
    def whole(self) -> Task:
        structures, shortfall = self.structures, self.scoring.shortfall
        plan, settings = structures.case.plan, structures.case.settings
        differenced = plan.python_models or any(group.definition.survived for group in plan.groups)
        floor = settings.objective == "floor" and shortfall == 0
        return Task(
            names=structures.free,
            start=structures.start,
            lower=np.array([plan.factors[name].min for name in structures.free]),
            upper=np.array([plan.factors[name].max for name in structures.free]),
            respond=self.respond,
            objective=self.scoring.objective,
            constraints=self._constraints.listed,
            shortfall=shortfall,
            shortfall_label="every β at or above the target (floor)" if floor else f"max_shortfall = {shortfall}",
            describe_row=self.scoring.describe_row,
            noise=max(settings.step / 10, _DIFFERENCED_NOISE) if differenced else _EXACT_NOISE,
        )
