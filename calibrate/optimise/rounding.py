"""The best feasible factors on a grid, by branch and bound (Dakin 1965) on the true objective.

One factor at a time is fixed at grid values outwards from the optimum, nearest first, and the others are optimised
again. That gives a lower bound for all the grid points below, also along a curved valley or past a kink. The linearised
β predicts each bound, so true FORM is spent only where the prediction leaves a chance. With constraints, an integer
programme on the linearised β proposes the first candidates.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .objectives import Array
from .subproblem import square_root
from .task import NoOptimum, Point, Task, Unsolvable
from .trust_region import polish, predict

_REACH = 4  # grid steps each way within which the linearisation is trusted
_MOST_NODES = 1500  # of the branch and bound; each may cost an optimisation
#: Factors that are not identifiable are searched only within this share of the optimum. Along a valley of equal optima,
#: large enough factors come as near the optimum as one likes, and are useless.
VALLEY_REACH = 0.2
#: A node is passed over if its predicted rise is this many times what would still beat the best.
_CAUTION = 2.0
_TIGHTEST = 200  # the number of limits that the integer programme starts with, and adds in each round
_ROUNDING = 1e-9  # a bound, a limit or a factor that differs by less than this differs only by rounding error
_ON_GRID = 1e-6  # an optimum that is this share of a step below a grid value counts as lying on it
_TIE_MARGIN = 10  # a node is followed if it is within so many times `Task.tie` of the best
_MOST_PROPOSALS = 6  # integer programmes; without a feasible proposal the branch and bound starts unaided
_MOST_ROUNDS = 10  # of adding broken limits to one integer programme
_BROKEN = 1e-5  # a linearised limit that is short by more than this is added
_NEAREST_TANGENT, _TANGENTS = 0.05, 12  # each square is replaced by so many tangents on either side, from this far out
_TOLERANCE = 1e-5  # of a node's optimum, in typical sizes of the factors
_ROUGH_TOLERANCE = 0.01  # of a grid step; enough to choose where to branch
_TINY = 1e-300  # keeps a divisor from being zero


@dataclass(frozen=True)
class Rounded:
    """The best feasible grid point that was found. It need not be the one nearest to the optimum."""

    point: Point
    #: False if the branch and bound was cut short, so that a better grid point may exist.
    complete: bool


def round_to_grid(
    optima: Sequence[tuple[Task, Point]], steps: Mapping[str, float], loose: Collection[str] = ()
) -> Rounded:
    """Return the best feasible grid point round any of the optima, or raise NoOptimum if there is none.

    - `optima` come best first, each with the task that is valid near it.
    - `steps` has the grid step by the name of a factor, without a member's label. A factor that has no step is
      optimised again beside those that are rounded.
    - `loose` names the factors that are not identifiable. They are kept near the first optimum.
    """
    task, first = optima[0]
    x, step = first.x, np.array([steps.get(name.partition("[")[0], 0.0) for name in task.names])
    reach = np.where([name in loose for name in task.names], np.maximum(VALLEY_REACH * np.abs(x), step), np.inf)
    task = task.within(x, reach)
    grid = _GridSearch(task, step)
    empty = [name for name, low, high in zip(task.names, grid.low, grid.high) if low > high]
    if not empty:
        if first.limits.size and step.all():
            grid.propose(first)
        for local_task, optimum in optima:
            if np.all(np.abs(optimum.x - x) <= reach):
                grid.branch(replace(local_task, lower=task.lower, upper=task.upper), optimum)
    if grid.best is None:
        where = f"the bounds of {empty[0]}" if empty else "the bounds and constraints"
        where += f" within about {VALLEY_REACH * 100:.0f} % of the optimum" * bool(loose)
        sizes = " and ".join(f"{size:g}" for size in dict.fromkeys(step[step > 0].tolist()))
        raise NoOptimum(
            f"calibration.round_to: infeasible: no multiples of {sizes} satisfy {where} (the unrounded optimum is "
            f"{task.show(x)}); use a finer grid or wider limits"
        )
    return Rounded(grid.best, grid.nodes < _MOST_NODES)


class _GridSearch:
    """The state of the branch and bound. `low` and `high` are the bounds as counts of grid steps."""

    def __init__(self, task: Task, step: Array) -> None:
        self.task, self.is_stepped, self.step = task, step > 0, np.where(step > 0, step, 1.0)
        self.low = np.where(self.is_stepped, np.ceil(task.lower / self.step - _ROUNDING), -np.inf)
        self.high = np.where(self.is_stepped, np.floor(task.upper / self.step + _ROUNDING), np.inf)
        self.best: Point | None = None
        self.nodes = 0

    def position(self, counts: Array | float) -> Array:
        """Return the factors at these counts of grid steps, free of rounding error and of negative zeros."""
        return np.round(counts * self.step, 12) + 0.0

    def offer(self, point: Point) -> None:
        """Keep a grid point if it is feasible and the best so far. Of equal ones, the nearest to the start is kept."""
        best, start = self.best, self.task.start
        if best is None or abs(point.value - best.value) > self.task.tie(best) / 10:
            better = best is None or point.value < best.value
        else:
            better = bool(np.linalg.norm(point.x - start) < np.linalg.norm(best.x - start))
        if point.feasible and better:
            self.best = point

    @property
    def to_beat(self) -> float:
        """The objective above which a node can be neither better than the best grid point nor equal to it."""
        return np.inf if self.best is None else self.best.value + _TIE_MARGIN * self.task.tie(self.best)

    def propose(self, centre: Point) -> None:
        """Look for a first feasible grid point by integer programmes, each linearised at the answer before."""
        for _ in range(_MOST_PROPOSALS):
            if self.best is not None or (counts := self._integer_programme(centre)) is None:
                return
            try:
                centre = self.task.at(self.position(counts))
            except Unsolvable:
                return
            self.offer(centre)

    def _integer_programme(self, centre: Point) -> Array | None:
        """Return the counts of grid steps that are best in the model at `centre`, or None if none is feasible.

        The unknowns are those counts, and the height of each square in the quadratic model. SciPy passes them to HiGHS.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        k, step, middle = centre.x.size, self.step, np.round(centre.x / self.step)
        size = max((centre.hessian * np.outer(step, step)).max(), np.abs(centre.gradient * step).max(), _TINY)
        # HiGHS takes no quadratic integer programme, so each square is replaced by its tangents.
        root, touching = square_root(centre.hessian / size), np.geomspace(_NEAREST_TANGENT, 4 * _REACH, _TANGENTS)
        tangents = [
            LinearConstraint(np.hstack([-t * step * root, np.eye(k)]), -t * root @ centre.x - t * t / 2, np.inf)
            for t in (*touching, *-touching)
        ]
        low, high = np.maximum(self.low, middle - _REACH), np.minimum(self.high, middle + _REACH)
        bounds = Bounds(np.append(low, np.zeros(k)), np.append(high, np.full(k, np.inf)))
        cost, rows = np.append(centre.gradient * step / size, np.ones(k)), np.argsort(centre.limits)[:_TIGHTEST]
        for _ in range(_MOST_ROUNDS):
            normals = centre.normals[:, rows].T
            linear_limits = LinearConstraint(
                np.hstack([normals * step, 0 * normals]), normals @ centre.x - centre.limits[rows] - _ROUNDING
            )
            solution = milp(
                cost, integrality=np.arange(2 * k) < k, bounds=bounds, constraints=[*tangents, linear_limits]
            )
            if solution.x is None:
                return None
            margins = centre.limits + (solution.x[:k] * step - centre.x) @ centre.normals
            if margins.min() > -_BROKEN:
                break
            rows = np.union1d(rows, np.argsort(margins)[:_TIGHTEST])
        return np.round(solution.x[:k])

    def branch(self, task: Task, relaxed: Point) -> None:
        """Search below a node whose optimum is `relaxed`.

        The stiffest factor that is still free is fixed at grid values, upwards and downwards by turns.
        """
        free = np.flatnonzero((task.lower < task.upper) & self.is_stepped)
        if not free.size:
            self.offer(relaxed)
            return
        i = free[(np.diag(relaxed.hessian) * self.step**2)[free].argmax()]
        below = np.floor(relaxed.x[i] / self.step[i] + _ON_GRID)
        walks = [
            self._walk(task, relaxed, i, min(below, self.high[i]), -1),
            self._walk(task, relaxed, i, max(below + 1, self.low[i]), 1),
        ][:: 1 if relaxed.x[i] / self.step[i] - below <= 0.5 else -1]
        while walks:
            if (child := next(walk := walks.pop(0), None)) is not None:
                self.branch(*child)
                walks.append(walk)

    def _walk(self, task: Task, point: Point, i: int, count: float, direction: int) -> Iterator[tuple[Task, Point]]:
        """Yield the nodes that fix factor i at successive grid values, each with its optimum.

        The walk starts at `count` steps and goes in the `direction` +1 or −1, until a node cannot beat the best.
        """
        idle_steps = 0
        while self.low[i] <= count <= self.high[i] and self.nodes < _MOST_NODES:
            self.nodes += 1
            lower, upper = task.lower.copy(), task.upper.copy()
            lower[i] = upper[i] = self.position(count)[i]
            node, previous = replace(task, lower=lower, upper=upper), point
            if (optimum := self._optimum(node, previous)) is None:
                return
            yield node, (point := optimum)
            # A factor that changes nothing would otherwise be walked to its bound, if it has one.
            idle_steps = idle_steps + 1 if np.abs(np.delete(point.x - previous.x, i)).max(initial=0) < _ROUNDING else 0
            if idle_steps > 1 and not point.response.jacobian[i].any() and not point.normals[i].any():
                return
            count += direction

    def _optimum(self, node: Task, near: Point) -> Point | None:
        """Return a node's optimum, searched from `near`, or None if it is infeasible or cannot beat the best."""
        x, rise = predict(node, near)
        if rise > _CAUTION * max(self.to_beat - near.value, 0):
            return None
        try:
            point = node.at(x)
            if np.any(node.lower < node.upper):
                # Until there is a grid point to beat, the optimum only shows where to branch.
                is_final = self.best or not self.is_stepped.all()
                tolerance = (
                    _TOLERANCE if is_final else max(_ROUGH_TOLERANCE * self.step.min() / node.scale.max(), _TOLERANCE)
                )
                point = polish(node, point, tolerance=tolerance, threshold=self.to_beat)
        except NoOptimum as error:
            point = error.reached or point
        except Unsolvable:
            return None
        return point if point.feasible and point.value <= self.to_beat else None
