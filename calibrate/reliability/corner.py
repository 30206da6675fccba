"""Design points that lie on a kink of the limit state, where no single tangent plane exists."""

from dataclasses import dataclass, field

import numpy as np

from ..probability.marginal import Array
from .hlrf import FAR
from .points import Corner, DesignPoints, Verdict
from .problem import Problem, dot, length


@dataclass
class _Bundle:
    """One problem's recent tangent planes: where each was taken, its unit normal, its distance and ‖∇G‖."""

    planes: list[tuple[Array, Array, float, float]] = field(default_factory=list)
    reach: float = np.inf

    def add(self, here: Array, normal: Array, distance: float, steep: float) -> None:
        """On a concave piece an old plane overstates G and would hide the new one, which then replaces it."""
        if self.planes:
            twin = max(range(len(self.planes)), key=lambda i: self.planes[i][1] @ normal)
            _, old_normal, old_distance, old_steep = self.planes[twin]
            if (old_distance + old_normal @ here) * old_steep > (distance + normal @ here) * steep:
                del self.planes[twin]
        self.planes.append((here, normal, distance, steep))

    def nearest(self) -> tuple[Array, Array] | None:
        """The nearest point beyond all the planes, and each one's multiplier (least-distance programming)."""
        normals, distances = (np.array([plane[i] for plane in self.planes]) for i in (1, 2))
        weights, misfit = _non_negative(np.vstack([-normals.T, distances]), np.eye(normals.shape[1] + 1)[-1])
        if misfit < 1e-6:
            return None
        weights /= 1 - distances @ weights
        self.planes = [plane for plane, weight in zip(self.planes, weights) if weight > 0]
        return -weights @ normals, weights[weights > 0]


def _non_negative(matrix: Array, wanted: Array) -> tuple[Array, float]:
    """Non-negative least squares. SciPy's `nnls` can stop early on repeated columns, so its answer is tested."""
    from scipy.optimize import lsq_linear, nnls

    try:
        weights = nnls(matrix, wanted, maxiter=1000)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # it has run out of steps
        weights = np.zeros(matrix.shape[1])
    gains = (wanted - matrix @ weights) @ matrix
    if max(gains.max(), np.abs(gains * weights).max()) > 1e-9:
        weights = lsq_linear(matrix, wanted, (0, np.inf), method="bvls").x
    return weights, float(np.linalg.norm(matrix @ weights - wanted))


def cutting_planes(problem: Problem, u: Array) -> DesignPoints:
    """HL-RF with a memory: go to the nearest point that lies beyond all the recent tangent planes."""
    points = DesignPoints.unsolved(*u.shape)
    side = np.where(problem.value(problem.origin()) < 0, -1.0, 1.0)
    bundles = [_Bundle() for _ in range(problem.size)]
    rows, u, close = np.arange(problem.size), u.copy(), max(1e-3, 5 * problem.tolerance)
    for _ in range(300):
        value, gradient = problem.take(rows).gradient(u[:, rows])
        steepness = length(gradient)
        normals = side[rows] * gradient / steepness
        distances = side[rows] * value / steepness - dot(normals, u[:, rows])
        going = []
        for row, normal, distance, steep in zip(rows, normals.T, distances, steepness):
            bundle, here = bundles[row], u[:, row].copy()
            bundle.add(here, normal, distance, steep)
            found = bundle.nearest() if abs(distance) < FAR else None
            if found is None or not bundle.planes:
                continue
            ages = [float(np.linalg.norm(plane[0] - here)) for plane in bundle.planes]
            step = float(np.linalg.norm(found[0] - here))
            if step <= problem.tolerance and max(ages) <= close:
                _accept(points, int(row), side[row], bundle, *found)
                continue
            if max(ages) > max(close, 30 * step):
                # A plane from afar may be off. Drop it, and find its piece again with shorter steps.
                del bundle.planes[int(np.argmax(ages))]
                bundle.reach = max(ages) / 30
                found = (bundle.nearest() if bundle.planes else None) or found
                step = float(np.linalg.norm(found[0] - here))
            elif step > bundle.reach:
                bundle.reach *= 2
            u[:, row] = here + (found[0] - here) * (1 if step <= bundle.reach else bundle.reach / step)
            going.append(row)
        if not going:
            break
        rows = np.array(going)
    return points


def _accept(points: DesignPoints, row: int, side: float, bundle: _Bundle, u: Array, weights: Array) -> None:
    beta = float(np.linalg.norm(u))
    places, _, _, slopes = (np.array(part) for part in zip(*bundle.planes))
    points.beta[row], points.alpha[:, row] = side * beta, -side * u / beta
    points.steepness[row], points.verdict[row] = slopes[-1], Verdict.CONVERGED
    if len(weights) > 1:
        points.corners[int(row)] = Corner(places.T, weights / slopes / beta, bool(weights.sum() > 1.002 * beta))
