"""Many independent calibrations at once: the runs of a sweep or of scenarios, or uncertainty draws.

Their components lie side by side, each with the factors of the calibration that owns it, so one FORM analysis serves
them all. Plain Gauss–Newton steps then reach every optimum. A calibration for which they do not is left to the full
search, so nothing here decides that a study has no answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...optimise.box import box_steps
from ...optimise.objectives import objective
from ...population.model.batch import Batch
from ...population.solving.analysis import analyse
from ...population.solving.criterion import Criterion
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ..common.structures import Structures

_MOST_STEPS = 25
_TOLERANCE = 1e-6  # in a factor, as for the trust region
_LONGEST_STEP = 0.3  # relative; the linearised β is not trusted farther
_NEAR = 0.02  # in a factor: from this near the least-squares optimum, a steeper objective is safe to follow
_MOVED = 1e-3  # a change in β that shows that the check found another design point


def suits(case: Case) -> bool:
    settings = case.settings
    plain = settings.objective in ("squared", "hansen-ditlevsen", "log-pf") and settings.max_shortfall is None
    direct = settings.method == "form" and settings.combine != "series"
    return plain and direct and not (case.plan.constraints or case.plan.python_models)


class Reached(NamedTuple):
    #: The free factors of each calibration, as rows. NaN for one that needs the full search.
    x: Array
    #: The analysis there, with the check of the design points.
    states: list[State]
    steps: Array


@dataclass(frozen=True)
class Together:
    #: Of each calibration. They have the same free factors, and are analysed in the same way.
    structures: Sequence[Structures]
    batches: Sequence[Batch]
    #: For each batch, the calibration that owns each component. Those of one calibration lie together.
    owners: Sequence[Array]

    def analyse(self, x: Array, options: Options, near: Sequence[State] | None = None) -> list[State]:
        first = self.structures[0]
        inputs = [held | dict(zip(first.wrt, x[owners].T)) for held, owners in zip(self._held, self.owners)]
        return analyse(self.batches, inputs, options, wrt=first.wrt, near=near, follow=True)

    @cached_property
    def _held(self) -> list[dict[str, Array]]:
        """The factors that are not free, for each batch."""
        factors = [own.case.factors for own in self.structures]
        names = dict.fromkeys(name for own in factors for name in own if name not in self.structures[0].free)
        values = {f"factor:{name}": np.array([own.get(name, np.nan) for own in factors]) for name in names}
        return [{leaf: own[owners] for leaf, own in values.items()} for owners in self.owners]

    def optima(self, criterion: Criterion, x: Array, states: list[State], *, is_near: bool) -> Reached:
        """From an analysis at x, which `is_near` the optima or else is approached by least squares first."""
        first, x = self.structures[0], x.copy()
        bounds = [[own.case.plan.factors[name] for name in own.free] for own in self.structures]
        lower, upper = (np.array([[getattr(one, end) for one in own] for own in bounds]) for end in ("min", "max"))
        kinds = [(own.case.settings.objective, own.case.settings.c) for own in self.structures]
        is_approaching = np.array([not is_near and kind != "squared" for kind, _ in kinds])

        steps = np.zeros(len(x), int)
        for _ in range(_MOST_STEPS):
            reach = _LONGEST_STEP * np.maximum(np.abs(x), 0.1)
            now = [("squared", 0.0) if early else kind for kind, early in zip(kinds, is_approaching)]
            models = self._models(criterion, states, now, x.shape[1])
            step = box_steps(*models, np.maximum(lower - x, -reach), np.minimum(upper - x, reach))
            size = np.abs(step).max(axis=1)
            moving = (size > _TOLERANCE) | (is_approaching & ~np.isnan(size))
            if not moving.any():
                break
            x[moving] += step[moving]
            steps += moving
            is_approaching &= size > _NEAR
            states = self.analyse(x, first.quick, states)

        checked = self.analyse(x, first.checked, states)
        x[moving | np.isnan(size)] = np.nan
        for owners, before, after in zip(self.owners, states, checked):
            x[owners[(np.abs(before.form - after.form) > _MOVED).any(axis=0)]] = np.nan
        return Reached(x, checked, steps)

    def _models(
        self, criterion: Criterion, states: Sequence[State], kinds: Sequence[tuple[Any, float]], factors: int
    ) -> tuple[Array, Array]:
        """Each calibration's Gauss–Newton Hessian and gradient. `kinds` has its objective, and the c of that."""
        hessian, gradient = np.zeros((len(kinds), factors, factors)), np.zeros((len(kinds), factors))
        has_kind = {kind: np.array([own == kind for own in kinds]) for kind in dict.fromkeys(kinds)}
        for judged, owners in zip(criterion.judge_all(states), self.owners):
            assert judged.target is not None
            margin, target = judged.counted(judged.margin), judged.counted(judged.target)
            slope, curvature = np.zeros((2, *margin.shape))
            for kind, has_it in has_kind.items():
                own = has_it[owners]
                _, slope[:, own], curvature[:, own] = objective(*kind).terms(margin[:, own], target[:, own])

            jacobian = judged.counted(judged.state.slopes)
            np.add.at(gradient, owners, np.einsum("rkm,rm->mk", jacobian, judged.weights * slope))
            weighted = jacobian * (judged.weights * curvature)[:, None]
            for first, last in pairwise([0, *np.flatnonzero(np.diff(owners)) + 1, owners.size]):
                rows = slice(first, last)
                hessian[owners[first]] += (weighted[..., rows] @ jacobian[..., rows].swapaxes(1, 2)).sum(axis=0)
        return hessian, gradient
