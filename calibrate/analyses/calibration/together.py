"""Many independent calibrations at once: runs of a sweep or of scenarios, or uncertainty draws.

Their components lie side by side, each with the factors of the calibration that owns it, so one FORM analysis serves
them all. Plain Gauss–Newton steps then reach every optimum. A calibration for which they do not is left to the full
search, so nothing here decides that a study has no answer.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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

_MOST_STEPS = 25  # a calibration that needs more is left to the full search
_TOLERANCE = 1e-6  # in a factor, as for the trust region
_LONGEST_STEP = 0.3  # relative; the linearised β is not trusted farther
_SMALLEST_SIZE = 0.1  # a factor nearer to zero may take steps as if it had this size
_NEAR = 0.02  # in a factor: from this near the least-squares optimum, a steeper objective is safe to follow
_FEW_FACTORS = 4  # with more, a matrix for each component would take too much memory
_MOVED = 1e-3  # a change in β that shows that the check found another design point


class JointOptima(NamedTuple):
    """Where the joint steps have ended: the factors, the states of the joint batches, and each calibration's step
    count.
    """

    #: The free factors of each calibration, as rows. One that is not at its optimum needs the full search.
    x: Array
    is_optimum: Array
    states: list[State]
    steps: Array


@dataclass(frozen=True)
class Together:
    """Independent calibrations whose components share batches, and which advance by joint Gauss–Newton steps."""

    #: How they are all analysed, and the leaves of their free factors.
    options: Options
    wrt: tuple[str, ...]
    batches: Sequence[Batch]
    #: For each batch: the calibration that owns each component, and the factors that are not free.
    owners: Sequence[Array]
    held: Sequence[Mapping[str, Any]]
    #: For each calibration: its bounds, and its objective with the c of that.
    lower: Array
    upper: Array
    kinds: Sequence[tuple[Any, float]]

    @classmethod
    def of(cls, cases: Sequence[Case], batches: Sequence[Batch], owners: Sequence[Array]) -> Together:
        """Return the joint calibration of runs or draws that have the same free factors and the same options.

        `owners` gives, for each batch, the index in `cases` that each component belongs to.
        """
        free = cases[0].plan.free
        names = dict.fromkeys(name for case in cases for name in case.factors if name not in free)
        values = {f"factor:{name}": np.array([case.factors.get(name, np.nan) for case in cases]) for name in names}
        bounds = np.array(
            [[(case.plan.factors[name].min, case.plan.factors[name].max) for name in free] for case in cases]
        )
        return cls(
            options=cases[0].options,
            wrt=tuple(f"factor:{name}" for name in free),
            batches=batches,
            owners=owners,
            held=[{leaf: by_case[batch_owners] for leaf, by_case in values.items()} for batch_owners in owners],
            lower=bounds[:, :, 0],
            upper=bounds[:, :, 1],
            kinds=[(case.settings.objective, case.settings.c) for case in cases],
        )

    def analyse(self, x: Array, near: Sequence[State] | None = None, *, checked: bool = False) -> list[State]:
        """Analyse every batch by FORM. x has a row of factors for each calibration.

        The searches start from the design points of `near`. With `checked`, the design points are checked.
        """
        inputs = [{**held, **dict(zip(self.wrt, x[owners].T))} for held, owners in zip(self.held, self.owners)]
        options = replace(self.options, refined=False, check=checked and self.options.check)
        return analyse(self.batches, inputs, options, wrt=self.wrt, near=near, follow=True)

    def optima(self, criterion: Criterion, x: Array, states: list[State], *, is_near: bool) -> JointOptima:
        """Step from the factors x, whose analysis is `states`, to every calibration's optimum.

        Unless x `is_near` the optima, a steep objective is first approached by least squares.
        """
        x, kinds = x.copy(), self.kinds
        is_approaching = np.array([not is_near and kind != "squared" for kind, _ in kinds])

        steps = np.zeros(len(x), int)
        for _ in range(_MOST_STEPS):
            reach = _LONGEST_STEP * np.maximum(np.abs(x), _SMALLEST_SIZE)
            current_kinds = [("squared", 0.0) if is_early else kind for kind, is_early in zip(kinds, is_approaching)]
            models = self._models(criterion, states, current_kinds, x.shape[1])
            step = box_steps(*models, np.maximum(self.lower - x, -reach), np.minimum(self.upper - x, reach))
            size = np.abs(step).max(axis=1)
            is_moving = (size > _TOLERANCE) | (is_approaching & ~np.isnan(size))
            if not is_moving.any():
                break
            x[is_moving] += step[is_moving]
            steps += is_moving
            is_approaching &= size > _NEAR
            states = self.analyse(x, states)
        return JointOptima(x, ~(is_moving | np.isnan(size)), states, steps)

    def confirmed(self, optima: JointOptima) -> JointOptima:
        """Return the optima with their design points checked. Where that changes some β, the full search is needed."""
        is_optimum, checked_states = optima.is_optimum.copy(), self.analyse(optima.x, optima.states, checked=True)
        for owners, before, after in zip(self.owners, optima.states, checked_states):
            is_optimum[owners[(np.abs(before.form - after.form) > _MOVED).any(axis=0)]] = False
        return optima._replace(is_optimum=is_optimum, states=checked_states)

    def _models(
        self, criterion: Criterion, states: Sequence[State], kinds: Sequence[tuple[Any, float]], factors: int
    ) -> tuple[Array, Array]:
        """Return each calibration's Gauss–Newton Hessian and gradient. `kinds` has its objective, and that objective's
        c.
        """
        hessian, gradient = np.zeros((len(kinds), factors, factors)), np.zeros((len(kinds), factors))
        has_kind = {kind: np.array([other_kind == kind for other_kind in kinds]) for kind in dict.fromkeys(kinds)}
        for judgement, owners in zip(criterion.judge_all(states), self.owners):
            assert judgement.target is not None
            margin, target = judgement.counted(judgement.margin), judgement.counted(judgement.target)
            slope, curvature = np.zeros((2, *margin.shape))
            for kind, is_case_of_kind in has_kind.items():
                is_of_kind = is_case_of_kind[owners]
                _, slope[:, is_of_kind], curvature[:, is_of_kind] = objective(*kind).terms(
                    margin[:, is_of_kind], target[:, is_of_kind]
                )

            jacobian = judgement.counted(judgement.state.slopes)
            np.add.at(gradient, owners, np.einsum("rkm,rm->mk", jacobian, judgement.weights * slope))
            weighted = jacobian * (judgement.weights * curvature)[:, None]
            if factors <= _FEW_FACTORS:
                np.add.at(hessian, owners, np.einsum("rkm,rlm->mkl", weighted, jacobian))
                continue
            for first, last in pairwise([0, *np.flatnonzero(np.diff(owners)) + 1, owners.size]):
                rows = slice(first, last)
                hessian[owners[first]] += (weighted[..., rows] @ jacobian[..., rows].swapaxes(1, 2)).sum(axis=0)
        return hessian, gradient
