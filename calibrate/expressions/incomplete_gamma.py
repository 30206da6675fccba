"""The regularised incomplete gamma functions P(a, x) and Q(a, x) = 1 − P, with their derivatives."""

from typing import Any

import numpy as np
from scipy import special

from .external import differenced
from .graph import ZERO, Node, Op
from .operations import chain

#: The offsets and weights of the central difference of eighth order.
_NODES, _WEIGHTS = np.arange(1, 5), np.array([4 / 5, -1 / 5, 4 / 105, -1 / 280])
_STEP = 0.01  # as a share of min(a, √a), which is the change in a over which the tail changes much
_NEGLIGIBLE_TAIL = 1e-280  # below this the neighbouring tails may underflow, so the slope is taken as zero


def _slope_to_shape(a: Any, x: Any) -> Any:
    """Return ∂P/∂a, which has no closed form, from differences of the logarithm of the smaller tail.

    That logarithm is so smooth that the result is right to ten digits.
    """
    step, is_lower = _STEP * np.minimum(a, np.sqrt(a)), x < a

    def tail(shape: Any) -> Any:
        return np.where(is_lower, special.gammainc(shape, x), special.gammaincc(shape, x))

    rate = sum(weight * np.log(tail(a + k * step) / tail(a - k * step)) for k, weight in zip(_NODES, _WEIGHTS)) / step
    return np.where(tail(a) < _NEGLIGIBLE_TAIL, 0.0, np.where(is_lower, 1, -1) * tail(a) * rate)


def _density_tangent(node: Node, da: Node, dx: Node) -> Node:
    """Return the tangent of the gamma density. Its slope to x is exact, and that to a comes from differences."""
    a, x = node.args
    by_shape = ZERO if da is ZERO else _BY_DIFFERENCES.derive(node, da, ZERO)
    return by_shape + chain(node * ((a - 1) / x - 1), dx)


def _density(a: Any, x: Any) -> Any:
    """Return the density of the gamma distribution with the shape a, which is ∂P/∂x."""
    return np.exp(special.xlogy(a - 1, x) - x - special.gammaln(a))


def _tangent(node: Node, da: Node, dx: Node) -> Node:
    """Return the tangent of P(a, x), from the tangents of a and x."""
    return chain(_SLOPE_TO_SHAPE(*node.args), da) + chain(_DENSITY(*node.args), dx)


_SLOPE_TO_SHAPE = differenced("gammainc_slope", _slope_to_shape)
_BY_DIFFERENCES = differenced("gamma_density", _density)
_DENSITY = Op("gamma_density", _density, _density_tangent)
gammainc = Op("gammainc", special.gammainc, _tangent)
gammaincc = Op("gammaincc", special.gammaincc, lambda node, da, dx: -_tangent(node, da, dx))
