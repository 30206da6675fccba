"""FORM: β is the distance from the origin of standard normal space to the nearest point with g = 0.

The index is Hasofer and Lind's (1974). No one search finds that point for every limit state, so there is a chain of
them, cheapest first. Each takes over the problems that the one before left unsolved:

1. HL-RF with secant acceleration, while its steps shrink.
2. The search by cells, for a design point on a kink or a jump of a formula.
3. Improved HL-RF, with a line search that steps back from undefined points.
4. Cutting planes, for a kink that no formula shows.
5. Gradient projection. `search = "gradient-projection"` puts it first.
6. Restarts from changes of sign along rays. If there are none, the verdict says so.
"""

from collections.abc import Callable

import numpy as np

from ..probability.marginal import Array
from .cells import by_cells
from .corner import cutting_planes
from .hlrf import accelerated, safeguarded
from .points import DesignPoints, Verdict
from .problem import Problem
from .projection import gradient_projection

#: A search takes a batch of problems and a start for each, and returns their design points.
Search = Callable[[Problem, Array], DesignPoints]
_BRIEF_STEPS = 40  # a third of the steps that improved HL-RF takes otherwise
_RANDOM_RAYS = 16  # directions between the axes, for failure that needs several variables at once
_RESTARTS = 3  # from the rays along which g changes its sign soonest
_START_RADIUS = 3  # in standard deviations, on a ray along which g keeps its sign


def briefly_safeguarded(problem: Problem, u: Array) -> DesignPoints:
    """Run improved HL-RF for a few steps.

    It zigzags for ever on a kink, so it gives way early to the searches that can settle there.
    """
    return safeguarded(problem, u, _BRIEF_STEPS)


def on_hidden_kinks(problem: Problem, u: Array) -> DesignPoints:
    """Run the search by cutting planes on the problems that it may help.

    It goes one problem at a time, so it leaves out a smooth formula that changes its sign along no ray.
    """
    if problem.function.kinked or problem.function.opaque:
        return cutting_planes(problem, u)
    points = DesignPoints.unsolved(problem.dimension, problem.size)
    if (rows := np.flatnonzero((_along_rays(problem)[2] < 0).any(axis=(0, 1)))).size:
        points.put(rows, cutting_planes(problem.take(rows), u[:, rows]))
    return points


SEARCHES: dict[str, tuple[Search, ...]] = {
    "hlrf": (accelerated, by_cells, briefly_safeguarded, on_hidden_kinks, safeguarded, gradient_projection),
    "gradient-projection": (gradient_projection, by_cells, safeguarded, on_hidden_kinks),
}
#: In standard deviations: where g is tried along a ray. Φ underflows a little beyond the last.
_RADII = np.array([0.5, 1, 2, 3, 4, 5, 6.5, 8, 10, 14, 20, 35])
_STUBBORN_BATCH = 128  # the later searches are slow, and one failure ends the analysis anyway


def form(problem: Problem, start: Array | None = None, *, search: str = "hlrf", patient: bool = False) -> DesignPoints:
    """Return the design points of the whole batch, searched from `start` or else from the origin.

    One failure spoils a population. So unless `patient`, the hard problems after the first failure are not tried
    further, and stay unsolved.
    """
    first, *later_searches = SEARCHES[search]
    with np.errstate(all="ignore"):
        u = problem.origin() if start is None else start if np.isfinite(start).all() else np.nan_to_num(start)
        points = descend(problem, u, (first, *later_searches[:2]))
        stubborn = points.verdict.nonzero()[0]
        for i in range(0, stubborn.size, _STUBBORN_BATCH):
            rows = stubborn[i : i + _STUBBORN_BATCH]
            part = problem.take(rows)
            part_points = descend(part, u[:, rows], tuple(later_searches[2:]))
            unsolved = np.flatnonzero(~part_points.converged)
            if unsolved.size:
                part_points.put(unsolved, _restart_along_rays(part.take(unsolved), (first, *later_searches)))
            points.put(rows, part_points)
            if not (patient or part_points.converged.all()):
                break
    return points


def still_one_sided(problem: Problem) -> DesignPoints:
    """Check quickly that problems which could not fail, or could not hold, at the last step are still so.

    Those get the verdict `NEVER_FAILS` or `ALWAYS_FAILS`. A problem stays unsolved if g changes its sign along a ray.
    """
    with np.errstate(all="ignore"):
        centre, _, margins = _along_rays(problem)
    points, keeps_sign = DesignPoints.unsolved(problem.dimension, problem.size), ~(margins < 0).any(axis=(0, 1))
    keeps_sign &= ~np.isnan(centre)
    points.reject(keeps_sign, np.where(centre < 0, Verdict.ALWAYS_FAILS, Verdict.NEVER_FAILS)[keeps_sign])
    return points


def descend(problem: Problem, u: Array, searches: tuple[Search, ...]) -> DesignPoints:
    """Return the design points from a chain of searches. Each starts from u, on the problems still unsolved."""
    points = searches[0](problem, u)
    for search in searches[1:]:
        rows = points.verdict.nonzero()[0]
        if not rows.size:
            break
        points.put(rows, search(problem.take(rows), u[:, rows]))
    return points


def crossing(problem: Problem, side: Array, inner: Array, outer: Array, halvings: int = 12) -> Array:
    """Return a point just past the change of sign between `inner`, where G has the sign `side`, and `outer`."""
    for _ in range(halvings):
        middle = (inner + outer) / 2
        beyond = side * problem.value(middle) <= 0
        inner, outer = np.where(beyond, inner, middle), np.where(beyond, middle, outer)
    return outer


def _rays(slope: Array) -> Array:
    """Return unit directions to look along, as (variables, rays, problems).

    They run both ways along each axis, along some fixed random directions, and along g's steepest diagonal.
    """
    n, size = slope.shape
    scatter = np.random.default_rng(0).standard_normal((n, _RANDOM_RAYS))
    rays = np.hstack([np.eye(n), scatter / np.linalg.norm(scatter, axis=0)])
    rays = np.concatenate([np.repeat(rays[:, :, None], size, 2), np.sign(np.nan_to_num(slope))[:, None] / n**0.5], 1)
    return np.concatenate([rays, -rays], axis=1)


def _along_rays(problem: Problem) -> tuple[Array, Array, Array]:
    """Return g at the origin, the rays, and g along them as (radii, rays, problems).

    The values along the rays are signed so that they are positive while g keeps the sign that it has at the origin.
    """
    centre, slope = problem.gradient(problem.origin())
    rays = _rays(slope)
    values = problem.values((rays[:, None] * _RADII[:, None, None]).reshape(problem.dimension, -1, problem.size))
    return centre, rays, np.where(centre < 0, -1.0, 1.0) * values.reshape(_RADII.size, -1, problem.size)


def _restart_along_rays(problem: Problem, searches: tuple[Search, ...]) -> DesignPoints:
    """Look along rays for a change of sign, and search from there. A problem that stays unsolved gets its verdict."""
    n, size = problem.dimension, problem.size
    centre, rays, margins = _along_rays(problem)
    side = np.where(centre < 0, -1.0, 1.0)
    beyond = margins < 0
    reach = np.where(beyond.any(axis=0), _RADII[beyond.argmax(axis=0)], np.inf)
    crosses = np.isfinite(reach).any(axis=0)
    # Where no ray crosses, the one that comes closest is still a start with some slope.
    order = np.argsort(np.where(crosses, reach, np.nan_to_num(margins[3], nan=np.inf)), axis=0, kind="stable")
    points, columns = DesignPoints.unsolved(n, size), np.arange(size)
    flat = np.zeros(size, dtype=bool)
    for ray in order[:_RESTARTS]:
        rows = np.flatnonzero(~points.converged & ~np.isnan(centre))
        if not rows.size:
            break
        part = problem.take(rows)
        outer = (rays[:, ray, columns] * np.nan_to_num(reach[ray, columns], posinf=_START_RADIUS))[:, rows]
        start = crossing(part, side[rows], part.origin(), outer)
        flat[rows] |= ~part.gradient(start)[1].any(axis=0)
        points.put(rows, descend(part, start, searches))
    one_sided_verdict = np.where(side > 0, Verdict.NEVER_FAILS, Verdict.ALWAYS_FAILS)
    stuck_verdict = np.where(flat, Verdict.FLAT, Verdict.STEPPED if problem.function.opaque else Verdict.NOT_CONVERGED)
    unsolved = ~points.converged
    points.reject(
        unsolved,
        np.where(np.isnan(centre), Verdict.UNDEFINED, np.where(crosses, stuck_verdict, one_sided_verdict))[unsolved],
    )
    return points
