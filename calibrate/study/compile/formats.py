"""`max_changes` and `classes`: what a run may ask of its format."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ... import limits
from ...errors import InputError
from .plan import Plan


def whole_number(name: str, value: Any, least: int) -> int:
    if not (least <= value <= limits.MAP_MEMBERS and value == int(value)):
        raise InputError(f"{name} must be a whole number from {least} to {limits.MAP_MEMBERS:,}, and is {value:g}")
    return int(value)


def must_change(plan: Plan, today: Mapping[str, float]) -> list[str]:
    """The free factors that have no value today, or none within their bounds."""
    return [
        name for name in plan.free if not plan.factors[name].min <= today.get(name, math.nan) <= plan.factors[name].max
    ]


def check_format(
    plan: Plan,
    max_changes: int | None,
    classes: Mapping[str, int],
    starts: Mapping[str, float],
    today: Mapping[str, float],
) -> None:
    if max_changes is not None and today is not starts and len(forced := must_change(plan, today)) > max_changes:
        raise InputError(
            f"calibration.max_changes = {max_changes}: {', '.join(forced[:8])} must change, since the baseline gives "
            f"no value within the bounds; allow {len(forced)} or more"
        )
    if max_changes is not None and classes:
        raise InputError(
            f"calibration.max_changes cannot go with {next(iter(classes))}.classes; ask each in a scenario of its own"
        )
    if (max_changes is not None or classes) and len(plan.free) > limits.MEMBERS:
        key = f"factors.{next(iter(classes))}.classes" if classes else "calibration.max_changes"
        advice = ". For a map's zones, make it per a column with fewer values, such as the altitude to the nearest 50 m"
        raise InputError(
            f"{key}: a format is chosen among {limits.MEMBERS} free factors and members at the most, and there are "
            f"{len(plan.free):,}{advice * bool(classes)}"
        )

    if (max_changes is not None or classes) and any(
        own.is_large for own in plan.members.values() if set(own.names) & set(plan.free)
    ):
        raise InputError(f"a format cannot be chosen for a map, whose factor has over {limits.MEMBERS} members")

    for entry, count in classes.items():
        members, key = plan.members[entry], f"factors.{entry}.classes"
        held = sorted({starts[name] for name in members.names if name not in plan.free})
        if not any(name in plan.free for name in members.names):
            raise InputError(f"{key}: all its members are fixed; free some, or remove classes")
        if held and members.is_numeric:
            raise InputError(f"{key}: the ranges of a numeric axis cannot have fixed members; remove fixed")
        can_be_joined = any(members.entry.min <= own <= members.entry.max for own in held)
        if len(held) + (not can_be_joined) > count:
            raise InputError(
                f"{key}: its fixed members already take {len(held)} value(s), which count as classes; allow "
                f"{len(held) + (not can_be_joined)} or more"
            )
