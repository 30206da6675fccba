"""The objective round the optimum, for the report."""

from dataclasses import replace

import numpy as np

from ...optimise.task import Unsolvable
from ...results.records import Contour
from ...study.compile.cases import Case
from ..common.structures import Structures
from ..common.targets import criterion_for, currents
from .objective_function import ObjectiveFunction, Trail
from .scoring import Scoring

_SAMPLE = 300  # components: enough for the shape of a figure
_SIDE, _ALONG = 15, 41  # points: of the grid over two factors, and of the curve over one
_MARGIN = 0.2  # of each factor's typical size, beyond the start and the optimum


def contour(case: Case, factors: dict[str, float]) -> Contour | None:
    """The objective by FORM over the first two free factors (or the only one), with the others at the optimum.

    A large population is represented by a sample. Python models may be slow, so they get no contour.
    """
    if case.plan.python_models:
        return None
    whole = Structures.of(replace(case, settings=replace(case.settings, method="form")), case.plan.free)
    structures = replace(whole, population=whole.population.sample(_SAMPLE))
    task = ObjectiveFunction(
        Scoring(structures, criterion_for(structures, currents(structures))), Trail(structures), structures.quick
    ).task
    best = np.array([factors[name] for name in structures.free])
    low = np.maximum(task.lower, np.minimum(best, task.start) - _MARGIN * task.scale)
    high = np.minimum(task.upper, np.maximum(best, task.start) + _MARGIN * task.scale)
    axes = [np.linspace(a, b, _SIDE if best.size > 1 else _ALONG) for a, b in zip(low[:2], high[:2])]
    values, short = np.full((2, *map(len, axes)), np.nan)
    for index in np.ndindex(values.shape):
        try:
            point = task.at(np.concatenate([[axis[i] for axis, i in zip(axes, index)], best[2:]]))
        except Unsolvable:
            continue
        values[index] = point.value
        kept = [not owner.equality for owner in task.owners] + [True] * (point.limits.size - len(task.owners))
        short[index] = -point.limits[kept].min() if any(kept) else np.nan
    return Contour(
        factors=list(structures.free[:2]),
        axes=[axis.tolist() for axis in axes],
        objective=values.tolist(),
        violation=short.tolist(),
        sampled=structures.population.size < whole.population.size,
    )
