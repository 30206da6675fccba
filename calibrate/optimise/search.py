"""The whole search: it runs from several starts, and ranks their optima. No number of starts proves the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .objectives import Array, objective
from .slsqp import slsqp
from .task import NoOptimum, Point, Task, Unsolvable
from .trust_region import polish

#: Seeded starts lie within so many typical sizes of the task's start: for a factor with two bounds, and for another.
_BOUNDED_REACH, _OPEN_REACH = 2, 0.5
_SAME_FACTORS = 1e-3  # optima whose factors all differ by less than this are one
_TIE_MARGIN = 10  # objectives within so many times `Task.tie` count as equal
_DISTANCE_DECIMALS = 4  # distances from the start are compared to so many decimals, above the optimiser's noise


@dataclass(frozen=True)
class Optimum:
    """The best optimum that was found, and its rivals."""

    point: Point
    #: Other local optima that some start led to, best first, each with the task that is valid near it.
    others: Sequence[tuple[Task, Point]] = ()


def seeded_starts(task: Task, count: int, seed: int) -> list[Array]:
    """Return `count` starts from a Latin hypercube over the bounds, or round the task's start where those are wide."""
    generator = np.random.default_rng(seed)
    reach = np.where(np.isfinite(task.upper - task.lower), _BOUNDED_REACH, _OPEN_REACH) * task.scale
    low, high = np.maximum(task.lower, task.start - reach), np.minimum(task.upper, task.start + reach)
    shares = np.transpose([(generator.permutation(count) + generator.random(count)) / max(count, 1) for _ in low])
    return list(low + shares * (high - low))


def _first_stage(task: Task, x: Array) -> Point:
    """Return a point near an optimum, by SLSQP from x. A steep objective starts from the least-squares optimum."""
    if task.objective.needs_approach:
        approach = replace(task, objective=objective("squared"))
        near = slsqp(approach, approach.at(x))
        return slsqp(task, task.point(near.x, near.response))
    return slsqp(task, task.at(x))


def explore(task: Task, starts: list[Array], *, near: bool = False) -> list[Point]:
    """Return the distinct optima that the searches from `starts` reach, best first.

    With `near`, the starts are close to optima already and go straight to the trust region. NoOptimum is raised if
    every search fails, or if a failed search had reached a better point than any optimum.
    """
    optima: list[Point] = []
    failures: list[NoOptimum] = []
    for x in _lowest_of_each_slope(task, starts) if task.start.size == 1 and len(starts) > 2 and not near else starts:
        try:
            optima.append(polish(task, task.at(x) if near or task.is_easy else _first_stage(task, x), known=optima))
        except Unsolvable as error:
            failures.append(NoOptimum(f"at {task.show(x)}, {error}"))
        except NoOptimum as error:
            failures.append(error)
    distinct: list[Point] = []
    for optimum in sorted(optima, key=lambda point: (0 if point.feasible else point.violation, point.value)):
        if not any(
            is_level(task, optimum, other) or np.abs(optimum.x - other.x).max() < _SAME_FACTORS for other in distinct
        ):
            distinct.append(optimum)
    if distinct:  # among equals, the order of the starts must not decide
        equals = [
            optimum
            for optimum in optima
            if optimum is distinct[0] or (optimum.feasible and is_level(task, optimum, distinct[0]))
        ]
        distinct[0] = min(
            equals, key=lambda point: round(float(np.linalg.norm(point.x - task.start)), _DISTANCE_DECIMALS)
        )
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
    """Return the starts that are worth following.

    With one factor and no limits, a start is needless if its slope leads down to a lower one.
    """
    if task.constraints or task.shortfall is not None:
        return starts
    ascending, values, slopes = sorted(starts, key=lambda x: x[0]), [], []
    for x in ascending:
        try:
            point = task.at(x)
            values.append(point.value)
            slopes.append(point.gradient[0])
        except Unsolvable:
            values.append(np.nan)
            slopes.append(0.0)

    def is_needless(i: int) -> bool:
        downhill = i - int(np.sign(slopes[i]))
        return 0 <= downhill < len(values) and values[downhill] < values[i]

    return [x for i, x in enumerate(ascending) if not is_needless(i)]


def is_level(task: Task, a: Point, b: Point) -> bool:
    """Return whether two points are equally good: both feasible or both not, and with the same objective."""
    return a.feasible == b.feasible and abs(a.value - b.value) <= _TIE_MARGIN * task.tie(a)


def require_feasible(task: Task, point: Point, reach: float = np.inf) -> None:
    """Raise NoOptimum, with the reason, if the point is infeasible. The task is valid within `reach` of the point."""
    if not point.feasible:
        from .relaxation import explain

        raise NoOptimum(explain(task, point, reach))
