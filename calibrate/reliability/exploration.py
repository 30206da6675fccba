"""A search for failure that owes nothing to FORM's design point.

Two searches with different blind spots are used. Subset simulation follows g downhill, and finds regions in
proportion to their probability, however small and oddly shaped; but it passes over a region where g falls late and
steeply. Samples from a widened normal distribution hit any large region, whatever g does on the way; but they land
far out, so each hit is then led to the likely part of its region.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..probability.marginal import Array
from .cells import by_cells
from .estimate import Outcome
from .form import briefly_safeguarded, descend
from .hlrf import accelerated
from .problem import ROUGH_PRECISION, length
from .subset import Climb, climb, walk

_WIDTHS = (1.5, 2.2, 3.2, 4.5)  # standard deviations of the widened samples; they reach regions up to β ≈ 10
_STARTS, _ROUNDS = 32, 4  # searches for design points at a time, and how often
_APART = 0.5  # a design point nearer than this to a known one adds nothing to a mixture of unit normals
_SETTLING_STEPS, _MOST_STRAYS = 30, 200


class Explored(NamedTuple):
    #: Design points, as columns.
    centres: Array
    climbed: Climb
    #: Points in regions that have no design point, and that subset simulation may not have found.
    strays: Array


def explore(outcome: Outcome, generator: np.random.Generator, u: Array, margin: Array, known: Array) -> Explored:
    """`u` are standard normal samples with their margins, and `known` are design points."""
    climbed = climb(outcome, generator, u, margin)
    wide = generator.standard_normal(u.shape) * np.resize(_WIDTHS, u.shape[1])
    wide = wide[:, outcome.margin(wide) < 0]
    wide = wide[:, np.argsort(length(wide))]
    hits = np.hstack([climbed.points[:, generator.permutation(climbed.points.shape[1])[:_STARTS]], wide])
    centres, explained = _design_points(outcome, hits, known)
    return Explored(centres, climbed, _settled(outcome, generator, hits[:, ~explained][:, :_MOST_STRAYS]))


def beyond(centres: Array, points: Array) -> Array:
    """Which points lie beyond the tangent plane of some design point, or nearly so."""
    distance = length(centres)[:, None]
    return np.asarray((centres.T @ points >= distance * (distance - 0.5)).any(axis=0))


def _design_points(outcome: Outcome, hits: Array, known: Array) -> tuple[Array, Array]:
    """The known ones and those that searches from the hits lead to, and which hits they account for."""
    centres, tried = known, np.zeros(hits.shape[1], dtype=bool)
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(~tried & ~beyond(centres, hits))[
            : _STARTS // 8 if outcome.problem.function.opaque else _STARTS
        ]
        if not rows.size:
            break
        tried[rows], count = True, centres.shape[1]
        problem = replace(outcome.copies(rows.size), precision=ROUGH_PRECISION)
        found = descend(problem, hits[:, rows], (accelerated, briefly_safeguarded, by_cells))
        for point in found.u[:, found.converged & (found.beta * outcome.side > 0)].T:
            if not np.any(length(centres - point[:, None]) < _APART):
                centres = np.column_stack([centres, point])
        if centres.shape[1] == count:
            break
    return centres, beyond(centres, hits)


def _settled(outcome: Outcome, generator: np.random.Generator, u: Array) -> Array:
    """Chains that may not leave the outcome drift towards the likely part of the region that they are in."""
    reach = np.full(u.shape[1], 0.5)
    for _ in range(_SETTLING_STEPS if u.size and not outcome.problem.function.opaque else 0):
        trial, margin = walk(outcome, generator, u, reach)
        u, reach = np.where(margin < 0, trial, u), np.clip(reach * np.where(margin < 0, 1.3, 0.8), 1e-3, 0.7)
    return u
