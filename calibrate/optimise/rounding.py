"""The best feasible factors on a grid.

An integer programme on the linearised β proposes grid points, and true FORM judges them. Linearisation cannot
see along a curved valley or past a kink, so a branch and bound on the true objective then looks for better ones.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .objectives import Array
from .subproblem import solve_quietly, square_root
from .task import NoOptimum, Point, Task, Unsolvable
from .trust_region import polish

_REACH = 4  # grid steps each way within which the linearisation is trusted
_MOST_NODES = 1500
#: Along a valley of equal optima, large enough factors come as near the optimum as one likes, and are useless.
VALLEY_REACH = 0.2


@dataclass(frozen=True)
class Rounded:
    point: Point
    #: False if the branch and bound was cut short, so that a better grid point may exist.
    complete: bool


def round_to_grid(task: Task, optima: Sequence[Point], step: float, loose: Collection[str] = ()) -> Rounded:
    """The `loose` factors, which are not determined alone, are kept near the first optimum."""
    x = optima[0].x
    reach = np.where([name in loose for name in task.names], np.maximum(VALLEY_REACH * np.abs(x), step), np.inf)
    task = replace(task, lower=np.maximum(task.lower, x - reach), upper=np.minimum(task.upper, x + reach))
    optima = [optimum for optimum in optima if np.all(np.abs(optimum.x - x) <= reach)]
    grid = _Grid(task, step)
    empty = [name for name, low, high in zip(task.names, grid.low, grid.high) if low > high]
    if not empty:
        grid.propose(optima[0])
        for optimum in optima:
            grid.branch(task, optimum)
    if grid.best is None:
        where = f"the bounds of {empty[0]}" if empty else "the bounds and constraints"
        where += f" within about {VALLEY_REACH * 100:.0f} % of the optimum" * bool(loose)
        raise NoOptimum(
            f"calibration.round_to: infeasible: no multiples of {step:g} satisfy {where} (the unrounded optimum is "
            f"{task.show(optima[0].x)}); use a finer grid or wider limits"
        )
    return Rounded(grid.best, grid.nodes < _MOST_NODES)


class _Grid:
    def __init__(self, task: Task, step: float) -> None:
        self.task, self.step = task, step
        self.low, self.high = np.ceil(task.lower / step - 1e-9), np.floor(task.upper / step + 1e-9)
        self.best: Point | None = None
        self.nodes = 0
        self._seen: set[tuple[float, ...]] = set()

    def position(self, counts: Array) -> Array:
        return np.round(counts * self.step, 12) + 0.0

    def judge(self, counts: Array) -> Point | None:
        """The point, unless it has been judged before or cannot be solved."""
        if tuple(counts) in self._seen:
            return None
        self._seen.add(tuple(counts))
        try:
            point = self.task.at(self.position(counts))
        except Unsolvable:
            return None
        if point.feasible and (self.best is None or self._better(point, self.best)):
            self.best = point
        return point

    def _better(self, a: Point, b: Point) -> bool:
        if abs(a.value - b.value) > self.task.tie(b) / 10:
            return a.value < b.value
        return bool(np.linalg.norm(a.x - self.task.start) < np.linalg.norm(b.x - self.task.start))

    def propose(self, centre: Point) -> None:
        """Integer programmes, each linearised at the answer before, until one repeats itself."""
        for _ in range(6):
            counts = self._integer_programme(centre)
            point = None if counts is None else self.judge(counts)
            if point is None:
                return
            centre = point

    def _integer_programme(self, centre: Point) -> Array | None:
        import cvxpy as cp

        counts = cp.Variable(centre.x.size, integer=True)
        d, middle = counts * self.step - centre.x, np.round(centre.x / self.step)
        size = max(centre.hessian.max() * self.step**2, np.abs(centre.gradient).max() * self.step, 1e-300)
        # HiGHS takes no quadratic integer programme, so each square is replaced by its tangents.
        heights, along = cp.Variable(centre.x.size, nonneg=True), square_root(centre.hessian / size) @ d
        limits = [heights >= t * along - t * t / 2 for a in np.geomspace(0.01, 4 * _REACH, 22) for t in (a, -a)]
        limits += [counts >= np.maximum(self.low, middle - _REACH), counts <= np.minimum(self.high, middle + _REACH)]
        rows = np.argsort(centre.limits)[:200]
        for _ in range(10):
            walls = [centre.limits[rows] + centre.normals[:, rows].T @ d >= -1e-9] if rows.size else []
            programme = cp.Problem(cp.Minimize(centre.gradient / size @ d + cp.sum(heights)), limits + walls)
            if not solve_quietly(programme, solver=cp.HIGHS):
                return None
            reached = centre.limits + np.asarray(d.value) @ centre.normals
            if reached.min(initial=0) > -1e-5:
                break
            rows = np.union1d(rows, np.argsort(reached)[:200])
        return np.round(np.asarray(counts.value))

    def branch(self, task: Task, relaxed: Point) -> None:
        """Fix one factor at grid values outwards from `relaxed`, until the rest, left free, cannot beat the best."""
        free = np.flatnonzero(task.lower < task.upper)
        if not free.size:
            self.judge(np.round(relaxed.x / self.step))
            return
        i = free[np.diag(relaxed.hessian)[free].argmax()]
        below = np.floor(relaxed.x[i] / self.step + 1e-6)
        for first, way in ((min(below, self.high[i]), -1), (max(below + 1, self.low[i]), 1)):
            count, x, level = first, relaxed.x, 0
            while self.low[i] <= count <= self.high[i] and self.nodes < _MOST_NODES:
                self.nodes += 1
                lower, upper = task.lower.copy(), task.upper.copy()
                lower[i] = upper[i] = self.position(count)
                node = replace(task, lower=lower, upper=upper)
                try:
                    point = node.at(x)
                    point = polish(node, point, tolerance=1e-5) if free.size > 1 else point
                except NoOptimum as error:
                    point = error.reached or relaxed
                except Unsolvable:
                    break
                if not point.feasible or (self.best and point.value > self.best.value + 10 * self.task.tie(self.best)):
                    break
                self.branch(node, point)
                # A factor that changes nothing would otherwise be walked to its bound, if it has one.
                level = level + 1 if np.abs(np.delete(point.x - x, i)).max(initial=0) < 1e-9 else 0
                if level > 1 and not point.response.jacobian[i].any() and not point.normals[i].any():
                    break
                count, x = count + way, point.x
