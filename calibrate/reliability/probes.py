"""Points that should lie on the origin's side of the surface if a design point is the nearest and the only one."""

from typing import Any, NamedTuple

import numpy as np

from ..probability.marginal import Array
from .form import crossing
from .points import DesignPoints
from .problem import Problem, length

#: Another design point counts while it is at most this much farther out; at β = 3 it then adds 2 % to p_f.
RIVAL_MARGIN = 1.0
Starts = list[tuple[Array, Array]]  # problem indices, and a point for each


class Probed(NamedTuple):
    starts: Starts  # at the changes of sign that were found
    nearer: Array  # problems that are shown to have a nearer point on the surface
    wrong_side: Array  # the sign of β contradicts g at the origin
    touches: Array  # g does not change sign at the design point


class _Trial(NamedTuple):
    """The point `reach` along `direction`, with one coordinate replaced by `entry` unless `axis` is None."""

    x: list[Any]
    reach: Any
    axis: int | None = None
    entry: Any = None
    counts: Any = True


def probe(problem: Problem, points: DesignPoints, slack: float) -> Probed:
    """Try the way to the design point, both ends of each axis, and the design point's mirror images."""
    joint, distance = problem.joint, np.abs(points.beta)
    side = np.where(points.beta < 0, -1.0, 1.0)
    inside, outside = np.maximum(distance - 10 * slack, 0), distance + RIVAL_MARGIN
    direction = points.alpha * -side

    def along(reach: Array, counts: Any = True) -> _Trial:
        return _Trial(joint.values(direction * reach), reach, counts=counts)

    def place(trial: _Trial, rows: Any) -> Array:
        point = (direction * trial.reach)[:, rows]
        if trial.axis is not None:
            point[trial.axis] = trial.entry[rows]
        return point

    def varied(base: _Trial, axis: int, entry: Array, counts: Any, known: Array | None = None) -> _Trial:
        """Without correlation, only the one variable has to be transformed again."""
        trial = _Trial(base.x, base.reach, axis, entry, counts)
        if joint.root is not None:
            return trial._replace(x=joint.values(place(trial, slice(None))))
        own = joint.marginals[axis].value(entry) if known is None else known
        return trial._replace(x=[*base.x[:axis], own, *base.x[axis + 1 :]])

    centre = _Trial([marginal.value(np.float64(0)) for marginal in joint.marginals], 0.0)
    beyond, opposite, ahead = along(distance + 10 * slack), along(-outside), along(outside)
    trials = [along(0.4 * inside, inside > 0), along(0.75 * inside, inside > 0), opposite]
    for axis, cosine in enumerate(direction):
        # Within 60° of the design point, only failure inside the β-sphere is news.
        for way in (1.0, -1.0):
            entry = way * np.where(way * cosine > 0.5, inside, outside)
            trials.append(varied(centre, axis, entry, entry != 0))
        if problem.dimension > 1 and np.count_nonzero(turned := np.abs(cosine) > 0.5):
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
        return Probed([], nearer, wrong_side, touches)
    part, outer = problem.take(rows), np.hstack([place(trial, own) for own, trial in hits])
    found = crossing(part, np.where(wrong_side, -side, side)[rows], part.origin(), outer, 6)
    nearer[rows[length(found) <= inside[rows] * (1 + 1e-9)]] = True
    return Probed([(rows, found)], nearer, wrong_side, touches)
