"""FORM: β is the distance from the origin of standard normal space to the nearest point with g = 0.

The index is Hasofer and Lind's (1974). No one search finds that point for every limit state, so there is a chain of
them, cheapest first, and each takes over the problems that the one before left unsolved.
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

Search = Callable[[Problem, Array], DesignPoints]


def briefly_safeguarded(problem: Problem, u: Array) -> DesignPoints:
    """It zigzags for ever on a kink, so it gives way early to the searches that can settle there."""
    return safeguarded(problem, u, 40)


def on_hidden_kinks(problem: Problem, u: Array) -> DesignPoints:
    """Cutting planes go one problem at a time, and are spared a smooth formula that fails along no ray."""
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
_RADII = np.array([0.5, 1, 2, 3, 4, 5, 6.5, 8, 10, 14, 20, 35])
_STUBBORN_BATCH = 128  # the later searches are slow, and one failure ends the analysis anyway


def form(problem: Problem, start: Array | None = None, *, search: str = "hlrf", patient: bool = False) -> DesignPoints:
    """Design points of the whole batch.

    One failure spoils a population, so unless `patient`, the stubborn problems after it are not tried further.
    """
    first, *others = SEARCHES[search]
    with np.errstate(all="ignore"):
        u = problem.origin() if start is None else start if np.isfinite(start).all() else np.nan_to_num(start)
        points = descend(problem, u, (first, *others[:2]))
        stubborn = points.verdict.nonzero()[0]
        for i in range(0, stubborn.size, _STUBBORN_BATCH):
            rows = stubborn[i : i + _STUBBORN_BATCH]
            part = problem.take(rows)
            found = descend(part, u[:, rows], tuple(others[2:]))
            lost = np.flatnonzero(~found.converged)
            if lost.size:
                found.put(lost, _from_afar(part.take(lost), (first, *others)))
            points.put(rows, found)
            if not (patient or found.converged.all()):
                break
    return points


def still_one_sided(problem: Problem) -> DesignPoints:
    """A quick look at problems that could not fail, or not hold, a moment ago. Unsolved where a ray changes sign."""
    with np.errstate(all="ignore"):
        centre, _, margins = _along_rays(problem)
    points, same = DesignPoints.unsolved(problem.dimension, problem.size), ~(margins < 0).any(axis=(0, 1))
    same &= ~np.isnan(centre)
    points.reject(same, np.where(centre < 0, Verdict.ALWAYS_FAILS, Verdict.NEVER_FAILS)[same])
    return points


def descend(problem: Problem, u: Array, searches: tuple[Search, ...]) -> DesignPoints:
    points = searches[0](problem, u)
    for search in searches[1:]:
        rows = points.verdict.nonzero()[0]
        if not rows.size:
            break
        points.put(rows, search(problem.take(rows), u[:, rows]))
    return points


def crossing(problem: Problem, side: Array, inner: Array, outer: Array, halvings: int = 12) -> Array:
    """A point just past the change of sign between `inner`, where G has the sign `side`, and `outer`."""
    for _ in range(halvings):
        middle = (inner + outer) / 2
        beyond = side * problem.value(middle) <= 0
        inner, outer = np.where(beyond, inner, middle), np.where(beyond, middle, outer)
    return outer


def _rays(slope: Array) -> Array:
    """Both ways along each axis, 16 fixed directions and g's steepest diagonal: (variables, rays, problems)."""
    n, size = slope.shape
    scatter = np.random.default_rng(0).standard_normal((n, 16))
    rays = np.hstack([np.eye(n), scatter / np.linalg.norm(scatter, axis=0)])
    rays = np.concatenate([np.repeat(rays[:, :, None], size, 2), np.sign(np.nan_to_num(slope))[:, None] / n**0.5], 1)
    return np.concatenate([rays, -rays], axis=1)


def _along_rays(problem: Problem) -> tuple[Array, Array, Array]:
    """g at the origin; the rays; and g along them, positive while it keeps that sign: (radii, rays, problems)."""
    centre, slope = problem.gradient(problem.origin())
    rays = _rays(slope)
    values = problem.values((rays[:, None] * _RADII[:, None, None]).reshape(problem.dimension, -1, problem.size))
    return centre, rays, np.where(centre < 0, -1.0, 1.0) * values.reshape(_RADII.size, -1, problem.size)


def _from_afar(problem: Problem, searches: tuple[Search, ...]) -> DesignPoints:
    """Look along rays for a change of sign and search from there; failing that, say what is wrong."""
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
    for ray in order[:3]:
        rows = np.flatnonzero(~points.converged & ~np.isnan(centre))
        if not rows.size:
            break
        part = problem.take(rows)
        outer = (rays[:, ray, columns] * np.nan_to_num(reach[ray, columns], posinf=3))[:, rows]
        start = crossing(part, side[rows], part.origin(), outer)
        flat[rows] |= ~part.gradient(start)[1].any(axis=0)
        points.put(rows, descend(part, start, searches))
    never = np.where(side > 0, Verdict.NEVER_FAILS, Verdict.ALWAYS_FAILS)
    stuck = np.where(flat, Verdict.FLAT, Verdict.STEPPED if problem.function.opaque else Verdict.NOT_CONVERGED)
    lost = ~points.converged
    points.reject(lost, np.where(np.isnan(centre), Verdict.UNDEFINED, np.where(crosses, stuck, never))[lost])
    return points
