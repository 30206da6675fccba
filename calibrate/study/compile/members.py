"""[factors], with `per` written out: one factor for each value of a label, an axis or "group"."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, _suggest
from ...expressions.graph import ZERO, Node, leaf
from ...expressions.labels import is_value
from ...population.model.membership import Membership, member_leaf
from ...population.model.space import label
from ..file.entries import Factor
from .cells import Cells
from .space_plan import SpacePlan

#: With this as its `per`, a factor has one member for each group.
GROUP = "group"


def member(factor: str, value: Any) -> str:
    """Return the name of one member of a factor, such as `gamma_Q[wind]`."""
    return f"{factor}[{label(value)}]"


class Members:
    """The members of one `per` factor, gathered from the groups."""

    def __init__(self, name: str, entry: Factor) -> None:
        self.name, self.entry, self.starts = name, entry, dict[str, float]()
        #: Where `start` names a constant: its keys in the study, by member.
        self.start_constants: dict[str, set[str]] = {}
        self.membership = Membership()
        self._places: dict[str, int] = {}
        #: Whether some group's formulas have a leaf for each member.
        self.is_written_out = False

    @property
    def is_large(self) -> bool:
        """Whether there are too many members for a leaf each. They then share one leaf, with a value per component."""
        return len(self.starts) > limits.MEMBERS

    @cached_property
    def names(self) -> list[str]:
        return [f"{self.name}[{value}]" for value in self.starts]

    @property
    def is_numeric(self) -> bool:
        """Whether the members belong to numbers along an axis, and not to labels."""
        return not any(isinstance(value, str) for value in self.membership.places)

    @cached_property
    def in_order(self) -> list[str]:
        """The members' names, along the axis if that is numeric."""
        places = self.membership.places
        return [self.names[places[value]] for value in sorted(places)] if self.is_numeric else self.names

    def in_group(self, group: str | None, space: SpacePlan, constants: Mapping[str, tuple[str, float]]) -> Node | None:
        """Add one group's members, and return the formula that gives each component its own member.

        Return None if the group has no such label or axis. `constants` gives each name its key in the study and its
        value.
        """
        per = space.header(str(self.entry.per))
        by_group = per == GROUP and not space.has(per)
        if by_group and group is None:
            raise InputError('per = "group" needs [groups]; name a label or an axis of [space] instead')
        if not by_group and not space.has(per):
            return None

        values = [group] if by_group else space.values(per).tolist()
        starts = self._starts(space, constants, None if by_group else per)
        for value, start in dict.fromkeys(zip(values, np.broadcast_to(starts, len(values)).tolist())):
            self._add(text := label(value), start)
            self.membership.places[value] = self._places.setdefault(text, len(self._places))
        self.membership.columns[group] = None if by_group else per
        if self.entry.start in constants:
            for value in dict.fromkeys(values):
                key = constants[str(self.entry.start)][0]
                self.start_constants.setdefault(member(self.name, value), set()).add(key)

        if self.is_large:
            return leaf(member_leaf(self.name))
        self.is_written_out = True
        members = {value: leaf(f"factor:{member(self.name, value)}") for value in dict.fromkeys(values)}
        if by_group:
            return members[group]
        return sum(
            (is_value(value)(leaf(f"column:{per}")) * member_leaf for value, member_leaf in members.items()), ZERO
        )

    def follow(self, key: str, cells: Cells, group: str | None, space: SpacePlan) -> None:
        """Make the starts that are read from these cells follow the constant `key`.

        Refuse cells that name the members, or that would give one member two starts.
        """
        per = space.header(str(self.entry.per))
        if cells.column == per:
            raise InputError(f"{per} names the members of {self.name}, and cannot be changed")
        if not isinstance(self.entry.start, str) or space.header(self.entry.start) != cells.column:
            return
        if space.has(per) and space.together(cells.column, per):
            values = space.values(per)
            inside, outside = set(values[cells.on_axis].tolist()), set(values[~cells.on_axis].tolist())
        else:
            inside = set(space.values(per).tolist()) if space.has(per) else {group}
            outside = set() if cells.on_axis.all() else inside
        for value in inside & outside:
            raise InputError(f"{member(self.name, value)} would have two starts; set that member instead")
        for value in inside:
            self.start_constants.setdefault(member(self.name, value), set()).add(key)

    def _starts(self, space: SpacePlan, constants: Mapping[str, tuple[str, float]], per: str | None) -> Any:
        """Return one start for all the members, or one for each row of the table that holds the label."""
        start = self.entry.start
        if not isinstance(start, str):
            return start
        if start in constants:
            return constants[start][1]
        if not space.has(start := space.header(start)):
            raise InputError(
                f"start: '{start}' is no column or constant. {_suggest(start, [*space.names, *constants])}"
            )
        values = space.numbers(start)
        if per is not None and space.together(start, per):
            return values
        if np.ptp(values) > 0:
            raise InputError(
                f"start: '{start}' varies within one {self.entry.per}; put it in the table that holds {self.entry.per}"
            )
        return values[0]

    def _add(self, value: str, start: float) -> None:
        """Record the start of the member with this label. Refuse a second, different start."""
        if self.starts.setdefault(value, float(start)) != start:
            raise InputError(
                f"start: {member(self.name, value)} has two start values, {self.starts[value]:g} and {start:g}; make "
                "them equal"
            )
        if len(self.starts) > limits.MAP_MEMBERS:
            raise InputError(f"per: '{self.entry.per}' has more than the limit of {limits.MAP_MEMBERS:,} values")

    def factors(self, known: list[str]) -> dict[str, Factor]:
        """Return a factor for each member, by name. A fixed member has both its bounds at its start.

        `known` are the names that `per` might have meant, for the advice in a message.
        """
        entry, factors = self.entry, {}
        if not self.starts:
            raise InputError(
                f"per: '{entry.per}' is no label or axis of [space]. {_suggest(str(entry.per), [*known, GROUP])}"
            )
        fixed_labels = {label(value) for value in entry.fixed or ()}
        for value in fixed_labels - self.starts.keys():
            raise InputError(f"fixed: '{value}' is no value of {entry.per}. {_suggest(value, self.starts)}")
        for value, start in self.starts.items():
            if value not in fixed_labels and not entry.min <= start <= entry.max:
                raise InputError(f"the start of {member(self.name, value)} ({start:g}) must lie between min and max")
            factors[member(self.name, value)] = Factor(
                start, *((start, start) if value in fixed_labels else (entry.min, entry.max))
            )
        return factors
