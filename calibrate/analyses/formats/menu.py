"""The formats that a run may choose among, and how one is described."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...optimise.choices import Family, Menu, Sharing
from ...probability.marginal import Array
from ...results.records import Format
from ...study.compile.cases import Case
from ...study.compile.formats import must_change

_SAME = 1e-5  # relative: the optimiser leaves a factor that it has no reason to move within this


def menu_of(case: Case, importance: Array) -> Menu:
    """Return the formats that a case allows, by its `max_changes` or its `classes`.

    `importance` has a value for each free factor. The most important factors are placed first, so that the search can
    rule out poor choices early.
    """
    free = case.plan.free
    if (count := case.settings.max_changes) is not None:
        forced_changes = must_change(case.plan, case.factors_today)
        places = [i for i in np.argsort(-importance, kind="stable").tolist() if free[i] not in forced_changes]
        today = np.array([[case.factors_today[free[i]] for i in places]])
        return Menu(
            len(free), [Family(places, min(count - len(forced_changes), len(places)), "none", today)] if places else []
        )
    return Menu(len(free), [_classes(case, entry, count, importance) for entry, count in case.classes.items()])


def _classes(case: Case, entry: str, count: int, importance: Array) -> Family:
    """Return the ways to put the members of one factor into `count` classes.

    The values of fixed members are classes too, which the other members may join.
    """
    members, free = case.plan.members[entry], {name: i for i, name in enumerate(case.plan.free)}
    places = [free[name] for name in members.in_order if name in free]
    fixed_values = sorted({case.factors[name] for name in members.names if name not in free})
    if not members.is_numeric:
        places.sort(key=lambda place: -importance[place])
    anchors = np.array(
        [fixed_value for fixed_value in fixed_values if members.entry.min <= fixed_value <= members.entry.max]
    )
    sharing: Sharing = "neighbours" if members.is_numeric else "any"
    return Family(places, min(count - len(fixed_values), len(places)), sharing, np.outer(anchors, np.ones(len(places))))


def format_of(case: Case, factors: Mapping[str, float]) -> Format:
    """Return the format that a set of factors has: its classes, and the factors that differ from today's.

    Classes are in the order of their values, or of a numeric axis.
    """
    classes = {}
    for entry in case.classes:
        members, member_classes = case.plan.members[entry], list[list[str]]()
        names = members.in_order if members.is_numeric else sorted(members.names, key=factors.__getitem__)
        for previous, name in zip([None, *names], names):
            member_classes += [[]] * (previous is None or not _is_same(factors[previous], factors[name]))
            member_classes[-1].append(name.partition("[")[2][:-1])
        classes[entry] = member_classes
    changed = [name for name in case.plan.free if not _is_same(factors[name], case.factors_today.get(name, np.nan))]
    return Format(classes=classes, changed=changed)


def _is_same(a: float, b: float) -> bool:
    return abs(a - b) <= _SAME * max(abs(a), abs(b))
