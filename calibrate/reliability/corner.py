"""The search by cutting planes, for design points on a kink that no formula shows, as in a Python model.

No single tangent plane exists on a kink, so the search keeps one plane for each piece that meets there.
"""

from dataclasses import dataclass, field

import numpy as np

from ..probability.marginal import Array
from .hlrf import FAR
from .points import Corner, DesignPoints, Verdict
from .problem import Problem, dot, length

_LEAST_MISFIT = 1e-6  # in least-distance programming, a misfit of zero means that the planes contradict each other
_MOST_NNLS_STEPS = 1000  # after these, the slower `lsq_linear` takes over
_OPTIMALITY = 1e-9  # the conditions for the optimum of the least squares must hold to this
_CLOSE = 1e-3  # in standard deviations: a point is accepted only if all its planes were taken this near
_CLOSE_IN_TOLERANCES = 5  # or within this many of the search's tolerances, if that is more
_MOST_STEPS = 300  # after these, a problem is left unsolved
_STALE_STEPS = 30  # a plane that was taken more than this many step lengths away is dropped
_SHARP = 1.002  # the multipliers add up to this multiple of β where two equal planes meet at about 7°


@dataclass
class _Bundle:
    """One problem's recent tangent planes: where each was taken, its unit normal, its distance and ‖∇G‖."""

    planes: list[tuple[Array, Array, float, float]] = field(default_factory=list)
    reach: float = np.inf  # the longest step that is allowed

    def add(self, here: Array, normal: Array, distance: float, steepness: float) -> None:
        """Add the tangent plane that was taken at the point `here`.

        On a concave piece an old plane overstates G and would hide the new one, which then replaces it.
        """
        if self.planes:
            most_parallel = max(range(len(self.planes)), key=lambda i: self.planes[i][1] @ normal)
            _, old_normal, old_distance, old_steepness = self.planes[most_parallel]
            if (old_distance + old_normal @ here) * old_steepness > (distance + normal @ here) * steepness:
                del self.planes[most_parallel]
        self.planes.append((here, normal, distance, steepness))

    def nearest(self) -> tuple[Array, Array] | None:
        """Return the nearest point beyond all the planes and their multipliers, or None if they contradict each other.

        This is least-distance programming. Planes that do not touch the point are dropped from the bundle.
        """
        normals, distances = (np.array([plane[i] for plane in self.planes]) for i in (1, 2))
        weights, misfit = _non_negative_least_squares(
            np.vstack([-normals.T, distances]), np.eye(normals.shape[1] + 1)[-1]
        )
        if misfit < _LEAST_MISFIT:
            return None
        weights /= 1 - distances @ weights
        self.planes = [plane for plane, weight in zip(self.planes, weights) if weight > 0]
        return -weights @ normals, weights[weights > 0]


def _non_negative_least_squares(matrix: Array, wanted: Array) -> tuple[Array, float]:
    """Solve matrix · weights ≈ wanted for weights that are not negative. Return them and the norm of the misfit.

    SciPy's `nnls` can stop early on repeated columns, so its answer is tested.
    """
    from scipy.optimize import lsq_linear, nnls

    try:
        weights = nnls(matrix, wanted, maxiter=_MOST_NNLS_STEPS)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # it has run out of steps
        weights = np.zeros(matrix.shape[1])
    gains = (wanted - matrix @ weights) @ matrix
    if max(gains.max(), np.abs(gains * weights).max()) > _OPTIMALITY:
        weights = lsq_linear(matrix, wanted, (0, np.inf), method="bvls").x
    return weights, float(np.linalg.norm(matrix @ weights - wanted))


def cutting_planes(problem: Problem, u: Array) -> DesignPoints:
    """Return the design points, found from the start `u` by HL-RF with a memory.

    Each step goes to the nearest point that lies beyond all the recent tangent planes.
    """
    points = DesignPoints.unsolved(*u.shape)
    side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
    bundles = [_Bundle() for _ in range(problem.size)]
    rows, u, close = np.arange(problem.size), u.copy(), max(_CLOSE, _CLOSE_IN_TOLERANCES * problem.tolerance)
    for _ in range(_MOST_STEPS):
        value, gradient = problem.take(rows).gradient(u[:, rows])
        steepness = length(gradient)
        normals = side[rows] * gradient / steepness
        distances = side[rows] * value / steepness - dot(normals, u[:, rows])
        unfinished = []
        for row, normal, distance, row_steepness in zip(rows, normals.T, distances, steepness):
            bundle, here = bundles[row], u[:, row].copy()
            bundle.add(here, normal, distance, row_steepness)
            nearest = bundle.nearest() if abs(distance) < FAR else None
            if nearest is None or not bundle.planes:
                continue
            plane_gaps = [float(np.linalg.norm(plane[0] - here)) for plane in bundle.planes]
            step = float(np.linalg.norm(nearest[0] - here))
            if step <= problem.tolerance and max(plane_gaps) <= close:
                _accept(points, int(row), side[row], bundle, *nearest)
                continue
            if max(plane_gaps) > max(close, _STALE_STEPS * step):
                # A plane from afar may be off. Drop it, and find its piece again with shorter steps.
                del bundle.planes[int(np.argmax(plane_gaps))]
                bundle.reach = max(plane_gaps) / _STALE_STEPS
                nearest = (bundle.nearest() if bundle.planes else None) or nearest
                step = float(np.linalg.norm(nearest[0] - here))
            elif step > bundle.reach:
                bundle.reach *= 2
            u[:, row] = here + (nearest[0] - here) * (1 if step <= bundle.reach else bundle.reach / step)
            unfinished.append(row)
        if not unfinished:
            break
        rows = np.array(unfinished)
    return points


def _accept(points: DesignPoints, row: int, side: float, bundle: _Bundle, u: Array, weights: Array) -> None:
    """Record u as the design point of one problem, and as a corner if several planes meet there."""
    beta = float(np.linalg.norm(u))
    places, _, _, slopes = (np.array(part) for part in zip(*bundle.planes))
    points.beta[row], points.alpha[:, row] = side * beta, -side * u / beta
    points.steepness[row], points.verdict[row] = slopes[-1], Verdict.CONVERGED
    if len(weights) > 1:
        points.corners[int(row)] = Corner(places.T, weights / slopes / beta, bool(weights.sum() > _SHARP * beta))
