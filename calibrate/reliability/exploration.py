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
from .subset import SubsetRun, climb, walk

_WIDTHS = (1.5, 2.2, 3.2, 4.5)  # standard deviations of the widened samples; they reach regions up to β ≈ 10
_STARTS = 32  # searches for design points at a time
_ROUNDS = 4  # of such searches
_APART = 0.5  # a design point nearer than this to a known one adds nothing to a mixture of unit normals
_SETTLING_STEPS = 30  # of the chain that leads a hit to the likely part of its region
_MOST_STRAYS = 200  # hits that are led so
_NEARLY_BEYOND = 0.5  # in standard deviations: a design point accounts for hits this far short of its plane
_OPAQUE_SAVING = 8  # a Python model may be slow, so it gets this many times fewer searches
_FIRST_REACH = 0.5  # the size of a chain's first step, between 0 and 1
_GROWTH = 1.3  # of the step after a move that was accepted
_SHRINKAGE = 0.8  # of the step after a move that was rejected
_LEAST_REACH = 1e-3  # keeps a chain moving
_MOST_REACH = 0.7  # keeps a chain in its own region


class Exploration(NamedTuple):
    """What the search for failure has found for one problem."""

    #: Design points, as columns.
    centres: Array
    subset_run: SubsetRun
    #: Points in regions that have no design point, and that subset simulation may not have found.
    strays: Array


def explore(outcome: Outcome, generator: np.random.Generator, u: Array, margin: Array, known: Array) -> Exploration:
    """Search for all the regions in which the outcome happens.

    `u` holds standard normal samples, and `margin` their margins. `known` holds design points, as columns.
    """
    subset_run = climb(outcome, generator, u, margin)
    wide = generator.standard_normal(u.shape) * np.resize(_WIDTHS, u.shape[1])
    wide = wide[:, outcome.margin(wide) < 0]
    wide = wide[:, np.argsort(length(wide))]
    hits = np.hstack([subset_run.points[:, generator.permutation(subset_run.points.shape[1])[:_STARTS]], wide])
    centres, explained = _design_points(outcome, hits, known)
    return Exploration(
        centres, subset_run, _drift_to_likely_part(outcome, generator, hits[:, ~explained][:, :_MOST_STRAYS])
    )


def beyond(centres: Array, points: Array) -> Array:
    """Mark the points that lie beyond the tangent plane of some design point in `centres`, or nearly so."""
    distance = length(centres)[:, None]
    return np.asarray((centres.T @ points >= distance * (distance - _NEARLY_BEYOND)).any(axis=0))


def _design_points(outcome: Outcome, hits: Array, known: Array) -> tuple[Array, Array]:
    """Search for design points from the hits that no known one accounts for.

    Return the known and the new design points, as columns, and a mask of the hits that they account for.
    """
    centres, tried = known, np.zeros(hits.shape[1], dtype=bool)
    for _ in range(_ROUNDS):
        rows = np.flatnonzero(~tried & ~beyond(centres, hits))[
            : _STARTS // _OPAQUE_SAVING if outcome.problem.function.opaque else _STARTS
        ]
        if not rows.size:
            break
        tried[rows], count = True, centres.shape[1]
        problem = replace(outcome.copies(rows.size), precision=ROUGH_PRECISION)
        design_points = descend(problem, hits[:, rows], (accelerated, briefly_safeguarded, by_cells))
        for point in design_points.u[:, design_points.converged & (design_points.beta * outcome.side > 0)].T:
            if not np.any(length(centres - point[:, None]) < _APART):
                centres = np.column_stack([centres, point])
        if centres.shape[1] == count:
            break
    return centres, beyond(centres, hits)


def _drift_to_likely_part(outcome: Outcome, generator: np.random.Generator, u: Array) -> Array:
    """Return the points u after a Markov chain from each, which may not leave the outcome.

    Such a chain drifts towards the likely part of its region. The points of a Python model stay where they are.
    """
    reach = np.full(u.shape[1], _FIRST_REACH)
    for _ in range(_SETTLING_STEPS if u.size and not outcome.problem.function.opaque else 0):
        trial, margin = walk(outcome, generator, u, reach)
        u, reach = (
            np.where(margin < 0, trial, u),
            np.clip(reach * np.where(margin < 0, _GROWTH, _SHRINKAGE), _LEAST_REACH, _MOST_REACH),
        )
    return u
