"""[factors], with `per` written out: one factor for each value of a label, an axis or "group"."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, _suggest
from ...expressions.graph import ZERO, Node, Op, leaf
from ...expressions.operations import stepwise
from ..file.entries import Factor
from .space_plan import SpacePlan

GROUP = "group"


def member(factor: str, value: Any) -> str:
    return f"{factor}[{label(value)}]"


def label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


@cache
def _has(value: Any) -> Op:
    return stepwise(f"is {value}", lambda column: np.asarray(column == value, dtype=float))


class Members:
    """The members of one `per` factor, gathered from the groups."""

    def __init__(self, name: str, entry: Factor) -> None:
        self.name, self.entry, self.starts = name, entry, dict[str, float]()

    def in_group(self, group: str | None, space: SpacePlan, constants: Mapping[str, float]) -> Node | None:
        """Each component's own member. None if the group has no such label."""
        per = str(self.entry.per)
        if per == GROUP and not space.has(per):
            if group is None:
                raise InputError('per = "group" needs [groups]; name a label or an axis of [space] instead')
            self._add(group, self._starts(space, constants, None)[0])
            return leaf(f"factor:{member(self.name, group)}")
        if not space.has(per):
            return None
        values = space.values(per)
        for value, start in zip(values.tolist(), np.broadcast_to(self._starts(space, constants, per), values.shape)):
            self._add(label(value), start)
        column = leaf(f"column:{per}")
        return sum(
            (_has(v)(column) * leaf(f"factor:{member(self.name, v)}") for v in dict.fromkeys(values.tolist())), ZERO
        )

    def _starts(self, space: SpacePlan, constants: Mapping[str, float], per: str | None) -> Any:
        """One start, or one for each row of the table that holds the label."""
        start = self.entry.start
        if not isinstance(start, str) or start in constants:
            return [constants[start] if isinstance(start, str) else start]
        if not space.has(start):
            raise InputError(
                f"start: '{start}' is no column or constant. {_suggest(start, [*space.names, *constants])}"
            )
        values = space.numbers(start)
        if (per is None or not space.together(start, per)) and np.ptp(values) > 0:
            raise InputError(
                f"start: '{start}' varies within one {self.entry.per}; put it in the table that holds {self.entry.per}"
            )
        return values if per and space.together(start, per) else values[:1]

    def _add(self, value: str, start: float) -> None:
        if self.starts.setdefault(value, float(start)) != start:
            raise InputError(
                f"start: {member(self.name, value)} has two, {self.starts[value]:g} and {start:g}; make them equal"
            )
        if len(self.starts) > limits.MEMBERS:
            raise InputError(f"per: '{self.entry.per}' has more than the limit of {limits.MEMBERS} values")

    def factors(self, known: list[str]) -> dict[str, Factor]:
        """`known` are the names that `per` might have meant."""
        entry, found = self.entry, {}
        if not self.starts:
            raise InputError(
                f"per: '{entry.per}' is no label or axis of [space]. {_suggest(str(entry.per), [*known, GROUP])}"
            )
        held = [label(value) for value in entry.fixed or ()]
        for value in set(held) - self.starts.keys():
            raise InputError(f"fixed: '{value}' is no value of {entry.per}. {_suggest(value, self.starts)}")
        for value, start in self.starts.items():
            if value not in held and not entry.min <= start <= entry.max:
                raise InputError(f"the start of {member(self.name, value)} ({start:g}) must lie between min and max")
            found[member(self.name, value)] = Factor(
                start, *((start, start) if value in held else (entry.min, entry.max))
            )
        return found
