"""Directional simulation (Bjerager 1988): along each random line, the probability of failure is a χ² integral."""

from dataclasses import replace

import numpy as np
from scipy import special

from ..probability.marginal import Array
from .problem import Problem, length

_STOPS = 20  # evenly spaced radii at which g is tried along each ray
_NEGLIGIBLE = 1e-4  # of p_f lies beyond the last stop
_HALVINGS = 16  # of a stretch between two stops: its probability is then good to 1e-4
_LANDMARK_HALVINGS = 24  # a band that is thinner still has no probability to speak of
_ASSUMED_BETA = 7  # where FORM gives none
_LARGEST_BETA = 30  # keeps the probability from underflowing


def reach_for(dimension: int, beta: Array) -> Array:
    """Return how far to follow a ray, from FORM's β. Where that is NaN, the reach suits any β up to 7."""
    return np.sqrt(
        special.chdtri(
            dimension,
            _NEGLIGIBLE * special.ndtr(-np.minimum(np.nan_to_num(np.abs(beta), nan=_ASSUMED_BETA), _LARGEST_BETA)),
        )
    )


def along_lines(problem: Problem, side: Array, reach: Array, draws: Array) -> tuple[Array, Array]:
    """Integrate along the line through the origin and each column of `draws`, out to `reach` both ways.

    Return, for each line, the probability of the outcome that the origin is not in, and that of an undefined g.
    """
    ahead, behind = (_along_ray(problem, side < 0, way * draws / length(draws), reach) for way in (1, -1))
    return (ahead[0] + behind[0]) / 2, (ahead[1] + behind[1]) / 2


def _along_ray(problem: Problem, measures_survival: Array, ray: Array, reach: Array) -> tuple[Array, Array]:
    """Return, for each ray, the probability of the outcome that is measured, and that of an undefined g.

    The outcome is survival where `measures_survival` is true, and failure elsewhere.
    """
    n, size = ray.shape
    probability, undefined, last_radius = np.zeros((3, size))
    was_in_outcome, has_left_domain = np.zeros((2, size), dtype=bool)
    changes = []
    for radius in _radii_to_try(problem, ray, reach):
        value = problem.value(ray * radius)
        # Once a ray has failed, losing the model's domain farther out leaves it failed.
        leaves_domain = np.isnan(value) & ~has_left_domain & ~was_in_outcome
        undefined[leaves_domain] += special.chdtrc(n, ((last_radius + radius)[leaves_domain] / 2) ** 2)
        has_left_domain |= leaves_domain
        is_in_outcome = np.where(
            np.isnan(value), was_in_outcome | ~measures_survival, (value >= 0) == measures_survival
        )
        rows = np.flatnonzero(is_in_outcome != was_in_outcome)
        changes.append((rows, last_radius[rows], radius[rows], is_in_outcome[rows]))
        was_in_outcome, last_radius = is_in_outcome, radius
    rows, inner, outer, entering = (np.concatenate(part) for part in zip(*changes))
    if rows.size:
        inner, outer = _bisect(
            problem.take(rows), ray[:, rows], inner, outer, measures_survival[rows] == entering, _HALVINGS
        )
        np.add.at(probability, rows, np.where(entering, 1, -1) * special.chdtrc(n, ((inner + outer) / 2) ** 2))
    return probability, undefined


def _radii_to_try(problem: Problem, ray: Array, reach: Array) -> Array:
    """Return the increasing radii at which g is tried, as (stops, rays).

    They are even steps, and both sides of each zero of the formula's landmarks, where a thin band of failure may lie.
    """
    even_radii = np.arange(_STOPS + 1)[:, None] * reach / _STOPS
    landmarks = [replace(problem, function=landmark) for landmark in problem.function.landmarks()]
    points = [problem.joint.values(ray * radius) for radius in even_radii] if landmarks else []
    radii = [even_radii[1:]]
    for landmark_problem in landmarks:
        signs = np.array([landmark_problem.at(x) >= 0 for x in points])
        rows, steps = np.nonzero((signs[1:] != signs[:-1]).T)
        if rows.size:
            brackets = even_radii[steps, rows], even_radii[steps + 1, rows]
            sides = _bisect(
                landmark_problem.take(rows), ray[:, rows], *brackets, signs[steps + 1, rows], _LANDMARK_HALVINGS
            )
            rank = np.arange(rows.size) - rows.searchsorted(rows)
            extra = np.tile(reach, (2, rank.max() + 1, 1))
            extra[:, rank, rows] = sides
            radii.append(extra.reshape(-1, reach.size))
    return np.sort(np.vstack(radii), axis=0)


def _bisect(
    problem: Problem, ray: Array, inner: Array, outer: Array, positive: Array, halvings: int
) -> tuple[Array, Array]:
    """Narrow the radii round a change of g's sign, and return them. `positive` is the sign at the outer end."""
    for _ in range(halvings):
        middle = (inner + outer) / 2
        past = (problem.value(ray * middle) >= 0) == positive
        inner, outer = np.where(past, inner, middle), np.where(past, middle, outer)
    return inner, outer
