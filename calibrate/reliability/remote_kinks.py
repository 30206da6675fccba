"""Kinks that lie too far out to matter.

A code's formula has many, such as a cap on the reinforcement ratio, that no likely value comes near. Each doubles the
cells that a check must search, so those are first replaced by the side that holds.
"""

from dataclasses import replace

import numpy as np

from ..probability.marginal import Array
from .hlrf import accelerated
from .problem import ROUGH_PRECISION, Problem, length

_FEW = 2  # kinks, whose cells are quickly searched as they are
_MOST = 12  # kinks; a formula with very many has no cells to search
_DIRECTIONS = 16  # random ones, beside the axes, along which a margin is tried


def without_remote_kinks(problem: Problem, reach: Array) -> Problem:
    """Return the problem without the kinks that lie beyond `reach` of the origin in every problem of the batch.

    Within that reach, g is unchanged.
    """
    if problem.function.opaque or len(problem.function.pieces()) <= 2 * _FEW or not np.isfinite(reach).all():
        return problem
    index = 0
    while index < len(choices := problem.function.choices()) <= _MOST:
        margin, inside, outside = choices[index]
        if side := _constant_sign(replace(problem, function=margin, precision=ROUGH_PRECISION), reach):
            problem = replace(problem, function=inside if side > 0 else outside)
        else:
            index += 1
    return problem


def _constant_sign(boundary: Problem, reach: Array) -> int:
    """Return the sign that a kink's margin keeps within `reach` in all the problems, or 0 if it does not keep one.

    The margin's own design point must lie beyond the reach. That search is local, so points on the way there and all
    round are tried too.
    """
    signs = np.sign(boundary.value(boundary.origin()))
    if np.any(signs != signs[0]) or not np.all(np.abs(accelerated(boundary, boundary.origin()).beta) > reach):
        return 0
    scatter = np.random.default_rng(0).standard_normal((boundary.dimension, _DIRECTIONS))
    rays = np.hstack([np.eye(boundary.dimension), scatter / length(scatter)])
    values = boundary.values(np.hstack([rays, -rays, rays / 2, -rays / 2])[:, :, None] * reach)
    return int(signs[0]) if np.all(np.sign(values) == signs[0]) else 0
