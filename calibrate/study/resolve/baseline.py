"""Today's code: the scenario that `baseline` names, at its start factors. Without it, each scenario is its own."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ...errors import InputError, _suggest
from ...expressions.defined import function_name
from ...expressions.parser import NAME
from .layers import table_in
from .scenarios import Scenario

#: The sections that decide a scenario's designs and its β today, beside the starts of its factors.
_OF_TODAY = ("constants", "space", "define", "variables", "correlation", "design", "limit_states", "survived", "groups")
_TODAY_CALL = re.compile(r"\btoday\s*\(")


def baseline_name(raw: Mapping[str, Any]) -> str | None:
    name, scenarios = raw.get("baseline"), raw.get("scenarios", {})
    if name is not None and not (isinstance(name, str) and name in scenarios):
        advice = _suggest(str(name), scenarios) if scenarios else f"Add [scenarios.{name}], which may be empty."
        raise InputError(
            f"baseline: this names the scenario that is today's code, and there is none called '{name}'. {advice}"
        )
    return name


def values_today(names: Mapping[str, Any], today: Mapping[str, float]) -> dict[str, float]:
    """Today's value of each of these factors that has one.

    A member takes the value of a factor that has no members today, and a factor that of members which are all alike.
    """
    of_entries: dict[str, set[float]] = {}
    for name, value in today.items():
        of_entries.setdefault(name.partition("[")[0], set()).add(value)
    shared = {entry: min(values) for entry, values in of_entries.items() if len(values) == 1}
    values = {name: today.get(name, shared.get(name.partition("[")[0])) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def is_written_alike(one: Scenario, other: Scenario) -> bool:
    """Apart from their factors, the two have the same components, designs and limit states."""
    return one.settings == other.settings and all(_same(one.study.get(key), other.study.get(key)) for key in _OF_TODAY)


def _same(one: Any, other: Any) -> bool:
    """A DataFrame is only like itself."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same, one, other))
    return one is other or (
        isinstance(one, str | int | float) and isinstance(other, str | int | float) and one == other
    )


def refuse_other_meanings(scenario: Scenario, baseline: Scenario) -> None:
    """`today(…)` takes today's factors, designs and β. Any other name in it must mean the same in both scenarios."""
    layers = [[study, *table_in(study, "groups").values()] for study in (scenario.study, baseline.study)]

    def entries(name: str, holders: list[Any]) -> list[Any]:
        tables = [table_in(holder, section) for holder in holders for section in ("constants", "define", "variables")]
        return [entry for table in tables for key, entry in table.items() if name in (key, function_name(key))]

    settings = table_in(scenario.study, "calibration")
    texts = [
        settings.get("cost"),
        *settings.get("constraints", ()),
        *(t for h in layers[0] for t in table_in(h, "define").values()),
    ]
    names = [
        name for text in texts if isinstance(text, str) for inner in _within_today(text) for name in NAME.findall(inner)
    ]
    for name in names:
        mine, todays = (entries(name, holders) for holders in layers)
        if todays and not _same(mine, todays):
            raise InputError(
                f"today(…) uses {name}, which the baseline '{baseline.name}' defines otherwise; make it an entry of "
                "[design] in both, or use only designs, factors, pf and beta there"
            )
        names += [inner for text in mine if isinstance(text, str) for inner in NAME.findall(text) if inner not in names]


def _within_today(text: str) -> Iterator[str]:
    for call in _TODAY_CALL.finditer(text):
        depth, end = 1, call.end()
        while depth and end < len(text):
            depth, end = depth + (text[end] == "(") - (text[end] == ")"), end + 1
        yield text[call.end() : end]
