"""Why a study is infeasible: the constraints that conflict, and the least relaxation that mends it."""

from dataclasses import replace

import numpy as np

from .objectives import Array, objective
from .quadratic import solve_quietly
from .task import FEASIBLE, NoOptimum, Point, Response, Task, Unsolvable
from .trust_region import polish

_FIRST_RADIUS = 0.25  # of the trust region, in typical sizes of the factors
_MOST_PROGRAMMES = 60  # after so many steps, the easing found so far is reported
_TIGHTEST = 100  # limits that are added to the programme at each point; the others seldom bind
_LEAST_DUAL = 1e-7  # a limit with a smaller dual value takes no part in the conflict; this is HiGHS's tolerance
_AT_BOUND = 1e-6  # a factor this near to its bound is held by the bound, and not by the trust region
_LEAST_GAIN = 1e-7  # the search ends when a programme promises less than the tolerance of the constraints
_ACCEPTED = 0.1  # a step is taken if it gives this share of the promised gain
_WIDENING = 10  # typical sizes by which a bound is moved outwards, to see whether that helps
_TOWARDS_ZERO = 0.99  # a positive lower bound is lowered by this share only, so that the factor stays positive
_BOUND_TOLERANCE = 1e-5  # of the advised bound, which is shown to three decimals


def explain(task: Task, point: Point, reach: float) -> str:
    """Return the message for an infeasible task: the limits that conflict, and the least easing that mends it.

    `point` comes nearest to satisfying the limits. The task is valid within `reach` of it, in typical sizes.
    """
    labels = list(dict.fromkeys([f"'{constraint.label}'" for constraint in task.constraints] + [task.shortfall_label]))
    owner = np.full(point.limits.size, len(labels) - 1)
    owner[: len(task.owners)] = [labels.index(f"'{constraint.label}'") for constraint in task.owners]
    point, conflict, bounds = _least_relaxation(task, point, owner, len(labels), reach)
    needs = _easing_needed(point, owner, len(labels))
    bound_texts = [
        f"{task.names[i]} {'≤' if upper else '≥'} {(task.upper if upper else task.lower)[i]:g}" for i, upper in bounds
    ]
    involved = [labels[i] for i in range(len(labels)) if conflict[i] or needs[i] > FEASIBLE] + bound_texts
    remedies = []
    for i in np.flatnonzero(needs > FEASIBLE):
        if i < len(labels) - 1:
            rows = np.flatnonzero(owner == i)
            need, is_ratio = float((-point.limits[rows] * task.units[rows]).max()), task.owners[rows[0]].is_ratio
            remedies.append(
                f"ease {labels[i]} by "
                + (f"a factor of {_rounded_up(np.exp(need)):g}" if is_ratio else f"{_rounded_up(need):g}")
            )
        else:
            worst = task.describe_row(int(point.response.margin.argmin()))
            allowed = _rounded_up((task.shortfall or 0) + needs[i])
            remedies.append(f"allow a shortfall of {allowed:g} below the target (the worst is {worst})")
    message = (
        f"the study is infeasible: these cannot all hold: {'; '.join(involved)}.\n"
        f"The least relaxation within the bounds is to {' and '.join(remedies)}, at {task.show(point.x)}."
    )
    widened = [text for i, upper in bounds if (text := _advice_to_widen(task, point, i, upper))]
    return message + (f"\nOr keep the constraints and {', or '.join(widened)}." if widened else "")


def _rounded_up(value: float) -> float:
    """Return the value rounded up, so that it is enough: to four decimals, or a small one to two figures."""
    return float(np.ceil(value * 1e4 - 1e-3) / 1e4) if value > 1e-3 else float(f"{value * 1.05:.2g}")


def _easing_needed(point: Point, owner: Array, count: int) -> Array:
    """Return how far each of `count` constraints is broken at the point. `owner` gives each limit's constraint."""
    needs = np.zeros(count)
    np.maximum.at(needs, owner, -point.limits)
    return needs


def _least_relaxation(
    task: Task, point: Point, owner: Array, count: int, reach: float
) -> tuple[Point, Array, list[tuple[int, bool]]]:
    """Find the least total easing of the constraints, by linear programmes in a trust region.

    Return the factors' point, whether each constraint takes part in the conflict, and the bounds that take part, each
    as (factor's index, is an upper bound). The programmes' dual values show what takes part.
    """
    import cvxpy as cp

    radius, conflict, bounds = min(_FIRST_RADIUS, reach), np.zeros(count, dtype=bool), []
    rows = np.arange(min(point.limits.size, len(task.owners) + 1))
    for _ in range(_MOST_PROGRAMMES if np.isinf(reach) else 1):
        rows = np.union1d(rows, np.argsort(point.limits)[:_TIGHTEST])
        d, easing = cp.Variable(point.x.size), cp.Variable(count, nonneg=True)
        low, high = task.lower - point.x, task.upper - point.x
        holds = point.limits[rows] + point.normals[:, rows].T @ d + easing[owner[rows]] >= 0
        above, below = d >= np.maximum(low, -radius * task.scale), d <= np.minimum(high, radius * task.scale)
        programme = cp.Problem(cp.Minimize(cp.sum(easing)), [holds, above, below])
        if not solve_quietly(programme, solver=cp.HIGHS):
            break
        conflict = np.bincount(owner[rows], holds.dual_value, count) > _LEAST_DUAL
        bounds = [(int(i), False) for i in np.flatnonzero((above.dual_value > _LEAST_DUAL) & (low > -_AT_BOUND))]
        bounds += [(int(i), True) for i in np.flatnonzero((below.dual_value > _LEAST_DUAL) & (high < _AT_BOUND))]
        total = _easing_needed(point, owner, count).sum()
        if total - programme.value < _LEAST_GAIN:
            break
        try:
            trial = task.at(point.x + np.asarray(d.value))
            rows = np.union1d(rows, np.argsort(trial.limits)[:_TIGHTEST])
        except Unsolvable:
            trial = point
        if total - _easing_needed(trial, owner, count).sum() > _ACCEPTED * (total - programme.value):
            point = trial
        else:
            radius /= 3
    return point, conflict, bounds


def _advice_to_widen(task: Task, point: Point, i: int, upper: bool) -> str:
    """Return advice on how far to move one bound of factor i so that all else holds, or "" if that is not enough."""
    wider_lower, wider_upper = task.lower.copy(), task.upper.copy()
    if upper:
        wider_upper[i] += _WIDENING * task.scale[i]
    else:
        wider_lower[i] -= _WIDENING * task.scale[i] if wider_lower[i] <= 0 else _TOWARDS_ZERO * wider_lower[i]
    direction = np.eye(point.x.size)[i][:, None] * (1 if upper else -1)

    def respond(x: Array) -> Response:
        response = task.respond(x)
        return replace(
            response, curvature=0.0, residual=x @ direction, target=np.zeros(1), weights=np.ones(1), jacobian=direction
        )

    wider = replace(task, lower=wider_lower, upper=wider_upper, respond=respond, objective=objective("floor"))
    try:
        optimum = polish(wider, wider.at(point.x), tolerance=_BOUND_TOLERANCE)
    except (Unsolvable, NoOptimum):
        return ""
    if not optimum.feasible:
        return ""
    limit = (np.ceil if upper else np.floor)(np.round(optimum.x[i] * 1e3, 3)) / 1e3
    return f"{'raise' if upper else 'lower'} the {'max' if upper else 'min'} of {task.names[i]} to {limit:g}"
