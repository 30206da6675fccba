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
    """For each group, the one free entry of [factors] that its components depend on, if any. None if it is no map.

    Raises where a factor has so many members that it must be one.
    """
    entries = list(dict.fromkeys(name.partition("[")[0] for name in free))
    large = [
        name
        for name, own in members.items()
        if own.is_large and (name in entries or _is_constrained(name, constraints))
    ]
    if not members.keys() & {*entries, *large}:
        return None

    used = [_used_by(group, entries) for group in groups]
    shared = next((own for own in used if len(own) > 1), None)
    joining = next((own for own in constraints if _joins(own, set(free), entries, groups)), None)
    costs = [group.formulas.policy.get(COST, ZERO) for group in groups]
    is_comparing = any(MEAN in name for cost in costs for name in cost.leaves)
    if large and is_comparing:
        raise InputError(f"calibration.cost: a map's cost cannot use mean(…), and {large[0]} is a map")
    if large and (shared or joining):
        name, per = large[0], members[large[0]].entry.per
        reason = (
            f"some components depend on both {' and '.join(shared[:2])}; hold one of them"
            if shared
            else f"the constraint '{joining and joining.label}' joins members, or is no simple equality; remove it"
        )
        raise InputError(
            f"factors.{name}: per: '{per}' has more than the limit of {limits.MEMBERS} values for members that "
            f"interact, and {reason}"
        )
    if shared or is_comparing or joining:
        return None
    return [own[0] if own else None for own in used]


def _is_constrained(name: str, constraints: Sequence[Constraint]) -> bool:
    return any(f"own:{name}" in own.leaves for own in constraints)


def _used_by(group: GroupPlan, entries: Sequence[str]) -> list[str]:
    leaves, decisive = group.definition.leaves, group.decisive()
    return [name for name in entries if name in leaves and not leaves[name].leaves.isdisjoint(decisive)]


def _joins(constraint: Constraint, free: Collection[str], entries: Sequence[str], groups: Sequence[GroupPlan]) -> bool:
    """One that holds for each component leaves the members apart, unless it names a mean or a particular member."""
    if not isinstance(constraint.margin, str):
        return not _is_on_single_members(constraint, free, entries)
    for group in groups:
        own_members = {group.definition.leaves[name]: leaf(f"own:{name}") for name in _used_by(group, entries)}
        margin = substitute([group.formulas.policy[constraint.margin]], own_members)[0]
        if any(MEAN in name or name.removeprefix("factor:") in free for name in margin.leaves):
            return True
    return False


def _is_on_single_members(constraint: Constraint, free: Collection[str], entries: Collection[str]) -> bool:
    """It is on one free member, or on each member of one factor. An equality must give the member one value."""
    if isinstance(constraint.margin, str) or any(MEAN in name for name in constraint.leaves):
        return False
    whole = [name for name in constraint.leaves if name.startswith("own:")]
    single = [name for name in constraint.leaves if name.startswith("factor:") and name[7:] in free]
    if len(moving := whole + single) != 1 or any(name[4:] not in entries for name in whole):
        return False
    return not constraint.equality or moving[0] not in derivatives([constraint.margin], moving[0])[0].leaves
