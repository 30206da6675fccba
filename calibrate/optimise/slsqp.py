"""The first stage of a search: SciPy's SLSQP with exact gradients."""

from contextlib import suppress

import numpy as np

from .._quiet import quiet
from .objectives import Array
from .task import Point, Task, Unsolvable

#: With more constraints than this, SLSQP's dense matrices are too slow, and the trust region does all the work.
_MOST_CONSTRAINTS = 600
_OUTSIDE_BOUNDS = "Values in x were outside bounds"  # by a rounding error, which SciPy mends itself
_MOST_STEPS, _TOLERANCE = 40, 1e-3  # both are loose, because the trust region gains the last digits sooner
_LEAST_CURVATURE = 0.05  # of the largest; it keeps the first step in a flat factor from being very long
_MOST_REFUSED = 25  # after so many points that cannot be analysed, the trust region takes over
_REFUSED_RISE = 1e3  # the scaled objective at such a point is so much higher, which makes SLSQP step back
_NEARLY_FEASIBLE = 1e-6  # points that break the limits by less are ranked by their objective alone
_TINY = 1e-300  # keeps a divisor from being zero


def slsqp(task: Task, first: Point) -> Point:
    """Return the best point that SLSQP visits from `first`. The trust region must confirm that it is an optimum."""
    from scipy.optimize import minimize

    if first.limits.size > _MOST_CONSTRAINTS:
        return first
    # Scale the factors so that SLSQP's first guess at the Hessian, the identity, is about right.
    curvature = np.diag(first.hessian) * task.scale**2
    size = max(curvature.max(), np.abs(first.gradient * task.scale).max() * 4, _TINY)
    unit = task.scale / np.sqrt(
        np.maximum(curvature / size, _LEAST_CURVATURE if curvature.any() else 1) * task.scale.size
    )
    best = first
    equality_side = np.zeros(first.limits.size, dtype=int)
    equality_side[: len(task.owners)] = [
        side for constraint in task.constraints for side in ((1, -1) if constraint.equality else (0,) * constraint.rows)
    ]
    refused: list[Array] = []

    def visit(y: Array) -> Point | None:
        """Return the point at the scaled step y, or None if it cannot be analysed. The best point is remembered."""
        nonlocal best
        if not y.any():
            return first
        if not np.isfinite(y).all() or (refused and np.array_equal(refused[-1], y)):
            return None
        try:
            point = task.at(first.x + unit * y)
        except Unsolvable:
            refused.append(y.copy())
            if len(refused) > _MOST_REFUSED:
                raise
            return None
        best = min(best, point, key=lambda candidate: (max(candidate.violation, _NEARLY_FEASIBLE), candidate.value))
        return point

    def value(y: Array) -> float:
        point = visit(y)
        return first.value / size + _REFUSED_RISE if point is None else point.value / size

    constraints = [
        {
            "type": kind,
            "fun": lambda y, rows=rows: (visit(y) or first).limits[rows],
            "jac": lambda y, rows=rows: (visit(y) or first).normals[:, rows].T * unit,
        }
        for kind, rows in (("ineq", equality_side == 0), ("eq", equality_side == 1))
        if rows.any()
    ]
    with quiet(message=_OUTSIDE_BOUNDS), suppress(Unsolvable):
        minimize(
            value,
            np.zeros(unit.size),
            jac=lambda y: (visit(y) or first).gradient * unit / size,
            method="SLSQP",
            bounds=list(zip((task.lower - first.x) / unit, (task.upper - first.x) / unit)),
            constraints=constraints,
            options={"maxiter": _MOST_STEPS, "ftol": _TOLERANCE},
        )
    return best
