"""Whether a study is a *map*: its free factors are members that do not interact, each a calibration of its own."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from ... import limits
from ...errors import InputError
from ...expressions.graph import ZERO, derivatives, leaf, substitute
from ...population.model.policy import COST, MEAN
from .constraints import Constraint
from .group_plan import GroupPlan
from .members import Members


def unknowns_of(
    groups: Sequence[GroupPlan],
    members: Mapping[str, Members],
    free: Collection[str],
    constraints: Sequence[Constraint],
) -> list[str | None] | None:
    """Return, for each group of a map, the one free entry of [factors] that its components depend on, if any.

    Return None if the study is no map. Raise InputError if a factor has so many members that the study must be a map,
    and yet its members interact. `free` are the names of the free factors and members.
    """
    entries = list(dict.fromkeys(name.partition("[")[0] for name in free))
    large_factors = [
        name
        for name, factor in members.items()
        if factor.is_large and (name in entries or _is_constrained(name, constraints))
    ]
    if not members.keys() & {*entries, *large_factors}:
        return None

    entries_by_group = [_entries_used_by(group, entries) for group in groups]
    interacting = next((group_entries for group_entries in entries_by_group if len(group_entries) > 1), None)
    coupling = next(
        (constraint for constraint in constraints if _joins_members(constraint, set(free), entries, groups)), None
    )
    costs = [group.formulas.policy.get(COST, ZERO) for group in groups]
    cost_uses_mean = any(MEAN in name for cost in costs for name in cost.leaves)
    if large_factors and cost_uses_mean:
        raise InputError(f"calibration.cost: a map's cost cannot use mean(…), and {large_factors[0]} is a map")
    if large_factors and (interacting or coupling):
        name, per = large_factors[0], members[large_factors[0]].entry.per
        reason = (
            f"some components depend on both {' and '.join(interacting[:2])}; hold one of them"
            if interacting
            else f"the constraint '{coupling and coupling.label}' joins members, or is no simple equality; remove it"
        )
        raise InputError(
            f"factors.{name}: per: '{per}' has more than the limit of {limits.MEMBERS} values for members that "
            f"interact, and {reason}"
        )
    if interacting or cost_uses_mean or coupling:
        return None
    return [group_entries[0] if group_entries else None for group_entries in entries_by_group]


def _is_constrained(name: str, constraints: Sequence[Constraint]) -> bool:
    """Return whether some constraint is on all the members of this large factor."""
    return any(f"own:{name}" in constraint.leaves for constraint in constraints)


def _entries_used_by(group: GroupPlan, entries: Sequence[str]) -> list[str]:
    """Return those of these entries of [factors] that bear on the group's β, target, cost or designs."""
    leaves, decisive = group.definition.leaves, group.decisive()
    return [name for name in entries if name in leaves and not leaves[name].leaves.isdisjoint(decisive)]


def _joins_members(
    constraint: Constraint, free: Collection[str], entries: Sequence[str], groups: Sequence[GroupPlan]
) -> bool:
    """Return whether a constraint ties free members to each other, so that they cannot be calibrated apart.

    A constraint on each component leaves them apart, unless it names a mean or a particular member.
    """
    if not isinstance(constraint.margin, str):
        return not _is_on_single_members(constraint, free, entries)
    for group in groups:
        own_members = {group.definition.leaves[name]: leaf(f"own:{name}") for name in _entries_used_by(group, entries)}
        margin = substitute([group.formulas.policy[constraint.margin]], own_members)[0]
        if any(MEAN in name or name.removeprefix("factor:") in free for name in margin.leaves):
            return True
    return False


def _is_on_single_members(constraint: Constraint, free: Collection[str], entries: Collection[str]) -> bool:
    """Return whether a constraint is on one free member, or on each member of one factor.

    An equality must also be linear in that member, so that it gives one value.
    """
    if isinstance(constraint.margin, str) or any(MEAN in name for name in constraint.leaves):
        return False
    factor_leaves = [name for name in constraint.leaves if name.startswith("own:")]
    member_leaves = [name for name in constraint.leaves if name.startswith("factor:") and name[7:] in free]
    if len(free_leaves := factor_leaves + member_leaves) != 1 or any(name[4:] not in entries for name in factor_leaves):
        return False
    return not constraint.equality or free_leaves[0] not in derivatives([constraint.margin], free_leaves[0])[0].leaves
