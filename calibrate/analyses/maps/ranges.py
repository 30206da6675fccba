"""The values that a map's members may take: their min and max, and the constraints that name no component."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, SolveError
from ...expressions.graph import Node, derivatives
from ...expressions.program import Program
from ...population.model.policy import TODAY
from ...probability.marginal import Array
from ...study.compile.constraints import Constraint
from ..calibration.constraints import value_today
from ..common.structures import Structures


class _OnMembers(NamedTuple):
    """A constraint's margin as a function of one member, or of each member of one factor."""

    label: str
    #: The places of those members among the free members, or −1.
    owners: Array
    program: Program
    others: list[Any]

    def at(self, x: Array) -> list[Array]:
        """Return the margin and its slope for each owner, at the members' values x."""
        return [np.broadcast_to(part, self.owners.size) for part in self.program(x[self.owners], *self.others)]


class Ranges:
    """The `lower` and `upper` bound of each member, and the constraints that are no bounds.

    A constraint that is linear in its member narrows the bounds. The search follows the other constraints step by step.
    """

    def __init__(self, structures: Structures, free_places: dict[str, Array]) -> None:
        self._structures, self._free_places, factors = structures, free_places, structures.case.plan.factors
        self.lower, self.upper = np.transpose([(factors[name].min, factors[name].max) for name in structures.free])
        #: By side and member, the constraint that gives the bound, and its slope.
        self.bounded_by: dict[tuple[str, int], tuple[str, float]] = {}
        self._curved: list[_OnMembers] = []
        for constraint in structures.case.plan.constraints:
            if isinstance(constraint.margin, Node):
                self._add(constraint, constraint.margin)

    def _add(self, constraint: Constraint, margin: Node) -> None:
        """Narrow the bounds by a linear constraint, or keep a nonlinear one for the search."""
        free = self._structures.free
        member_leaf = next(
            name for name in margin.leaves if name.startswith("own:") or name.removeprefix("factor:") in free
        )
        owners = (
            self._free_places[member_leaf[4:]]
            if member_leaf.startswith("own:")
            else np.array([free.index(member_leaf[7:])])
        )
        others, (slope,) = sorted(margin.leaves - {member_leaf}), derivatives([margin], member_leaf)
        program = Program([member_leaf, *others], [margin, slope])
        on_members = _OnMembers(constraint.label, owners, program, [np.float64(self._value(name)) for name in others])
        is_curved = member_leaf in slope.leaves
        values, slopes = (part[owners >= 0] for part in on_members.at(self._structures.start * is_curved))
        if not np.isfinite(values + slopes).all() or not (is_curved or slopes.all()):
            raise InputError(
                f"calibration.constraints: '{constraint.label}' does not give a single bound; check whether a "
                "constant in it is pooled"
            )
        if is_curved:
            self._curved.append(on_members)
            return

        owners, root = owners[owners >= 0], -values / slopes
        for side, bounds, direction in (("lower", self.lower, 1), ("upper", self.upper, -1)):
            is_tighter = (constraint.equality | (direction * slopes > 0)) & (direction * (root - bounds[owners]) > 0)
            bounds[owners[is_tighter]] = root[is_tighter]
            for member, steepness in zip(owners[is_tighter].tolist(), slopes[is_tighter].tolist()):
                self.bounded_by[side, member] = constraint.label, steepness
        if np.any(is_empty := self.lower > self.upper):
            raise SolveError(f"the constraint '{constraint.label}' leaves no value for {free[int(is_empty.argmax())]}")

    def _value(self, leaf: str) -> Any:
        """Return the value of a leaf that does not move: a constant, a factor, or each member of a factor."""
        case, (kind, _, name) = self._structures.case, leaf.removeprefix(TODAY).partition(":")
        if kind == "constant":
            return np.nan if name in case.pooled_keys else case.constants[name]
        members = case.plan.members[name].names if kind == "own" else [name]
        values = [
            value_today(case, f"factor:{member}") if leaf.startswith(TODAY) else case.factors[member]
            for member in members
        ]
        return np.array(values) if kind == "own" else values[0]

    def curved_limits(self, x: Array, owners: Array) -> Iterator[tuple[str, Array, Array]]:
        """Yield each nonlinear constraint's label, margin to spare and slope, for components with these `owners`."""
        for constraint in self._curved:
            spare, slopes = np.ones(x.size + 1), np.zeros(x.size + 1)
            spare[constraint.owners], slopes[constraint.owners] = constraint.at(x)
            yield constraint.label, spare[None, owners], slopes[None, owners]
