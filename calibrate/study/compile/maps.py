"""Whether a study is a *map*: its free factors are members that do not interact, each a calibration of its own."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from ... import limits
from ...errors import InputError
from ...expressions.graph import ZERO, derivatives
from ...population.model.policy import COST, MEAN, TODAY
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
    joining = next((own for own in constraints if not _is_a_bound(own, set(free), entries)), None)
    costs = [group.formulas.policy.get(COST, ZERO) for group in groups]
    is_comparing = any(leaf.startswith((MEAN, TODAY)) for cost in costs for leaf in cost.leaves)
    if large and is_comparing:
        raise InputError(f"calibration.cost: a map's cost cannot use mean(…) or today(…), and {large[0]} is a map")
    if large and (shared or joining):
        name, per = large[0], members[large[0]].entry.per
        reason = (
            f"some components depend on both {' and '.join(shared[:2])}; hold one of them"
            if shared
            else f"the constraint '{joining and joining.label}' is no plain bound on single members; remove it"
        )
        raise InputError(
            f"factors.{name}: per: '{per}' has more than the limit of {limits.MEMBERS} values for members that "
            f"interact, and {reason}"
        )
    if shared or is_comparing or (constraints and not large):
        return None
    return [own[0] if own else None for own in used]


def _is_constrained(name: str, constraints: Sequence[Constraint]) -> bool:
    return any(f"own:{name}" in own.leaves for own in constraints)


def _used_by(group: GroupPlan, entries: Sequence[str]) -> list[str]:
    leaves, decisive = group.definition.leaves, group.decisive()
    return [name for name in entries if name in leaves and not leaves[name].leaves.isdisjoint(decisive)]


def _is_a_bound(constraint: Constraint, free: Collection[str], entries: Collection[str]) -> bool:
    """It is linear in one free member, or in each member of one factor."""
    if isinstance(constraint.margin, str) or any(MEAN in leaf for leaf in constraint.leaves):
        return False
    whole = [leaf for leaf in constraint.leaves if leaf.startswith("own:")]
    single = [leaf for leaf in constraint.leaves if leaf.startswith("factor:") and leaf[7:] in free]
    if len(moving := whole + single) != 1 or any(leaf[4:] not in entries for leaf in whole):
        return False
    return moving[0] not in derivatives([constraint.margin], moving[0])[0].leaves
