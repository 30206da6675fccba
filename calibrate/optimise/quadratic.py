"""A convex quadratic programme, solved by HiGHS or, where that fails, by Clarabel through CVXPY.

Neither serves alone. HiGHS takes about 0.5 ms, but on a few programmes in a hundred it cycles, or calls a point optimal
that is not. CVXPY takes about 3 ms, which makes a calibration with the objective `floor` up to half as slow again.
CVXPY is imported at the first failure of HiGHS. That takes under 0.1 s with CVXPY 1.10, and 0.6 s with CVXPY 1.7.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._quiet import quiet
from .objectives import Array

#: HiGHS is taken to cycle after the first number of iterations, and the second for each unknown. An iteration binds or
#: frees one limit, and no more limits need bind than there are unknowns.
_LEAST_ITERATIONS, _ITERATIONS_PER_UNKNOWN = 100, 10
_ADDED_CURVATURE = 1e-12  # HiGHS adds 1e-7 by default, which would shorten the step where the objective is flat
_OPTIMALITY = 1e-6  # the error that an answer may have in its objective and its limits; ten times HiGHS's own tolerance


@dataclass(frozen=True)
class QuadraticProgramme:
    """The problem of minimising gradient·v + ½ v·hessian·v, with matrix·v ≥ floor and v between `low` and `high`.

    The tolerances are absolute, so the unknowns and the limits must be scaled to about 1.
    """

    hessian: Array
    gradient: Array
    matrix: Array  # (limits, unknowns)
    floor: Array
    low: Array
    high: Array

    def solve(self) -> Array | None:
        """Return the best v, or None if none is found."""
        if not all(np.isfinite(terms).all() for terms in (self.hessian, self.gradient, self.matrix, self.floor)):
            return None
        v = self._by_highs()
        return self._by_clarabel() if v is None else v

    def is_optimal(self, v: Array, multipliers: Array) -> bool:
        """Return whether v meets the limits, and their multipliers prove that no v within 1 of it is better.

        The Lagrangian is convex, so its tangent at v bounds the objective from below.
        """
        margins, multipliers = self.matrix @ v - self.floor, np.maximum(multipliers, 0)
        slopes = self.hessian @ v + self.gradient - multipliers @ self.matrix
        room_downhill = np.minimum(np.where(slopes > 0, v - self.low, self.high - v), 1)
        possible_gain = multipliers @ np.abs(margins) + np.abs(slopes) @ np.abs(room_downhill)
        violation = np.concatenate([-margins, self.low - v, v - self.high]).max()
        return bool(possible_gain <= _OPTIMALITY and violation <= _OPTIMALITY)

    def _by_highs(self) -> Array | None:
        """Return the best v by HiGHS's active-set method, or None if its answer is not proven."""
        import highspy

        (limit_count, count), unknowns = self.matrix.shape, np.arange(self.gradient.size)
        highs: Any = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("qp_iteration_limit", _LEAST_ITERATIONS + _ITERATIONS_PER_UNKNOWN * count)
        highs.setOptionValue("qp_regularization_value", _ADDED_CURVATURE)
        highs.addVars(count, self.low, self.high)
        highs.changeColsCost(count, unknowns, self.gradient)
        by_row = np.arange(limit_count) * count, np.tile(unknowns, limit_count), self.matrix.ravel()
        highs.addRows(limit_count, self.floor, np.full(limit_count, np.inf), self.matrix.size, *by_row)
        columns, rows = np.triu_indices(count)  # HiGHS takes the lower triangle, column by column
        by_column = np.searchsorted(columns, unknowns), rows, self.hessian[rows, columns]
        highs.passHessian(count, rows.size, highspy.HessianFormat.kTriangular, *by_column)
        highs.run()
        # HiGHS leaves out any part of a programme that it refuses, and solves the rest.
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal or highs.getNumRow() != limit_count:
            return None
        solution = highs.getSolution()
        v = np.array(solution.col_value)
        return v if np.isfinite(v).all() and self.is_optimal(v, np.array(solution.row_dual)) else None

    def _by_clarabel(self) -> Array | None:
        """Return the best v by Clarabel's interior-point method, or None if it finds none."""
        import cvxpy as cp

        v = cp.Variable(self.gradient.size)
        cost = cp.quad_form(v, cp.psd_wrap(self.hessian)) / 2 + self.gradient @ v
        problem = cp.Problem(cp.Minimize(cost), [self.matrix @ v >= self.floor, v >= self.low, v <= self.high])
        return np.asarray(v.value) if solve_quietly(problem, solver=cp.CLARABEL) else None


def solve_quietly(problem: Any, **options: Any) -> bool:
    """Solve a CVXPY problem without warnings, and return whether it has an answer.

    The answer's accuracy is judged afterwards, by the true β.
    """
    import cvxpy as cp

    with quiet(module="cvxpy"), quiet(message="Solution may be inaccurate|\\s*The problem is either infeasible"):
        try:
            problem.solve(**options)
        except (cp.SolverError, ValueError):  # the second is for a solver's status that CVXPY does not know
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
