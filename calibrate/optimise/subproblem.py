"""One step of the trust region: a convex quadratic programme on the linearised β."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._quiet import quiet
from .box import box_steps
from .least_distance import least_quadratic
from .objectives import Array
from .slsqp import OUTSIDE_BOUNDS


@dataclass(frozen=True)
class Subproblem:
    """The problem of finding a step d between `low` and `high`, with a slack s that lets it break the limits.

    It minimises max(offsets + slopes·d) + ½ d·hessian·d + penalty·s, with limits + normals·d + s ≥ 0 and s ≥ 0. Each
    term of the maximum is a "cut", a plane of the objective. The first is the tangent at the present point.
    """

    offsets: Array
    slopes: Array  # (factors, cuts)
    hessian: Array
    limits: Array
    normals: Array  # (factors, limits)
    penalty: float
    low: Array
    high: Array

    def slack(self, d: Array) -> float:
        """Return how far the step d breaks the worst of the linearised limits, or 0 if it breaks none."""
        return float(max(0.0, -(self.limits + d @ self.normals).min(initial=0.0)))

    def value(self, d: Array) -> float:
        """Return the model's objective after the step d, with the penalty on its slack."""
        return float((self.offsets + d @ self.slopes).max() + d @ self.hessian @ d / 2 + self.penalty * self.slack(d))

    def solve(self) -> Array:
        """Return the best step. Mostly no limit binds and the first cut is the highest, which is a quadratic in a box."""
        d = box_steps(self.hessian[None], self.slopes[None, :, 0], self.low[None], self.high[None])[0]
        heights = self.offsets + d @ self.slopes
        if heights[0] >= heights.max() and (self.limits + d @ self.normals >= 0).all():
            return d
        d = self._solve_with_limits(_by_slsqp)
        if self.value(d) < self.value(0 * d):
            return d
        # A step of zero is taken as proof of an optimum. Under a large penalty SLSQP may miss a step that exists.
        return min(d, self._solve_with_limits(_by_least_distance), key=self.value)

    def _solve_with_limits(self, solver: Callable[..., Array]) -> Array:
        """Return the best step by the `solver`, with all cuts and limits. The problem is scaled to a size of 1 for it.

        Few of many limits bind. So it is solved with the tightest, and those that the answer breaks are added.
        """
        unit = np.maximum(np.maximum(-self.low, self.high), 1e-300)
        reach = unit @ np.abs(self.normals)
        spread = max(reach.max(initial=0.0), 1e-300)
        hessian = self.hessian * np.outer(unit, unit)
        size = max(
            np.abs(self.slopes.T * unit).max(), hessian.max(), 1e-6 * self.penalty * spread * reach.any(), 1e-300
        )
        # The slack is counted from its present value, so that it keeps its precision when the steps are tiny.
        present_slack = self.slack(np.zeros(unit.size))
        d, rows = np.zeros(unit.size), np.empty(0, dtype=int)
        for turn in range(50):
            margins = self.limits + d @ self.normals
            broken = np.flatnonzero(margins < (margins[rows].min(initial=0.0) - 1e-9 * spread if turn else reach))
            if turn and not broken.size:
                break
            if broken.size > 40:
                tightest = broken[np.argpartition(margins[broken], 20)[:20]]
                broken = np.concatenate([tightest, broken[:: broken.size // 20]])
            rows = np.union1d(rows, broken)
            cut_rows = np.column_stack([-self.slopes.T * unit / size, np.ones(self.offsets.size), 0 * self.offsets])
            limit_rows = np.column_stack([self.normals[:, rows].T * unit / spread, 0 * rows, np.ones(rows.size)])
            d = unit * solver(
                hessian / size,
                min(self.penalty * spread / size, 1e6) if rows.size else 1.0,
                np.vstack([cut_rows, limit_rows]),
                np.concatenate([np.maximum(self.offsets / size, -1e3), -(self.limits[rows] + present_slack) / spread]),
                np.append(self.low / unit, [-1e3, -min(present_slack / spread, 10)]),
                np.append(self.high / unit, [1e3, 1e3]),
            )
        d = np.clip(d, self.low, self.high)
        return np.where(d - self.low < 1e-8 * unit, self.low, np.where(self.high - d < 1e-8 * unit, self.high, d))


def _by_slsqp(hessian: Array, penalty: float, matrix: Array, floor: Array, low: Array, high: Array) -> Array:
    """Return the scaled step by SLSQP.

    The unknowns v are the step, the height of the cuts and the slack. They satisfy matrix·v ≥ floor.
    """
    from scipy.optimize import minimize

    k = len(hessian)
    best, best_value = np.zeros(k + 2), 0.0
    # SLSQP can stall with a large penalty; a second run from its answer renews its estimate of the Hessian.
    for _ in range(3):
        with quiet(message=OUTSIDE_BOUNDS):
            solution = minimize(
                lambda v: v[:k] @ hessian @ v[:k] / 2 + v[k] + penalty * v[k + 1],
                best,
                jac=lambda v: np.append(hessian @ v[:k], [1, penalty]),
                method="SLSQP",
                bounds=list(zip(low, high)),
                constraints={"type": "ineq", "fun": lambda v: matrix @ v - floor, "jac": lambda v: matrix},
                options={"maxiter": 200, "ftol": 1e-14},
            )
        if np.isfinite(solution.x).all() and solution.fun <= best_value + 1e-9:
            best, best_value = solution.x, solution.fun
        if solution.success:
            break
    return best[:k]


def _by_least_distance(hessian: Array, penalty: float, matrix: Array, floor: Array, low: Array, high: Array) -> Array:
    """Return the scaled step by the least-distance method, with the unknowns of `_by_slsqp`.

    The method needs some curvature in every unknown. That is added, so the answer is good to a few digits only.
    """
    k, box = len(hessian), np.eye(len(low))
    curved = np.pad(hessian, (0, 2)) + np.diag(np.append(np.full(k + 1, 1e-4), 1e-2 * max(penalty, 1)))
    all_rows, all_floors = np.vstack([matrix, box, -box]), np.concatenate([floor, low, -high])
    solution = least_quadratic(curved, np.append(np.zeros(k), [1, penalty]), all_rows, all_floors)
    return np.zeros(k) if solution is None else solution[:k]


def square_root(hessian: Array) -> Array:
    """Return a matrix R with RᵀR = hessian. Negative eigenvalues are taken as zero."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    return np.sqrt(np.maximum(eigenvalues, 0))[:, None] * eigenvectors.T
