"""Many uncertainty draws calibrated at once.

The draws become one more axis of the population, each with factors of its own, so one FORM analysis serves them all.
Each draw's optimum lies next to the study's, where plain Gauss–Newton steps reach it. A draw for which they do not
is left to the full search.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import CalibrateError
from ...optimise.box import box_steps
from ...optimise.objectives import objective
from ...population.solving.analysis import analyse
from ...population.solving.criterion import Criterion
from ...population.solving.state import Options, State
from ...probability.marginal import Array
from ...study.compile.cases import Case
from ...study.compile.populate import DRAW, populate
from ..common.structures import Structures
from ..common.targets import criterion_for, wants_current

_MOST_COMPONENTS = 40_000  # over all the draws; beyond this, one draw fills the arrays well enough
_MOST_SLOPES = 1_000_000  # components or factors, times factors, over all the draws: 8 MB in each such array
_MOST_STEPS = 12
_TOLERANCE = 1e-6  # in a factor, as for the trust region
_LONGEST_STEP = 0.3  # relative; the linearised β is not trusted farther
_MOVED = 1e-3  # a change in β that shows that the check found another design point


def suits(case: Case) -> bool:
    settings = case.settings
    plain = settings.objective in ("squared", "hansen-ditlevsen", "log-pf") and settings.max_shortfall is None
    direct = settings.method == "form" and settings.combine != "series" and not wants_current(case)
    return plain and direct and not (case.plan.constraints or case.plan.python_models)


def how_many(components: int, factors: int) -> int:
    """The draws that may advance together."""
    return min(_MOST_COMPONENTS // components, _MOST_SLOPES // (max(components, factors) * factors))


def optima(case: Case, draws: Sequence[Mapping[str, float]], start: Array) -> Array:
    """The free factors of each draw, as rows. NaN for a draw that needs the full search."""
    structures = Structures(case, populate(case, draws), case.plan.free)
    lower, upper = (
        np.array([getattr(case.plan.factors[name], end) for name in structures.free]) for end in ("min", "max")
    )
    x = np.tile(start, (len(draws), 1))
    try:
        criterion, states = criterion_for(structures, {}), None
        for _ in range(_MOST_STEPS):
            states = _analysed(structures, x, structures.quick, states)
            reach = _LONGEST_STEP * np.maximum(np.abs(x), 0.1)
            step = box_steps(
                *_models(structures, criterion, states, x), np.maximum(lower - x, -reach), np.minimum(upper - x, reach)
            )
            moving = np.abs(step).max(axis=1) > _TOLERANCE
            if not moving.any():
                break
            x[moving] += step[moving]
        checked = _analysed(structures, x, structures.checked, states)
    except CalibrateError:  # one draw without an answer spoils the analysis of all
        return np.full(x.shape, np.nan)
    x = np.where(moving[:, None], np.nan, x + step)
    for before, after in zip(states or (), checked):
        x[_owners(after)[(np.abs(before.form - after.form) > _MOVED).any(axis=0)]] = np.nan
    return x


def _owners(state: State) -> Array:
    return state.batch.columns[DRAW]


def _analysed(structures: Structures, x: Array, options: Options, near: Sequence[State] | None) -> list[State]:
    fixed, found = structures.leaves(structures.start), []
    for i, batch in enumerate(structures.population.batches):
        inputs = fixed | dict(zip(structures.wrt, x[batch.columns[DRAW]].T))
        found += analyse([batch], inputs, options, wrt=structures.wrt, near=near and [near[i]])
    return found


def _models(structures: Structures, criterion: Criterion, states: Sequence[State], x: Array) -> tuple[Array, Array]:
    """Each draw's Gauss–Newton Hessian and gradient."""
    settings = structures.case.settings
    hessian, gradient = np.zeros((*x.shape, x.shape[1])), np.zeros(x.shape)
    for judged in criterion.judge_all(states):
        assert judged.target is not None
        terms = objective(settings.objective, settings.c).terms
        _, slope, curvature = terms(judged.counted(judged.margin), judged.counted(judged.target))
        jacobian, owners = judged.counted(judged.state.slopes), _owners(judged.state)
        np.add.at(gradient, owners, np.einsum("rkm,rm->mk", jacobian, judged.weights * slope))

        # The draws are the slowest axis, so the components of each lie together.
        weighted = jacobian * (judged.weights * curvature)[:, None]
        edges = [0, *np.flatnonzero(np.diff(owners)) + 1, owners.size]
        for first, last in itertools.pairwise(edges):
            own = slice(first, last)
            hessian[owners[first]] += (weighted[..., own] @ jacobian[..., own].swapaxes(1, 2)).sum(axis=0)
    return hessian, gradient
