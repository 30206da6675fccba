"""Resistance of a rectangular reinforced concrete beam-column, after Mlakar (1978), Eq. 2.1–2.19.

Three misprints are mended: Eq. 2.8 needs c², Eq. 2.17 needs A′s, and steel strain is positive in compression.
"""

from ..expressions import implicit
from ..expressions.graph import Node
from ..expressions.operations import atan, cos, greater, hypot, lesser, log, sin

_UNIFORM = 1e3  # a neutral axis this many section depths away stands for uniform strain
_SHALLOWEST = 1e-6  # the search for the neutral axis starts at this share of the depth, since the curvature is epsu / c
_LEAST_GAP = 1e-12  # the least d − c as a share of the depth, so that bars which are not in tension never govern


def mlakar_resistance(
    alpha: Node, fc: Node, eps0: Node, epsu: Node, b: Node, h: Node,
    fy: Node, Es: Node, As: Node, Asc: Node, d: Node, dc: Node,
) -> Node:  # fmt: skip
    """R = √((M/h)² + P²) at α = atan(h/e): 0 is pure bending and π/2 pure thrust. Any consistent units.

    `fc` is the peak concrete stress, reached at the strain `eps0`; `epsu` is the crushing strain. `As` lies at
    depth `d` and `Asc` at `dc`. The shallowest neutral axis that gives the angle counts.
    """

    def bar_force(area: Node, strain: Node) -> Node:
        """Return the force in some bars, less that of the concrete which they displace. Compression is positive."""
        return area * (lesser(greater(Es * strain, -fy), fy) - concrete_stress(greater(strain, 0)))

    def concrete_stress(strain: Node) -> Node:
        ratio = strain / eps0
        return 2 * fc * ratio / (1 + ratio * ratio)

    squash_forces = b * h * concrete_stress(epsu), bar_force(As, epsu), bar_force(Asc, epsu)
    centroid = (squash_forces[0] * h / 2 + squash_forces[1] * d + squash_forces[2] * dc) / (
        squash_forces[0] + squash_forces[1] + squash_forces[2]
    )

    def actions(c: Node) -> tuple[Node, Node]:
        """Return the thrust, and the moment about the plastic centroid / h, at failure with the neutral axis at depth
        c.
        """
        curvature = lesser(epsu / c, fy / Es / greater(d - c, _LEAST_GAP * h))  # crushing, or yield of the tension bars
        length = eps0 / curvature
        top, bottom = c / length, greater(c - h, 0) / length
        concrete = fc * b * length * log((1 + top * top) / (1 + bottom * bottom))
        about_axis = 2 * fc * b * length * length * (top - bottom - atan((top - bottom) / (1 + top * bottom)))
        tension, compression = bar_force(As, curvature * (c - d)), bar_force(Asc, curvature * (c - dc))
        moment = about_axis + concrete * (centroid - c) + tension * (centroid - d) + compression * (centroid - dc)
        return concrete + tension + compression, moment / h

    c = implicit.unknown()
    thrust, moment = actions(c)
    angle_reached = greater((thrust * cos(alpha) - moment * sin(alpha)) / (fc * b * h), c / h - _UNIFORM)
    return hypot(*actions(implicit.smallest([thrust, angle_reached], c, _SHALLOWEST * h, 2 * _UNIFORM * h)))


FUNCTIONS = (mlakar_resistance,)
