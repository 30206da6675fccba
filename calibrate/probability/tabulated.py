"""A fast stand-in for a costly quantile function, for the millions of values that sampling and probing need.

Design points themselves are always found with the exact function.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

#: The table spans |z| up to this, in so many intervals. Values beyond it are rare, and are computed exactly.
_REACH, _INTERVALS = 9.0, 2048
_WIDTH = 2 * _REACH / _INTERVALS
_WORTH_IT = 100  # a table pays from so many values of one shape in one call
_MOST_SHAPES = 8  # in one call, such as those of a few steel grades
Forward = Callable[..., tuple[Any, Any]]
#: A table is used only if it is right to this midway between all its knots, where its error is greatest.
_TOLERANCE = 1e-10


def _interpolate(table: Any, z: Any) -> Any:
    """Return a table's cubic pieces at z, which must lie within its reach."""
    share = (z + _REACH) / _WIDTH
    index = share.astype(int)
    share -= index
    values = table[3].take(index)
    for coefficients in table[2::-1]:
        values *= share
        values += coefficients.take(index)
    return values


@lru_cache(maxsize=64)
def _table(forward: Forward, logarithmic: bool, shapes: tuple[float, ...]) -> Any:
    """Return the coefficients of cubic Hermite pieces of T or ln T, or None if they are not accurate enough."""
    points = np.linspace(-_REACH, _REACH, 2 * _INTERVALS + 1)
    value, slope = forward(points, *shapes)
    if logarithmic:
        value, slope = np.log(value), slope / value
    height, rise = value[::2], slope[::2] * _WIDTH
    gain = np.diff(height)
    table = np.array([height[:-1], rise[:-1], 3 * gain - 2 * rise[:-1] - rise[1:], rise[:-1] + rise[1:] - 2 * gain])
    return table if np.abs(_interpolate(table, points[1::2]) - value[1::2]).max() < _TOLERANCE else None


def tabulated(forward: Forward, *, logarithmic: bool) -> Callable[..., Any]:
    """Return a function for T alone, which reads a table where many values share one shape and is otherwise exact.

    With `logarithmic`, the table holds ln T.
    """

    def value(z: Any, *shapes: Any) -> Any:
        if np.size(z) >= _WORTH_IT and np.ndim(z) == 1 and any(map(np.ndim, shapes)):
            return by_shape(z, np.array(np.broadcast_arrays(z, *shapes)[1:]))
        is_shared = np.size(z) >= _WORTH_IT and all(np.ndim(shape) == 0 for shape in shapes)
        table = _table(forward, logarithmic, tuple(map(float, shapes))) if is_shared else None
        if table is None:
            return forward(z, *shapes)[0]
        is_inside = np.abs(z) < _REACH - _WIDTH
        values = _interpolate(table, z if is_inside.all() else np.where(is_inside, z, 0))
        if logarithmic:
            np.exp(values, out=values)
        if not is_inside.all():
            values[~is_inside] = forward(z[~is_inside], *shapes)[0]
        return values

    def by_shape(z: Any, shapes: Any) -> Any:
        """Return T where the points have a few different shapes, with a table for each."""
        groups, is_left = list[Any](), np.ones(z.size, bool)
        while is_left.any():
            is_alike = (shapes == shapes[:, [is_left.argmax()]]).all(axis=0)
            if len(groups) == _MOST_SHAPES or np.count_nonzero(is_alike) < _WORTH_IT / _MOST_SHAPES:
                return forward(z, *shapes)[0]
            groups.append(is_alike)
            is_left &= ~is_alike
        values = np.empty(z.size)
        for rows in groups:
            values[rows] = value(z[rows], *shapes[:, rows.argmax()])
        return values

    return value
