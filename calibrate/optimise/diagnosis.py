"""The diagnosis of an optimum: the limits that hold it in place, and the factors that it leaves undetermined."""

import itertools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .objectives import Array
from .subproblem import Subproblem
from .task import NoOptimum, Point, Task, Unsolvable
from .trust_region import polish

_ACTIVE = 1e-5  # a limit is active within this margin, and a bound within this share of the factor's typical size
_MOST_ACTIVE = 200  # of the active limits, only so many of the tightest get a multiplier, which keeps the fit quick
_MOST_IDLE_BETAS = 5  # limits on β that are listed although they do not bind
_LEAST_FORCE = 1e-5  # a limit binds if its force is above this share of the objective's curvature or slope
_LEAST_SENSITIVITY = 3e-6  # a direction is undetermined if it moves β by less than this share of what all do together
_FULLY_SPANNED = 1e-8  # a factor is determined if the squared length of its projection is this near to 1
#: In the search for the simplest products: the sets of pivots that are tried, and the least determinant of a set.
_MOST_PIVOTS, _LEAST_DETERMINANT = 300, 1e-6
_ZERO_POWER, _UNIT_POWER = 1e-3, 5e-3  # a power this near to 0 is left out, and one this near to 1 is not shown
_MOST_SLIDES = 60  # steps along a valley
_LEAST_SLOPE = 1e-5  # a limit that changes by less than this along the valley cannot stop a slide
_SLIDE_PENALTY = 100  # on a broken limit, times the slope of the distance, so that no slide gains by breaking one
#: A slide ends with a step shorter than the first. Its return to the valley floor is solved to the second, and may
#: lengthen the distance from the start by the third.
_SHORTEST_SLIDE, _SLIDE_TOLERANCE, _DISTANCE_NOISE = 2e-6, 1e-7, 1e-6
_TINY = 1e-300  # keeps a divisor from being zero


@dataclass(frozen=True)
class Active:
    """A bound, a constraint or a least β that is reached at the optimum."""

    kind: Literal["lower", "upper", "constraint", "beta"]
    name: str
    #: How much the objective would fall per unit by which the limit is eased.
    multiplier: float
    #: The limit's gradient to the factors.
    normal: Array
    #: False if the optimum would be the same without the limit.
    binding: bool


def active_set(task: Task, point: Point) -> list[Active]:
    """Return the bounds and limits that are reached at an optimum, with their Lagrange multipliers.

    The multipliers are a non-negative least-squares fit of the limits' gradients to the objective's gradient.
    """
    reached: list[tuple[Any, str, Array, bool]] = []
    for name, normal, x, low, high, size in zip(
        task.names, np.eye(point.x.size), point.x, task.lower, task.upper, task.scale
    ):
        if x - low <= _ACTIVE * size:
            reached.append(("lower", name, normal, False))
        if high - x <= _ACTIVE * size:
            reached.append(("upper", name, -normal, False))
    rows, units = np.flatnonzero(point.limits <= _ACTIVE), dict[int, float]()
    for row in rows[np.argsort(point.limits[rows], kind="stable")[:_MOST_ACTIVE]] if rows.size > _MOST_ACTIVE else rows:
        if row < len(task.owners):
            units[len(reached)] = task.units[row]
            reached.append(("constraint", task.owners[row].label, point.normals[:, row], task.owners[row].equality))
        else:
            reached.append(("beta", task.describe_row(row - len(task.owners)), point.normals[:, row], False))
    if not reached:
        return []
    from scipy.optimize import lsq_linear, nnls

    normals = np.transpose([normal for _, _, normal, _ in reached]) * task.scale[:, None]
    try:
        multipliers = nnls(normals, point.gradient * task.scale)[0]
    except (RuntimeError, np.linalg.LinAlgError):  # it runs out of steps among many limits that are nearly the same
        multipliers = lsq_linear(normals, point.gradient * task.scale, (0, np.inf), method="bvls").x
    least_force = _LEAST_FORCE * max(task.curvature(point), np.abs(point.gradient * task.scale).max())
    merged: dict[tuple[str, str], Active] = {}
    for i, ((kind, name, normal, equality), size) in enumerate(zip(reached, np.linalg.norm(normals, axis=0))):
        binding = bool(equality or multipliers[i] * size > least_force)
        active = Active(kind, name, float(multipliers[i] / units.get(i, 1)), normal, binding)
        if (kind, name) not in merged or active.multiplier > merged[kind, name].multiplier:
            merged[kind, name] = active
    shown = [active for active in merged.values() if active.kind != "beta" or active.binding]
    return (
        shown
        + [active for active in merged.values() if active.kind == "beta" and not active.binding][:_MOST_IDLE_BETAS]
    )


def determined(task: Task, point: Point) -> Array:
    """Return orthonormal rows that span the changes of the scaled factors which alter a β or a binding limit.

    If there are fewer rows than factors, the Jacobian of β has a null space, and the factors are not identifiable.
    """
    response = point.response
    weighted = response.jacobian * np.sqrt(response.weights) * task.scale[:, None]
    gram = weighted @ weighted.T + response.noticed * response.unit**2 * np.outer(task.scale, task.scale)
    gram /= max(np.trace(gram), _TINY)
    for active in active_set(task, point):
        row = active.normal * task.scale
        if active.binding and row.any():
            gram += np.outer(row, row) / (row @ row)
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    return eigenvectors[:, eigenvalues > max(task.noise / 10, _LEAST_SENSITIVITY) ** 2].T


def combinations(task: Task, point: Point, rows: Array) -> tuple[list[str], list[str]]:
    """Return the names of the factors that are not determined alone, and the products of their powers that are.

    `rows` comes from `determined`. Of the equivalent sets of products, the one with the fewest negative powers is
    chosen, and then the one with the fewest terms.
    """
    k = point.x.size
    loose = [i for i in range(k) if rows[:, i] @ rows[:, i] < 1 - _FULLY_SPANNED]
    if not loose:
        return [], []
    exponents = rows[:, loose] * (np.where(point.x != 0, point.x, 1) / task.scale)[loose]
    rank = len(rows) - (k - len(loose))
    exponents = np.linalg.svd(exponents)[2][:rank] if rank > 0 else exponents[:0]
    forms = [
        np.linalg.solve(exponents[:, pivots], exponents)
        for pivots in map(list, itertools.islice(itertools.combinations(range(len(loose)), max(rank, 0)), _MOST_PIVOTS))
        if pivots and abs(np.linalg.det(exponents[:, pivots])) > _LEAST_DETERMINANT
    ]
    simplest: Any = min(
        forms,
        key=lambda powers: (
            np.sum(powers < -_ZERO_POWER),
            np.sum(abs(powers) > _ZERO_POWER),
            abs(powers).max().round(3),
        ),
        default=[],
    )
    products = [
        " × ".join(
            task.names[i] + ("" if abs(power - 1) < _UNIT_POWER else f"^{power:.2f}".removesuffix(".00"))
            for i, power in zip(loose, row)
            if abs(power) > _ZERO_POWER
        )
        for row in simplest
    ]
    return [task.names[i] for i in loose], products


def nearest_to_start(task: Task, point: Point) -> Point:
    """Slide along a valley of equal optima, and return the one at the least Euclidean distance from the start."""
    level = point.value + task.tie(point)
    trust_width = 1.0
    for _ in range(_MOST_SLIDES):
        rows = determined(task, point)
        if len(rows) == point.x.size:
            break
        valley = np.linalg.svd(np.vstack([rows, np.zeros(point.x.size)]))[2][len(rows) :] * task.scale
        offset, reach = point.x - task.start, np.full(len(valley), trust_width / 2)
        limits = np.concatenate([point.x - task.lower, task.upper - point.x, np.maximum(point.limits, 0)])
        normals = np.hstack([valley, -valley, valley @ point.normals])
        is_relevant = np.isfinite(limits) & (np.abs(normals).max(axis=0) > _LEAST_SLOPE)
        penalty = _SLIDE_PENALTY * float(np.abs(offset).sum() * task.scale.max())
        slope, curvature = (valley @ offset)[:, None], valley @ valley.T
        d = (
            Subproblem(
                np.zeros(1), slope, curvature, limits[is_relevant], normals[:, is_relevant], penalty, -reach, reach
            ).solve()
            @ valley
        )
        size = task.distance(d)
        if size < _SHORTEST_SLIDE:
            break
        try:
            trial = polish(task, task.at(point.x + d), tolerance=_SLIDE_TOLERANCE)
        except (Unsolvable, NoOptimum):
            trial = None
        if (
            trial
            and trial.feasible
            and trial.value <= level
            and np.linalg.norm(trial.x - task.start) < np.linalg.norm(offset) + _DISTANCE_NOISE
        ):
            point = trial
        else:
            trust_width = size / 2
    return point
