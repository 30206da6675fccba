"""One step of the trust region: a convex quadratic programme on the linearised β."""

from dataclasses import dataclass

import numpy as np

from .box import box_steps
from .objectives import Array
from .quadratic import QuadraticProgramme

_MOST_ROUNDS = 50  # of adding the limits that the answer breaks
#: If more limits than the first number are broken, the second number of the tightest are added, and about as many from
#: across the rest. Neighbouring components have nearly the same limit, so the tightest alone would add little.
_MOST_ADDED, _TIGHTEST = 40, 20
_ROUNDING = 1e-9  # a scaled limit that differs by less than this differs only by rounding error
_AT_EDGE = 1e-8  # a step that ends within this share of the box from its edge is put on the edge exactly
#: The scaled penalty is at most the first, and the scale is at least the second times the penalty. Otherwise the
#: solver's rounding error would hide the objective.
_LARGEST_PENALTY, _PENALTY_SHARE = 1e6, 1e-6
_FAR = 1e3  # stands for infinity in the scaled problem, whose terms are about 1
_MOST_RESTORED = 10  # the most by which one step can lower the scaled slack; the box allows only about 1
_TINY = 1e-300  # keeps a divisor from being zero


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
        """Return the best step. Mostly no limit binds and the first cut is the highest, so only the box matters."""
        d = box_steps(self.hessian[None], self.slopes[None, :, 0], self.low[None], self.high[None])[0]
        heights = self.offsets + d @ self.slopes
        if heights[0] >= heights.max() and (self.limits + d @ self.normals >= 0).all():
            return d
        # Where no step gains, the solver's tolerance may leave one that loses a little.
        return min(self._solve_with_limits(), np.zeros(d.size), key=self.value)

    def _solve_with_limits(self) -> Array:
        """Return the best step with all cuts and limits. The problem is scaled to a size of 1 for the solver.

        Few of many limits bind. So it is solved with the tightest, and those that the answer breaks are added.
        """
        unit = np.maximum(np.maximum(-self.low, self.high), _TINY)
        reach = unit @ np.abs(self.normals)
        spread = max(reach.max(initial=0.0), _TINY)
        hessian = self.hessian * np.outer(unit, unit)
        size = max(
            np.abs(self.slopes.T * unit).max(),
            hessian.max(),
            _PENALTY_SHARE * self.penalty * spread * reach.any(),
            _TINY,
        )
        # The slack is counted from its present value, so that it keeps its precision when the steps are tiny.
        present_slack = self.slack(np.zeros(unit.size))
        d, rows = np.zeros(unit.size), np.empty(0, dtype=int)
        for turn in range(_MOST_ROUNDS):
            margins = self.limits + d @ self.normals
            broken = np.flatnonzero(margins < (margins[rows].min(initial=0.0) - _ROUNDING * spread if turn else reach))
            if turn and not broken.size:
                break
            if broken.size > _MOST_ADDED:
                tightest = broken[np.argpartition(margins[broken], _TIGHTEST)[:_TIGHTEST]]
                broken = np.concatenate([tightest, broken[:: broken.size // _TIGHTEST]])
            rows = np.union1d(rows, broken)
            cut_rows = np.column_stack([-self.slopes.T * unit / size, np.ones(self.offsets.size), 0 * self.offsets])
            limit_rows = np.column_stack([self.normals[:, rows].T * unit / spread, 0 * rows, np.ones(rows.size)])
            penalty = min(self.penalty * spread / size, _LARGEST_PENALTY) if rows.size else 1.0
            solution = QuadraticProgramme(  # its unknowns are the step, the height of the cuts and the slack
                np.pad(hessian / size, (0, 2)),
                np.append(np.zeros(unit.size), [1, penalty]),
                np.vstack([cut_rows, limit_rows]),
                np.concatenate([np.maximum(self.offsets / size, -_FAR), -(self.limits[rows] + present_slack) / spread]),
                np.append(self.low / unit, [-_FAR, -min(present_slack / spread, _MOST_RESTORED)]),
                np.append(self.high / unit, [_FAR, _FAR]),
            ).solve()
            d = np.zeros(unit.size) if solution is None else unit * solution[: unit.size]
        d = np.clip(d, self.low, self.high)
        return np.where(
            d - self.low < _AT_EDGE * unit, self.low, np.where(self.high - d < _AT_EDGE * unit, self.high, d)
        )


def square_root(hessian: Array) -> Array:
    """Return a matrix R with RᵀR = hessian. Negative eigenvalues are taken as zero."""
    eigenvalues, eigenvectors = np.linalg.eigh(hessian)
    return np.sqrt(np.maximum(eigenvalues, 0))[:, None] * eigenvectors.T
