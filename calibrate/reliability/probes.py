"""Trial points that test whether a design point is the nearest and the only one.

If it is, all of them lie on the origin's side of the surface.
"""

from typing import Any, NamedTuple

import numpy as np

from ..probability.marginal import Array
from .form import crossing
from .points import DesignPoints
from .problem import Problem, length

#: Another design point counts while it is at most this much farther out; at β = 3 it then adds 2 % to p_f.
RIVAL_MARGIN = 1.0
_CLEARANCE = 10  # in units of the slack: trial points keep this far from the design point
_FIRST_ON_THE_WAY = 0.4  # the share of the way to the design point at which g is tried
_SECOND_ON_THE_WAY = 0.75  # and tried again
_COSINE_OF_60 = 0.5  # an axis within 60° of the design direction leads into the known region of failure
_HALVINGS = 6  # of the way to a hit; a start for a search needs no more
Starts = list[tuple[Array, Array]]  # problem indices, and a point for each


class ProbeFindings(NamedTuple):
    """What the trial points show. All the fields but `starts` are masks over the problems."""

    starts: Starts  # at the changes of sign that were found
    nearer: Array  # problems that are shown to have a nearer point on the surface
    wrong_side: Array  # the sign of β contradicts g at the origin
    touches: Array  # g does not change sign at the design point


class _Trial(NamedTuple):
    """A trial point: `reach` along the design direction, with the coordinate `axis`, if any, set to `coordinate`.

    `x` holds its physical values, and `counts` marks the problems for which it is a test.
    """

    x: list[Any]
    reach: Any
    axis: int | None = None
    coordinate: Any = None
    counts: Any = True


def probe(problem: Problem, points: DesignPoints, slack: float) -> ProbeFindings:
    """Try g on the way to the design point, at both ends of each axis, and at the design point's mirror images.

    `slack` is how far a design point may lie from where it should, in standard deviations.
    """
    joint, distance = problem.joint, np.abs(points.beta)
    side = np.where(points.beta < 0, -1.0, 1.0)
    inside, outside = np.maximum(distance - _CLEARANCE * slack, 0), distance + RIVAL_MARGIN
    direction = points.alpha * -side

    def along(reach: Array, counts: Any = True) -> _Trial:
        return _Trial(joint.values(direction * reach), reach, counts=counts)

    def place(trial: _Trial, rows: Any) -> Array:
        """Return a trial point in standard normal space, for the problems `rows`."""
        point = (direction * trial.reach)[:, rows]
        if trial.axis is not None:
            point[trial.axis] = trial.coordinate[rows]
        return point

    def varied(base: _Trial, axis: int, coordinate: Array, counts: Any, known: Array | None = None) -> _Trial:
        """Return `base` with one coordinate replaced.

        Without correlation only that variable is transformed again, unless its physical value is `known`.
        """
        trial = _Trial(base.x, base.reach, axis, coordinate, counts)
        if joint.root is not None:
            return trial._replace(x=joint.values(place(trial, slice(None))))
        physical_value = joint.marginals[axis].value(coordinate) if known is None else known
        return trial._replace(x=[*base.x[:axis], physical_value, *base.x[axis + 1 :]])

    centre = _Trial([marginal.value(np.float64(0)) for marginal in joint.marginals], 0.0)
    beyond, opposite, ahead = along(distance + _CLEARANCE * slack), along(-outside), along(outside)
    trials = [along(_FIRST_ON_THE_WAY * inside, inside > 0), along(_SECOND_ON_THE_WAY * inside, inside > 0), opposite]
    for axis, cosine in enumerate(direction):
        # Within 60° of the design point, only failure inside the β-sphere is news.
        for way in (1.0, -1.0):
            coordinate = way * np.where(way * cosine > _COSINE_OF_60, inside, outside)
            trials.append(varied(centre, axis, coordinate, coordinate != 0))
        if problem.dimension > 1 and np.count_nonzero(turned := np.abs(cosine) > _COSINE_OF_60):
            trials.append(varied(ahead, axis, -outside * cosine, turned, opposite.x[axis]))
    at_centre, at_beyond, *values = problem.at_each([trial.x for trial in (centre, beyond, *trials)])
    wrong_side, touches = (side * at_centre < 0) & (distance > slack), side * at_beyond > 0
    touches[list(points.corners)] = False
    # A wrong sign means that the search jumped a band of failure, whose near edge lies on the way back.
    hits = [(np.flatnonzero(wrong_side), _Trial([], inside))]
    for trial, value in zip(trials, values):
        if np.count_nonzero(crossed := side * value < 0):
            hits.append((np.flatnonzero(crossed & trial.counts & ~wrong_side), trial))
    rows, nearer = np.concatenate([rows for rows, _ in hits]), wrong_side.copy()
    if not rows.size:
        return ProbeFindings([], nearer, wrong_side, touches)
    part, outer = problem.take(rows), np.hstack([place(trial, hit_rows) for hit_rows, trial in hits])
    crossings = crossing(part, np.where(wrong_side, -side, side)[rows], part.origin(), outer, _HALVINGS)
    nearer[rows[length(crossings) <= inside[rows] * (1 + 1e-9)]] = True
    return ProbeFindings([(rows, crossings)], nearer, wrong_side, touches)
