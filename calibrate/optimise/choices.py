"""The formats that factors may take: some are held at a given value, and some share one that is searched for."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .objectives import Array
from .task import Margins, Response, Task

#: For each factor of a family: the number of the new value that it takes, or −1, −2, … for one of the anchors.
Code = tuple[int, ...]
Sharing = Literal["any", "neighbours", "none"]
_MOST_NAMED = 3


@dataclass(frozen=True)
class Family:
    """Factors among which there is a choice. Each takes one of `count` new values, or an anchor."""

    places: Sequence[int]
    count: int
    #: Which factors may take the same new value: any, neighbours in `places`, or none.
    sharing: Sharing
    #: Values that are given, as (anchors, factors).
    anchors: Array

    def is_valid(self, code: Code) -> bool:
        """Every new value is used. Fewer are never better, since two values may be equal, or one be today's."""
        new = [own for own in code if own >= 0]
        runs = len(list(itertools.groupby(code)))
        pieces = {"any": self.count, "neighbours": runs, "none": len(new)}[self.sharing]
        return len(set(new)) == pieces == self.count

    def neighbours(self, code: Code) -> Iterator[Code]:
        """One factor takes another value or, where none may share, a changed and a held one trade places."""
        for i, other in itertools.product(range(len(code)), range(-len(self.anchors), self.count)):
            moved = list(code)
            if self.sharing == "none" and other >= 0:
                moved[code.index(other)] = code[i]
            moved[i] = other
            if self.is_valid(found := in_order(moved)) and found != code:
                yield found


def in_order(code: Sequence[int]) -> Code:
    """With the new values numbered as they first appear, so that one choice has one code."""
    numbers: dict[int, int] = {}
    return tuple(own if own < 0 else numbers.setdefault(own, len(numbers)) for own in code)


@dataclass(frozen=True)
class Menu:
    """All the choices among so many factors. One that is in no family is simply free."""

    size: int
    families: Sequence[Family]

    def choice(self, codes: Sequence[Code]) -> Choice:
        slots, held, first = np.arange(self.size), np.zeros(self.size), self.size
        for family, code in zip(self.families, map(np.array, codes)):
            places, anchored = np.array(family.places), np.flatnonzero(code < 0)
            slots[places] = np.where(code < 0, -1, first + code)
            held[places[anchored]] = family.anchors[-1 - code[anchored], anchored]
            first += family.count
        return Choice(tuple(codes), np.array(in_order(slots.tolist())), held)

    def neighbours(self, choice: Choice) -> Iterator[Choice]:
        for i, (family, code) in enumerate(zip(self.families, choice.codes)):
            for other in dict.fromkeys(family.neighbours(code)):
                yield self.choice([*choice.codes[:i], other, *choice.codes[i + 1 :]])


@dataclass(frozen=True, eq=False)
class Choice:
    codes: tuple[Code, ...]
    #: For each factor: the unknown that it equals, or −1 and the value that it is held at.
    slots: Array
    held: Array

    @cached_property
    def ties(self) -> Array:
        """(unknowns, factors). If all are held there is one unknown that moves nothing, since a search needs one."""
        return (np.arange(max(self.slots.max() + 1, 1))[:, None] == self.slots).astype(float)

    @property
    def holds_all(self) -> bool:
        return bool(self.slots.max() < 0)

    def expand(self, y: Array) -> Array:
        return np.where(self.slots < 0, self.held, y[self.slots])

    def reduce(self, x: Array) -> Array:
        """Each unknown is the mean of its factors, and exactly their value if they agree."""
        low, high = self.ends(x, x)
        return np.clip(self.ties @ x / np.maximum(self.ties.sum(axis=1), 1), high, low) * (not self.holds_all)

    def ends(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The unknowns' bounds, from those of the factors."""
        if self.holds_all:
            return np.array([-1.0]), np.array([1.0])
        return np.where(self.ties, lower, -np.inf).max(axis=1), np.where(self.ties, upper, np.inf).min(axis=1)

    def restrict(self, task: Task) -> Task:
        lower, upper = self.ends(task.lower, task.upper)
        return replace(
            task,
            names=[_joint_name([task.names[i] for i in np.flatnonzero(row).tolist()]) for row in self.ties],
            start=self.reduce(task.start),
            lower=lower,
            upper=upper,
            respond=lambda y: self._restricted(task.respond(self.expand(y))),
        )

    def _restricted(self, whole: Response) -> Response:
        def squared(matrix: Any) -> Any:
            return self.ties @ matrix @ self.ties.T if isinstance(matrix, np.ndarray) else matrix

        changes: dict[str, Any] = {
            "jacobian": self.ties @ whole.jacobian,
            "margin_jacobian": self.ties @ whole.margin_jacobian,
            "curvature": squared(whole.curvature),
            "noticed": squared(whole.noticed),
            "constraints": [
                Margins(own.values, self.ties @ own.slopes, squared(own.curvature)) for own in whole.constraints
            ],
        }
        return replace(whole, **changes)


def _joint_name(names: Sequence[str]) -> str:
    """gamma_M[steel, timber] for two members."""
    if len(names) < 2:
        return names[0] if names else "nothing"
    labels = [name.partition("[")[2][:-1] for name in names]
    more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
    return f"{names[0].partition('[')[0]}[{', '.join(labels[:_MOST_NAMED])}{more}]"
