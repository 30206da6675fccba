"""The best classes of one family while the other factors stand still, by dynamic programming.

No component has two members of a family. So one analysis with all the members at one value tells what that value
would cost each of them, and a few dozen give each member's whole profile.
"""

from __future__ import annotations

import numpy as np

from .choices import Code, Family, in_order
from .objectives import Array
from .task import Point, Task, Unsolvable

_VALUES, _BEYOND = 60, 0.15  # of the grid; and how far it reaches past the members' own optima, as a share of them
_PENALTY = 1e3  # times the objective, for each unit by which a limit of the member's own is broken


def best_classes(task: Task, family: Family, centre: Point, x: Array) -> Code | None:
    """The others are at x. At the `centre`, each member is at its own optimum."""
    if family.sharing == "none" or len(family.anchors) or family.count < 2:
        return None
    profiles = _profiles(task, list(family.places), centre, x)
    classes = (_in_ranges if family.sharing == "neighbours" else _at_will)(profiles, family.count)
    return code if family.is_valid(code := in_order(classes)) else None


def _profiles(task: Task, places: list[int], centre: Point, x: Array) -> Array:
    """Each member's share of the objective: (members, values)."""
    own = centre.x[places]
    reach = _BEYOND * np.abs(own).mean()
    low, high = max(own.min() - reach, task.lower[places[0]]), min(own.max() + reach, task.upper[places[0]])
    rows, limits = centre.response.jacobian[places] != 0, centre.normals[places] != 0
    limits &= limits.sum(axis=0) == 1

    found, x = np.full((len(places), _VALUES), 1e100), x.copy()
    for column, value in enumerate(np.linspace(low, high, _VALUES)):
        x[places] = value
        try:
            point = task.at(x)
        except Unsolvable:
            continue
        response = point.response
        shares = rows @ (response.weights * task.objective.terms(response.residual, response.target)[0])
        broken = limits @ np.maximum(-point.limits, 0)
        found[:, column] = shares + _PENALTY * max(abs(centre.value), response.unit) * broken
    return found


def _at_will(profiles: Array, count: int) -> list[int]:
    """Each member takes one of the two chosen values round its own optimum."""
    walled = np.pad(profiles, ((0, 0), (1, 1)), constant_values=1e200)  # for no value below, and none above
    optima, size = walled.argmin(axis=1), walled.shape[1]
    between = np.full((size, size), np.inf)
    for low, high in zip(*np.triu_indices(size, 1)):
        between[low, high] = walled[(low < optima) & (optima <= high)][:, [low, high]].min(axis=1).sum()

    least, before = between[0], []
    for _ in range(count):
        before.append((least[:, None] + between).argmin(axis=0))
        least = (least[:, None] + between).min(axis=0)
    chosen = [size - 1]
    for own in reversed(before):
        chosen.append(own[chosen[-1]])
    return walled[:, chosen[1:]].argmin(axis=1).tolist()


def _in_ranges(profiles: Array, count: int) -> list[int]:
    size, totals = len(profiles), np.vstack([np.zeros(profiles.shape[1]), np.minimum(profiles, 1e9).cumsum(axis=0)])
    spans = np.where(np.triu(np.ones((size + 1, size + 1)), 1), (totals[None] - totals[:, None]).min(axis=2), np.inf)

    least, before = spans[0], []
    for _ in range(count - 1):
        before.append((least[:, None] + spans).argmin(axis=0))
        least = (least[:, None] + spans).min(axis=0)
    ends = [size]
    for own in reversed(before):
        ends.append(own[ends[-1]])
    return np.searchsorted(ends[::-1], np.arange(size), side="right").tolist()
