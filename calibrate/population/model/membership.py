"""Which member of a factor with `per` each component has."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...probability.marginal import Array

if TYPE_CHECKING:
    from .batch import Batch


def member_leaf(factor: str) -> str:
    """Return the name of the leaf that holds each component's own member, in place of one leaf for every member."""
    return f"own:{factor}"


@dataclass(eq=False)
class Membership:
    """How the components' labels choose among the members of a factor with `per`."""

    #: By group, the column that holds the labels, or None where the label is the group's name.
    columns: dict[str | None, str | None] = field(default_factory=dict)
    #: By label, as the column has it, the member's place among all.
    places: dict[Any, int] = field(default_factory=dict)

    def of(self, batch: Batch) -> Array:
        """Return the index of each component's member, or −1 in a group that has no such label."""
        if self not in batch.members:
            members = np.full(batch.size, -1)
            for group, rows in batch.spans:
                if group.name in self.columns:
                    column = self.columns[group.name]
                    labels = [group.name] if column is None else batch.columns[column][rows].tolist()
                    members[rows] = [self.places[label] for label in labels]
            batch.members[self] = members
        return batch.members[self]


class ByMember(NamedTuple):
    """An input with a value for each member."""

    membership: Membership
    values: Array

    def of(self, batch: Batch) -> Array:
        """Return the value of each component's member."""
        return self.values[self.membership.of(batch)]
