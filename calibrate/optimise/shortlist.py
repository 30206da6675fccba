"""The choices that a quadratic model likes best, by a branch and bound that takes a whole level at a time.

One factor after another is given its place. With the rest left free, the model's least rise is a least-squares problem
that gains one row for each factor, and it bounds that of every choice below. A level that is too wide keeps its best
nodes, and the least bound among the others is remembered.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .choices import Code, Family, Menu
from .local_model import LocalModel
from .objectives import Array

#: These limit the width of a level: its nodes times the factors, and its nodes times the square of the count of new
#: values. At either limit, the whole shortlist takes a second or two.
_MOST_CODES, _MOST_ENTRIES = 400_000, 1_000_000
_LEAST_WIDTH = 200  # nodes that a level may always keep
_RIDGE = 1e-12  # of the diagonal; it keeps the matrix regular while some new values are not determined yet


class Shortlist(NamedTuple):
    """The most promising choices, with a lower bound on the rise of each."""

    #: For each choice, the least rise first: all the families' codes end to end, and the bound on its rise.
    codes: Array
    bounds: Array
    #: No choice that is not listed has a lower bound. Infinite if all are listed.
    floor: float

    def codes_of(self, row: int, menu: Menu) -> list[Code]:
        """Return the codes of the choice in this row, one for each family."""
        boundaries = np.cumsum([len(family.places) for family in menu.families])
        return [tuple(code.tolist()) for code in np.split(self.codes[row], boundaries[:-1])]


@dataclass
class _Level:
    """The nodes of the search tree at one depth. Each array has the nodes along its first axis."""

    codes: Array
    #: For each factor so far: the index of its value among all new ones, or −1; and its step if that value is 0.
    slots: Array
    steps: Array
    #: How many new values of the present family are in use.
    used: Array
    #: The rise is half of: squares + 2 v·linear + v·matrix·v, where v are the new values.
    squares: Array
    linear: Array
    matrix: Array

    def take(self, rows: Array) -> _Level:
        """Return a level with only these nodes, which may be repeated."""
        return _Level(*(array[rows] for array in vars(self).values()))

    def add_row(self, row: Array) -> None:
        """Add the square of row·step to each node's sum of squares, where the step covers the factors so far."""
        nodes, count = self.linear.shape
        bins = (np.arange(nodes)[:, None] * (count + 1) + self.slots + 1).ravel()
        slopes = np.bincount(bins, np.tile(row, nodes), nodes * (count + 1)).reshape(nodes, -1)[:, 1:]
        constant = self.steps @ row
        self.squares += constant**2
        self.linear += slopes * constant[:, None]
        self.matrix += slopes[:, :, None] * slopes[:, None, :]

    def bounds(self) -> Array:
        """Return each node's least rise over its new values, which is a lower bound for all the choices below it."""
        diagonal = np.diagonal(self.matrix, axis1=1, axis2=2)
        ridge = (_RIDGE * diagonal + (diagonal == 0))[:, :, None] * np.eye(diagonal.shape[1])
        values = np.linalg.solve(self.matrix + ridge, self.linear[:, :, None])[:, :, 0]
        return np.maximum(self.squares - (values * self.linear).sum(axis=1), 0) / 2


def shortlist(model: LocalModel, menu: Menu) -> Shortlist:
    """Return the choices that have the least rise in the model.

    The model's centre is the optimum with all factors free. So its slope only adds to a rise, and is left out.
    """
    places = [place for family in menu.families for place in family.places]
    rows = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(model.hessian)[np.ix_(places, places)]))
    centre, count = model.coordinates(model.centre.x), sum(family.count for family in menu.families)
    width = max(min(_MOST_CODES // len(places), _MOST_ENTRIES // max(count, 1) ** 2), _LEAST_WIDTH)

    empty = np.zeros((1, 0), np.int16)
    level = _Level(
        empty, empty, 0.0 * empty, np.zeros(1, int), np.zeros(1), np.zeros((1, count)), np.zeros((1, count, count))
    )
    bounds, floor, first_slot = np.zeros(1), np.inf, 0
    for family in menu.families:
        level.used = 0 * level.used
        for position, place in enumerate(family.places):
            parents, codes = _children(level, family, position)
            level, anchors = level.take(parents), np.append(model.coordinates(family.anchors[:, position]), 0)
            level.codes = np.column_stack([level.codes, codes])
            level.slots = np.column_stack([level.slots, np.where(codes < 0, -1, first_slot + codes)])
            level.steps = np.column_stack([level.steps, anchors[np.where(codes < 0, -1 - codes, -1)] - centre[place]])
            level.used = np.maximum(level.used, codes + 1)

            depth = level.codes.shape[1]
            level.add_row(rows[depth - 1, :depth])
            bounds = level.bounds()
            if bounds.size > width:
                is_kept = _best_of_each_kind(bounds, level.used, width)
                floor = min(floor, float(bounds[~is_kept].min()))
                level, bounds = level.take(is_kept), bounds[is_kept]
        first_slot += family.count

    order = bounds.argsort(kind="stable")
    return Shortlist(level.codes[order], bounds[order], floor)


def _children(level: _Level, family: Family, position: int) -> tuple[Array, Array]:
    """Return the parent of each node of the next level, and the code that its next factor takes.

    New values are taken up in their order, and every one must be taken up before the family ends.
    """
    codes, used = np.arange(-len(family.anchors), family.count, dtype=np.int16), level.used[:, None]
    oldest = {"any": 0 * used, "neighbours": used - 1, "none": used}[family.sharing]
    is_allowed = (codes < 0) | ((codes >= oldest) & (codes <= used))
    is_allowed &= family.count - np.maximum(used, codes + 1) < len(family.places) - position
    parents, columns = np.nonzero(is_allowed)
    return parents, codes[columns]


def _best_of_each_kind(bounds: Array, used: Array, width: int) -> Array:
    """Return a mask of the `width` nodes to keep.

    A node that has used more new values looks better than it is. So each count of values gets a share of the width.
    """
    order = np.lexsort((bounds, used))
    ranks = np.empty(bounds.size)
    ranks[order] = np.arange(bounds.size) - used[order].searchsorted(used[order])
    is_kept = np.zeros(bounds.size, bool)
    is_kept[ranks.argsort(kind="stable")[:width]] = True
    return is_kept
