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
    """The factors that matter most are placed first, which makes the bounds of a search bite early."""
    free = case.plan.free
    if (count := case.settings.max_changes) is not None:
        forced = must_change(case.plan, case.factors_today)
        places = [i for i in np.argsort(-importance, kind="stable").tolist() if free[i] not in forced]
        today = np.array([[case.factors_today[free[i]] for i in places]])
        return Menu(len(free), [Family(places, min(count - len(forced), len(places)), "none", today)] if places else [])
    return Menu(len(free), [_classes(case, entry, count, importance) for entry, count in case.classes.items()])


def _classes(case: Case, entry: str, count: int, importance: Array) -> Family:
    """The values of fixed members are classes too, which the others may join."""
    members, free = case.plan.members[entry], {name: i for i, name in enumerate(case.plan.free)}
    places = [free[name] for name in members.in_order if name in free]
    held = sorted({case.factors[name] for name in members.names if name not in free})
    if not members.is_numeric:
        places.sort(key=lambda place: -importance[place])
    anchors = np.array([own for own in held if members.entry.min <= own <= members.entry.max])
    sharing: Sharing = "neighbours" if members.is_numeric else "any"
    return Family(places, min(count - len(held), len(places)), sharing, np.outer(anchors, np.ones(len(places))))


def format_of(case: Case, factors: Mapping[str, float]) -> Format:
    """Classes are in the order of their values, or of a numeric axis."""
    classes = {}
    for entry in case.classes:
        members, found = case.plan.members[entry], list[list[str]]()
        names = members.in_order if members.is_numeric else sorted(members.names, key=factors.__getitem__)
        for before, name in zip([None, *names], names):
            found += [[]] * (before is None or not _is_same(factors[before], factors[name]))
            found[-1].append(name.partition("[")[2][:-1])
        classes[entry] = found
    changed = [name for name in case.plan.free if not _is_same(factors[name], case.factors_today.get(name, np.nan))]
    return Format(classes=classes, changed=changed)


def _is_same(a: float, b: float) -> bool:
    return abs(a - b) <= _SAME * max(abs(a), abs(b))
