"""Kinks that lie too far out to matter.

A code's formula has many, such as a cap on the reinforcement ratio, that no likely value comes near. Each doubles the
cells that a check must search, so those are first replaced by the side that holds.
"""

from dataclasses import replace

import numpy as np

from ..probability.marginal import Array
from .hlrf import accelerated
from .problem import ROUGH_PRECISION, Problem, length

_FEW, _MOST = 2, 12  # kinks: the cells of so few are quickly searched, and with very many there are none
_DIRECTIONS = 16


def without_remote_kinks(problem: Problem, reach: Array) -> Problem:
    """The same g within `reach` of the origin, for every problem."""
    if problem.function.opaque or len(problem.function.pieces()) <= 2 * _FEW or not np.isfinite(reach).all():
        return problem
    index = 0
    while index < len(choices := problem.function.choices()) <= _MOST:
        margin, inside, outside = choices[index]
        if side := _side(replace(problem, function=margin, precision=ROUGH_PRECISION), reach):
            problem = replace(problem, function=inside if side > 0 else outside)
        else:
            index += 1
    return problem


def _side(boundary: Problem, reach: Array) -> int:
    """The sign that a margin keeps within reach, or 0.

    Its own design point must lie beyond. That search is local, so points on the way there and all round are tried too.
    """
    signs = np.sign(boundary.value(boundary.origin()))
    if np.any(signs != signs[0]) or not np.all(np.abs(accelerated(boundary, boundary.origin()).beta) > reach):
        return 0
    scatter = np.random.default_rng(0).standard_normal((boundary.dimension, _DIRECTIONS))
    rays = np.hstack([np.eye(boundary.dimension), scatter / length(scatter)])
    values = boundary.values(np.hstack([rays, -rays, rays / 2, -rays / 2])[:, :, None] * reach)
    return int(signs[0]) if np.all(np.sign(values) == signs[0]) else 0
