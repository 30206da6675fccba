"""The best classes of one family while the other factors are held, by dynamic programming.

A member's "profile" is its share of the objective against its value. No component has two members of a family. So one
analysis with all the members at one value tells what that value would cost each of them, and a few dozen analyses give
every profile.
"""

from __future__ import annotations

import numpy as np

from .choices import Code, Family, in_order
from .objectives import Array
from .task import Point, Task, Unsolvable

#: The number of values on the grid, and how far it reaches past the members' own optima, as a share of those.
_VALUES, _BEYOND = 60, 0.15
_PENALTY = 1e3  # times the objective, for each unit by which a limit of the member's own is broken
#: Finite costs that stand for "impossible", so that sums of them still compare: of a value that cannot be analysed, and
#: of having no value at all.
_UNSOLVABLE_COST, _NO_VALUE_COST = 1e100, 1e200
_LARGEST_SUMMED = 1e9  # a larger cost would swamp the others in a running sum


def best_classes(task: Task, family: Family, centre: Point, x: Array) -> Code | None:
    """Return the code of the family's best classes with the other factors at x, or None if the method does not apply.

    At the `centre`, each member is at its own optimum.
    """
    if family.sharing == "none" or len(family.anchors) or family.count < 2:
        return None
    profiles = _profiles(task, list(family.places), centre, x)
    classes = (_consecutive_classes if family.sharing == "neighbours" else _free_classes)(profiles, family.count)
    return code if family.is_valid(code := in_order(classes)) else None


def _profiles(task: Task, places: list[int], centre: Point, x: Array) -> Array:
    """Return each member's share of the objective on a grid of values, with the shape (members, values)."""
    optima = centre.x[places]
    reach = _BEYOND * np.abs(optima).mean()
    low, high = max(optima.min() - reach, task.lower[places[0]]), min(optima.max() + reach, task.upper[places[0]])
    rows, limits = centre.response.jacobian[places] != 0, centre.normals[places] != 0
    limits &= limits.sum(axis=0) == 1

    profiles, x = np.full((len(places), _VALUES), _UNSOLVABLE_COST), x.copy()
    for column, value in enumerate(np.linspace(low, high, _VALUES)):
        x[places] = value
        try:
            point = task.at(x)
        except Unsolvable:
            continue
        response = point.response
        shares = rows @ (response.weights * task.objective.terms(response.residual, response.target)[0])
        broken = limits @ np.maximum(-point.limits, 0)
        profiles[:, column] = shares + _PENALTY * max(abs(centre.value), response.unit) * broken
    return profiles


def _free_classes(profiles: Array, count: int) -> list[int]:
    """Return each member's class, where any members may share one of `count` values.

    Each member takes one of the two chosen values next to its own optimum.
    """
    padded = np.pad(profiles, ((0, 0), (1, 1)), constant_values=_NO_VALUE_COST)  # for no value below, and none above
    optima, size = padded.argmin(axis=1), padded.shape[1]
    cost_between = np.full((size, size), np.inf)
    for low, high in zip(*np.triu_indices(size, 1)):
        cost_between[low, high] = padded[(low < optima) & (optima <= high)][:, [low, high]].min(axis=1).sum()

    least_cost, predecessors = cost_between[0], []
    for _ in range(count):
        predecessors.append((least_cost[:, None] + cost_between).argmin(axis=0))
        least_cost = (least_cost[:, None] + cost_between).min(axis=0)
    chosen = [size - 1]
    for predecessor in reversed(predecessors):
        chosen.append(predecessor[chosen[-1]])
    return padded[:, chosen[1:]].argmin(axis=1).tolist()


def _consecutive_classes(profiles: Array, count: int) -> list[int]:
    """Return each member's class, where each of the `count` classes is a run of consecutive members."""
    size, totals = (
        len(profiles),
        np.vstack([np.zeros(profiles.shape[1]), np.minimum(profiles, _LARGEST_SUMMED).cumsum(axis=0)]),
    )
    span_costs = np.where(
        np.triu(np.ones((size + 1, size + 1)), 1), (totals[None] - totals[:, None]).min(axis=2), np.inf
    )

    least_cost, predecessors = span_costs[0], []
    for _ in range(count - 1):
        predecessors.append((least_cost[:, None] + span_costs).argmin(axis=0))
        least_cost = (least_cost[:, None] + span_costs).min(axis=0)
    boundaries = [size]
    for predecessor in reversed(predecessors):
        boundaries.append(predecessor[boundaries[-1]])
    return np.searchsorted(boundaries[::-1], np.arange(size), side="right").tolist()
