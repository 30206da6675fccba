"""The whole search: several starts, and the best of their optima."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .objectives import Array, objective
from .slsqp import slsqp
from .task import NoOptimum, Point, Task, Unsolvable
from .trust_region import polish


@dataclass(frozen=True)
class Optimum:
    point: Point
    #: Other local optima that some start led to, best first, each with the task that holds near it.
    others: Sequence[tuple[Task, Point]] = ()


def seeded_starts(task: Task, count: int, seed: int) -> list[Array]:
    """A Latin hypercube over the bounds, or over the start's neighbourhood where these are wide."""
    generator = np.random.default_rng(seed)
    reach = np.where(np.isfinite(task.upper - task.lower), 2, 0.5) * task.scale
    low, high = np.maximum(task.lower, task.start - reach), np.minimum(task.upper, task.start + reach)
    shares = np.transpose([(generator.permutation(count) + generator.random(count)) / max(count, 1) for _ in low])
    return list(low + shares * (high - low))


def _first_stage(task: Task, x: Array) -> Point:
    if task.objective.needs_approach:
        approach = replace(task, objective=objective("squared"))
        near = slsqp(approach, approach.at(x))
        return slsqp(task, task.point(near.x, near.response))
    return slsqp(task, task.at(x))


def explore(task: Task, starts: list[Array], *, near: bool = False) -> list[Point]:
    """The distinct ends of the searches from `starts`, best first. Raises NoOptimum if the best end is unproven.

    With `near`, the starts are close to optima already and go straight to the trust region.
    """
    ends: list[Point] = []
    failures: list[NoOptimum] = []
    for x in _lowest_of_each_slope(task, starts) if task.start.size == 1 and len(starts) > 2 and not near else starts:
        try:
            ends.append(polish(task, task.at(x) if near or task.is_easy else _first_stage(task, x), known=ends))
        except Unsolvable as error:
            failures.append(NoOptimum(f"at {task.show(x)}, {error}"))
        except NoOptimum as error:
            failures.append(error)
    distinct: list[Point] = []
    for end in sorted(ends, key=lambda p: (0 if p.feasible else p.violation, p.value)):
        if not any(is_level(task, end, other) or np.abs(end.x - other.x).max() < 1e-3 for other in distinct):
            distinct.append(end)
    if distinct:  # among equals, the order of the starts must not decide
        equals = [end for end in ends if end is distinct[0] or (end.feasible and is_level(task, end, distinct[0]))]
        distinct[0] = min(equals, key=lambda p: round(float(np.linalg.norm(p.x - task.start)), 4))
    for failure in failures:
        reached = failure.reached
        if not distinct or (
            reached
            and reached.feasible
            and (
                not distinct[0].feasible
                or (reached.value < distinct[0].value and not is_level(task, reached, distinct[0]))
            )
        ):
            raise failure
    return distinct


def _lowest_of_each_slope(task: Task, starts: list[Array]) -> list[Array]:
    """With one factor and no limits, a start is needless if its slope leads down to a lower one."""
    if task.constraints or task.shortfall is not None:
        return starts
    in_order, values, slopes = sorted(starts, key=lambda x: x[0]), [], []
    for x in in_order:
        try:
            point = task.at(x)
            values.append(point.value)
            slopes.append(point.gradient[0])
        except Unsolvable:
            values.append(np.nan)
            slopes.append(0.0)

    def is_needless(i: int) -> bool:
        below = i - int(np.sign(slopes[i]))
        return 0 <= below < len(values) and values[below] < values[i]

    return [x for i, x in enumerate(in_order) if not is_needless(i)]


def is_level(task: Task, a: Point, b: Point) -> bool:
    return a.feasible == b.feasible and abs(a.value - b.value) <= 10 * task.tie(a)


def require_feasible(task: Task, end: Point, reach: float = np.inf) -> None:
    """Raises NoOptimum, with the reason, if it is not. The task holds within `reach` of that end."""
    if not end.feasible:
        from .relaxation import explain

        raise NoOptimum(explain(task, end, reach))
