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
_MOST_NAMED = 3  # members that are listed in the name of a shared value


@dataclass(frozen=True)
class Family:
    """Factors among which there is a choice. Each takes one of `count` new values, or a given value, its anchor."""

    #: The indices of its factors among all the factors.
    places: Sequence[int]
    count: int
    #: Which factors may take the same new value: any, neighbours in `places`, or none.
    sharing: Sharing
    #: Values that are given, as (anchors, factors).
    anchors: Array

    def is_valid(self, code: Code) -> bool:
        """Return whether the code obeys the rule of sharing and uses every new value.

        Fewer values are never better, since two new values may be equal, or one may equal today's.
        """
        new_numbers = [number for number in code if number >= 0]
        runs = len(list(itertools.groupby(code)))
        pieces = {"any": self.count, "neighbours": runs, "none": len(new_numbers)}[self.sharing]
        return len(set(new_numbers)) == pieces == self.count

    def neighbours(self, code: Code) -> Iterator[Code]:
        """Yield the valid codes that are one move away.

        In a move, one factor takes another value. Where none may share, a changed and a held factor trade places.
        """
        for i, number in itertools.product(range(len(code)), range(-len(self.anchors), self.count)):
            moved = list(code)
            if self.sharing == "none" and number >= 0:
                moved[code.index(number)] = code[i]
            moved[i] = number
            if self.is_valid(neighbour := in_order(moved)) and neighbour != code:
                yield neighbour


def in_order(code: Sequence[int]) -> Code:
    """Return the code with its new values numbered as they first appear, so that one choice has only one code."""
    numbers: dict[int, int] = {}
    return tuple(number if number < 0 else numbers.setdefault(number, len(numbers)) for number in code)


@dataclass(frozen=True)
class Menu:
    """All the possible formats of `size` factors. A factor that is in no family is free."""

    size: int
    families: Sequence[Family]

    def choice(self, codes: Sequence[Code]) -> Choice:
        """Return the choice that has these codes, one for each family."""
        slots, held, first_slot = np.arange(self.size), np.zeros(self.size), self.size
        for family, code in zip(self.families, map(np.array, codes)):
            places, anchored = np.array(family.places), np.flatnonzero(code < 0)
            slots[places] = np.where(code < 0, -1, first_slot + code)
            held[places[anchored]] = family.anchors[-1 - code[anchored], anchored]
            first_slot += family.count
        return Choice(tuple(codes), np.array(in_order(slots.tolist())), held)

    def neighbours(self, choice: Choice) -> Iterator[Choice]:
        """Yield the choices that differ from this one by one move within one family."""
        for i, (family, code) in enumerate(zip(self.families, choice.codes)):
            for neighbour in dict.fromkeys(family.neighbours(code)):
                yield self.choice([*choice.codes[:i], neighbour, *choice.codes[i + 1 :]])


@dataclass(frozen=True, eq=False)
class Choice:
    """One format. It maps the unknowns y, which are searched for, to all the factors x."""

    codes: tuple[Code, ...]
    #: For each factor, the index of the unknown that it equals. A held factor has −1, and its value is in `held`.
    slots: Array
    held: Array

    @cached_property
    def ties(self) -> Array:
        """A matrix (unknowns, factors) with 1 where a factor equals an unknown.

        If all factors are held, there is one unknown that moves nothing, since a search needs one.
        """
        return (np.arange(max(self.slots.max() + 1, 1))[:, None] == self.slots).astype(float)

    @property
    def holds_all(self) -> bool:
        return bool(self.slots.max() < 0)

    def expand(self, y: Array) -> Array:
        """Return all the factors for the unknowns y."""
        return np.where(self.slots < 0, self.held, y[self.slots])

    def reduce(self, x: Array) -> Array:
        """Return the unknowns for the factors x. Each is the mean of its factors, and exact if they agree."""
        largest, smallest = self.bounds(x, x)
        return np.clip(self.ties @ x / np.maximum(self.ties.sum(axis=1), 1), smallest, largest) * (not self.holds_all)

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds of the unknowns, given those of the factors."""
        if self.holds_all:
            return np.array([-1.0]), np.array([1.0])
        return np.where(self.ties, lower, -np.inf).max(axis=1), np.where(self.ties, upper, np.inf).min(axis=1)

    def restrict(self, task: Task) -> Task:
        """Return the task in terms of this choice's unknowns."""
        lower, upper = self.bounds(task.lower, task.upper)
        return replace(
            task,
            names=[_joint_name([task.names[i] for i in np.flatnonzero(row).tolist()]) for row in self.ties],
            start=self.reduce(task.start),
            lower=lower,
            upper=upper,
            respond=lambda y: self._restricted(task.respond(self.expand(y))),
        )

    def _restricted(self, whole: Response) -> Response:
        """Return the response with its derivatives taken to the unknowns instead of the factors."""

        def projected(matrix: Any) -> Any:
            return self.ties @ matrix @ self.ties.T if isinstance(matrix, np.ndarray) else matrix

        changes: dict[str, Any] = {
            "jacobian": self.ties @ whole.jacobian,
            "margin_jacobian": self.ties @ whole.margin_jacobian,
            "curvature": projected(whole.curvature),
            "noticed": projected(whole.noticed),
            "constraints": [
                Margins(margins.values, self.ties @ margins.slopes, projected(margins.curvature))
                for margins in whole.constraints
            ],
        }
        return replace(whole, **changes)


def _joint_name(names: Sequence[str]) -> str:
    """Return the name of an unknown that these factors share, such as gamma_M[steel, timber]."""
    if len(names) < 2:
        return names[0] if names else "nothing"
    labels = [name.partition("[")[2][:-1] for name in names]
    more = f" and {len(labels) - _MOST_NAMED} more" * (len(labels) > _MOST_NAMED)
    return f"{names[0].partition('[')[0]}[{', '.join(labels[:_MOST_NAMED])}{more}]"
