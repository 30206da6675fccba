"""The objective round the optimum, for the report."""

from dataclasses import replace

import numpy as np

from ...optimise.task import Task, Unsolvable
from ...probability.marginal import Array
from ...results.records import Contour
from ...study.compile.cases import Case
from ..common.structures import Structures
from ..common.today import Today
from .beta_model import BetaModel, beta_model
from .confirmation import on_a_sound_model
from .objective_function import ObjectiveFunction
from .scoring import Scoring

_SAMPLE = 300  # components: enough for the shape of a figure
_SIDE = 15  # points along each side of the grid over two factors
_ALONG = 41  # points of the curve over a single factor
_MARGIN = 0.2  # of each factor's typical size, beyond the start and the optimum


def contour(case: Case, factors: dict[str, float]) -> Contour | None:
    """Return the objective by FORM on a grid over the first two free factors, with the others at the optimum `factors`.

    A large population is represented by a sample. Python models may be slow, so they get no contour.
    """
    if case.plan.python_models:
        return None
    whole = Structures.of(case, case.plan.free).by_form()
    structures = replace(whole, population=whole.population.sample(_SAMPLE))
    scoring = Scoring.of(Today(structures))
    best = np.array([factors[name] for name in structures.free])

    def drawn(model: BetaModel) -> Contour:
        return _over_a_grid(
            ObjectiveFunction(scoring, model).task, best, structures.population.size < whole.population.size
        )

    return on_a_sound_model(beta_model(structures, best), best, drawn)


def _over_a_grid(task: Task, best: Array, is_sampled: bool) -> Contour:
    """Return the objective and the violation of the limits on a grid that covers the start and the optimum `best`.

    `is_sampled` says that only a sample of the components is used. A point that cannot be solved has NaN.
    """
    low = np.maximum(task.lower, np.minimum(best, task.start) - _MARGIN * task.scale)
    high = np.minimum(task.upper, np.maximum(best, task.start) + _MARGIN * task.scale)
    axes = [np.linspace(first, last, _SIDE if best.size > 1 else _ALONG) for first, last in zip(low[:2], high[:2])]
    values, violations = np.full((2, *map(len, axes)), np.nan)
    for index in np.ndindex(values.shape):
        try:
            point = task.at(np.concatenate([[axis[i] for axis, i in zip(axes, index)], best[2:]]))
        except Unsolvable:
            continue
        values[index] = point.value
        is_inequality = [not owner.equality for owner in task.owners] + [True] * (point.limits.size - len(task.owners))
        violations[index] = -point.limits[is_inequality].min() if any(is_inequality) else np.nan
    return Contour(
        factors=list(task.names[:2]),
        axes=[axis.tolist() for axis in axes],
        objective=values.tolist(),
        violation=violations.tolist(),
        sampled=is_sampled,
    )
