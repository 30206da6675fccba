"""Rectangular section under thrust and bending to IS 456, IS 1343 and SP 16.

After Agrawal and Bhattacharya (2010), Eq. 1–14, derived again from plane sections and equilibrium because
several of the printed equations are wrong.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..expressions import implicit
from ..expressions.graph import Node
from ..expressions.operations import greater, lesser, sign, stepwise

#: The points of the stress–strain curve of a cold-worked bar (IS 456 Fig. 23A): stress / fy, and the inelastic strain.
_STRESS_SHARES = np.array([0.0, 0.80, 0.85, 0.90, 0.95, 0.975, 1.0])
_INELASTIC_STRAINS = np.array([0, 0, 1, 3, 7, 10, 20]) * 1e-4
# On each segment of the curve, inelastic strain = intercept + rate · stress / fy.
_RATES = np.diff(_INELASTIC_STRAINS) / np.diff(_STRESS_SHARES)
_INTERCEPTS = _INELASTIC_STRAINS[:-1] - _RATES * _STRESS_SHARES[:-1]
_PEAK_STRAIN = 0.002  # of the concrete, where its parabola ends
#: The range of the neutral axis's depth / D that is searched. Its ends stand for pure tension and uniform compression.
_SHALLOWEST, _DEEPEST = 1e-9, 1e3
_BLOCK_FULLNESS = 17 / 21  # the mean stress over the compressed depth / fc; it gives the first guess of that depth


def _find_segment(strain: Any, yield_strain: Any) -> Any:
    """Return the index of the segment of the bars' stress–strain curve on which a positive strain lies."""
    shape = (-1,) + (1,) * max(np.ndim(strain), np.ndim(yield_strain))  # knots first, so that the sum is over rows
    knots = yield_strain * _STRESS_SHARES[1:-1].reshape(shape) + _INELASTIC_STRAINS[1:-1].reshape(shape)
    return np.add.reduce(strain >= knots, axis=0, dtype=np.intp)


_segment = stepwise("segment", _find_segment)
_rate = stepwise("rate", lambda segment: _RATES[segment.astype(int, copy=False)])
_intercept = stepwise("intercept", lambda segment: _INTERCEPTS[segment.astype(int, copy=False)])


def is456_steel_stress(strain: Node, fy: Node, Es: Node) -> Node:
    """Stress in a cold-worked bar (IS 456 Fig. 23A), with the sign of the strain and the units of `fy`."""
    side = sign(strain)
    segment = _segment(side * strain, fy / Es)
    return side * fy * lesser((side * strain - _intercept(segment)) / (fy / Es + _rate(segment)), 1)


def _forces(k: Node, fc: Node, fy: Node, Es: Node, p: Node, cover: Node) -> tuple[Node, Node]:
    """Return the thrust / bD and the moment about mid-depth / bD², for a neutral axis at depth kD."""
    depth = lesser(k, 1)
    # The strain is 0.002 at 3/7 of the compressed depth. The stress is level above that and parabolic below.
    to_axis = k - 3 / 7 * depth
    reach = depth / to_axis
    missing_area = 64 / 1029 * depth * reach * reach  # the area that the parabola takes from a full rectangle
    thrust = fc * (depth - missing_area)
    moment = fc * (depth * (1 - depth) / 2 - missing_area * (0.5 - 6 / 7 * depth))
    for level in (cover, 1 - cover):
        share = (k - level) / to_axis  # strain / 0.002
        on_curve = lesser(greater(share, 0), 1)
        force = p / 200 * (is456_steel_stress(_PEAK_STRAIN * share, fy, Es) - fc * on_curve * (2 - on_curve))
        thrust, moment = thrust + force, moment + force * (0.5 - level)
    return thrust, moment


@lru_cache(maxsize=32)  # scenarios and reloaded studies then share the solver, and the programs built on it
def is456_neutral_axis(P: Node, fc: Node, fy: Node, Es: Node, fck: Node, p: Node, cover: Node) -> Node:
    """Depth of the neutral axis / D that carries the thrust P·fck·b·D. Undefined above the squash load."""
    k = implicit.unknown()
    thrust, _ = _forces(k, fc, fy, Es, p, cover)
    return implicit.root(thrust - P * fck, k, _SHALLOWEST, _DEEPEST, P * fck / (_BLOCK_FULLNESS * fc))


def is456_moment(P: Node, fc: Node, fy: Node, Es: Node, fck: Node, p: Node, cover: Node, e: Node) -> Node:
    """Ultimate moment / (fck·b·D²) under the thrust P·fck·b·D, which acts at the eccentricity e·D.

    `fc` is the peak concrete stress, `p` the steel as a percentage of bD in two equal rows, and `cover`
    each row's distance from its face / D. Stresses are in any one unit.
    """
    _, moment = _forces(is456_neutral_axis(P, fc, fy, Es, fck, p, cover), fc, fy, Es, p, cover)
    return moment / fck + P * e


FUNCTIONS = (is456_moment, is456_neutral_axis, is456_steel_stress)
