"""The checks on `max_changes` and `classes`, by which a run chooses the format of the code."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ... import limits
from ...errors import InputError
from .plan import Plan


def whole_number(name: str, value: Any, least: int) -> int:
    """Return the value of the setting `name` as an int. Refuse a fraction, or a value that is out of range."""
    if not (least <= value <= limits.MAP_MEMBERS and value == int(value)):
        raise InputError(f"{name} must be a whole number from {least} to {limits.MAP_MEMBERS:,}, and is {value:g}")
    return int(value)


def must_change(plan: Plan, today: Mapping[str, float]) -> list[str]:
    """Return the free factors that have no value today, or none within their bounds."""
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
    """Raise InputError if no format can be chosen with this `max_changes` and these `classes`.

    `starts` are the run's start factors, and `today` are today's values. Without a baseline, they are the same object.
    """
    if max_changes is not None and today is not starts and len(forced := must_change(plan, today)) > max_changes:
        raise InputError(
            f"calibration.max_changes = {max_changes}: {', '.join(forced[:8])} must change, since the baseline gives "
            f"no value within the bounds; allow {len(forced)} or more"
        )
    if max_changes is not None and classes:
        raise InputError(
            f"calibration.max_changes cannot go with {next(iter(classes))}.classes; put each in a separate scenario"
        )
    if (max_changes is not None or classes) and len(plan.free) > limits.MEMBERS:
        key = f"factors.{next(iter(classes))}.classes" if classes else "calibration.max_changes"
        advice = ". For a map's zones, make it per a column with fewer values, such as the altitude to the nearest 50 m"
        raise InputError(
            f"{key}: a format is chosen among {limits.MEMBERS} free factors and members at the most, and there are "
            f"{len(plan.free):,}{advice * bool(classes)}"
        )

    if (max_changes is not None or classes) and any(
        members.is_large for members in plan.members.values() if set(members.names) & set(plan.free)
    ):
        raise InputError(f"a format cannot be chosen for a map, whose factor has over {limits.MEMBERS} members")

    for entry, count in classes.items():
        members, key = plan.members[entry], f"factors.{entry}.classes"
        fixed_values = sorted({starts[name] for name in members.names if name not in plan.free})
        if not any(name in plan.free for name in members.names):
            raise InputError(f"{key}: all its members are fixed; free some, or remove classes")
        if fixed_values and members.is_numeric:
            raise InputError(f"{key}: the ranges of a numeric axis cannot have fixed members; remove fixed")
        can_be_joined = any(members.entry.min <= value <= members.entry.max for value in fixed_values)
        if len(fixed_values) + (not can_be_joined) > count:
            raise InputError(
                f"{key}: its fixed members already take {len(fixed_values)} value(s), which count as classes; allow "
                f"{len(fixed_values) + (not can_be_joined)} or more"
            )
