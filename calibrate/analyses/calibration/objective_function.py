"""The objective and its limits as a function of the free factors: the bridge to the optimiser."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import CalibrateError
from ...optimise.choices import Choice
from ...optimise.task import Point, Response, Task, Unsolvable
from ...population.model.policy import BETA, COST
from ...probability.marginal import Array
from ..common.structures import Analysis, Structures
from .beta_model import BetaModel, Line
from .quantities import Rows
from .scoring import Scoring


@dataclass(frozen=True)
class ObjectiveFunction:
    """The objective and the limits of one run, evaluated on a β model."""

    scoring: Scoring
    model: BetaModel
    #: The format: which factors are held, and which share a value.
    choice: Choice | None = None
    #: A change that is added to every β, to see what an error in β would do.
    shift: Line | None = None

    @property
    def structures(self) -> Structures:
        return self.scoring.structures

    @property
    def has_constraint_on_beta(self) -> bool:
        """Whether a constraint or a mean depends on β. A cost does not count."""
        groups = self.structures.case.plan.groups
        nodes = [
            node
            for group in groups
            for key, node in (group.formulas.policy | group.namespace.means).items()
            if COST not in key
        ]
        return any(name.startswith(BETA) for node in nodes for name in node.leaves)

    @property
    def has_limit_on_beta(self) -> bool:
        return self.scoring.shortfall is not None or self.has_constraint_on_beta

    def respond(self, x: Array) -> Response:
        """Return the residuals, limits and slopes at the free factors x. Raise Unsolvable where there is no β."""
        try:
            estimates = self.model.estimate(x)
            estimates = self.shift.added_to(estimates, x) if self.shift else estimates
            judge = self.scoring.criterion.judge
            return self._response(
                x, [(judge(i, state, beta), slopes) for i, (state, beta, slopes) in enumerate(estimates)]
            )
        except CalibrateError as error:
            raise Unsolvable(str(error)) from None

    def exactly(self, analysis: Analysis) -> Point:
        """Return the point of the `whole` task for an analysis, by the chosen method's own β and not the model's."""
        return self.whole.point(analysis.x, self._response(analysis.x, self.scoring.exact_rows(analysis)))

    def _response(self, x: Array, rows: Rows) -> Response:
        quantities = self.scoring.quantities(rows)
        response, margins = self.scoring.response(x, quantities), self.scoring.constraints.at(x, quantities)
        return replace(response, constraints=margins) if margins else response

    def factors_at(self, y: Array) -> Array:
        """Return all the free factors, from the unknowns y of `task`."""
        return y if self.choice is None else self.choice.expand(y)

    def unknowns_at(self, x: Array) -> Array:
        """Return the unknowns of `task`, from all the free factors x."""
        return x if self.choice is None else self.choice.reduce(x)

    @cached_property
    def task(self) -> Task:
        """The optimiser's task. Under a format, its unknowns are only the values that the format leaves free."""
        return self.whole if self.choice is None else self.choice.restrict(self.whole)

    @cached_property
    def whole(self) -> Task:
        """The optimiser's task with every free factor as an unknown."""
        structures, shortfall = self.structures, self.scoring.shortfall
        plan, settings = structures.case.plan, structures.case.settings
        floor = settings.objective == "floor" and shortfall == 0
        return Task(
            names=structures.free,
            start=structures.start,
            lower=np.array([plan.factors[name].min for name in structures.free]),
            upper=np.array([plan.factors[name].max for name in structures.free]),
            respond=replace(self).respond,  # of a copy, since a circle of references would keep large arrays alive
            objective=self.scoring.objective,
            constraints=self.scoring.constraints.listed,
            shortfall=shortfall,
            shortfall_label="every β at or above the target (floor)" if floor else f"max_shortfall = {shortfall}",
            describe_row=self.scoring.describe_row,
            noise=structures.noise,
        )
