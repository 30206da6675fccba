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
    """Minimise max(offsets + slopes·d) + ½ d·H·d + penalty·s, with limits + normals·d + s ≥ 0 and s ≥ 0."""

    offsets: Array
    slopes: Array  # (factors, cuts)
    hessian: Array
    limits: Array
    normals: Array  # (factors, limits)
    penalty: float
    low: Array
    high: Array

    def slack(self, d: Array) -> float:
        return float(max(0.0, -(self.limits + d @ self.normals).min(initial=0.0)))

    def value(self, d: Array) -> float:
        return float((self.offsets + d @ self.slopes).max() + d @ self.hessian @ d / 2 + self.penalty * self.slack(d))

    def solve(self) -> Array:
        """Mostly no limit binds and the first cut is the highest, which leaves a quadratic in a box."""
        d = box_steps(self.hessian[None], self.slopes[None, :, 0], self.low[None], self.high[None])[0]
        heights = self.offsets + d @ self.slopes
        if heights[0] >= heights.max() and (self.limits + d @ self.normals >= 0).all():
            return d
        d = self._solve_in_full(_by_slsqp)
        if self.value(d) < self.value(0 * d):
            return d
        # No step is taken for an optimum, and under a large penalty SLSQP may give none where there is one.
        return min(d, self._solve_in_full(_by_least_distance), key=self.value)

    def _solve_in_full(self, solver: Callable[..., Array]) -> Array:
        """Few of many constraints bind, so solve with the tightest, and add those that the answer breaks."""
        unit = np.maximum(np.maximum(-self.low, self.high), 1e-300)
        reach = unit @ np.abs(self.normals)
        spread = max(reach.max(initial=0.0), 1e-300)
        hessian = self.hessian * np.outer(unit, unit)
        size = max(
            np.abs(self.slopes.T * unit).max(), hessian.max(), 1e-6 * self.penalty * spread * reach.any(), 1e-300
        )
        # The slack is counted from its present value, so that it keeps its precision when the steps are tiny.
        now = self.slack(np.zeros(unit.size))
        d, rows = np.zeros(unit.size), np.empty(0, dtype=int)
        for turn in range(50):
            reached = self.limits + d @ self.normals
            broken = np.flatnonzero(reached < (reached[rows].min(initial=0.0) - 1e-9 * spread if turn else reach))
            if turn and not broken.size:
                break
            if broken.size > 40:
                tightest = broken[np.argpartition(reached[broken], 20)[:20]]
                broken = np.concatenate([tightest, broken[:: broken.size // 20]])
            rows = np.union1d(rows, broken)
            cuts = np.column_stack([-self.slopes.T * unit / size, np.ones(self.offsets.size), 0 * self.offsets])
            walls = np.column_stack([self.normals[:, rows].T * unit / spread, 0 * rows, np.ones(rows.size)])
            d = unit * solver(
                hessian / size,
                min(self.penalty * spread / size, 1e6) if rows.size else 1.0,
                np.vstack([cuts, walls]),
                np.concatenate([np.maximum(self.offsets / size, -1e3), -(self.limits[rows] + now) / spread]),
                np.append(self.low / unit, [-1e3, -min(now / spread, 10)]),
                np.append(self.high / unit, [1e3, 1e3]),
            )
        d = np.clip(d, self.low, self.high)
        return np.where(d - self.low < 1e-8 * unit, self.low, np.where(self.high - d < 1e-8 * unit, self.high, d))


def _by_slsqp(hessian: Array, penalty: float, matrix: Array, floor: Array, low: Array, high: Array) -> Array:
    """The unknowns are the step, the height of the cuts and the slack."""
    from scipy.optimize import minimize

    k = len(hessian)
    best, least = np.zeros(k + 2), 0.0
    # SLSQP can stall with a large penalty; a second run from its answer renews its estimate of the Hessian.
    for _ in range(3):
        with quiet(message=OUTSIDE_BOUNDS):
            found = minimize(
                lambda v: v[:k] @ hessian @ v[:k] / 2 + v[k] + penalty * v[k + 1],
                best,
                jac=lambda v: np.append(hessian @ v[:k], [1, penalty]),
                method="SLSQP",
                bounds=list(zip(low, high)),
                constraints={"type": "ineq", "fun": lambda v: matrix @ v - floor, "jac": lambda v: matrix},
                options={"maxiter": 200, "ftol": 1e-14},
            )
        if np.isfinite(found.x).all() and found.fun <= least + 1e-9:
            best, least = found.x, found.fun
        if found.success:
            break
    return best[:k]


def _by_least_distance(hessian: Array, penalty: float, matrix: Array, floor: Array, low: Array, high: Array) -> Array:
    """It needs some curvature in every unknown, so its answer is good to a few digits only."""
    k, box = len(hessian), np.eye(len(low))
    curved = np.pad(hessian, (0, 2)) + np.diag(np.append(np.full(k + 1, 1e-4), 1e-2 * max(penalty, 1)))
    walls, ends = np.vstack([matrix, box, -box]), np.concatenate([floor, low, -high])
    found = least_quadratic(curved, np.append(np.zeros(k), [1, penalty]), walls, ends)
    return np.zeros(k) if found is None else found[:k]


def square_root(hessian: Array) -> Array:
    """A matrix R with RᵀR = H."""
    values, vectors = np.linalg.eigh(hessian)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
