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
_SECTIONS_OF_TODAY = (
    "constants",
    "space",
    "define",
    "variables",
    "correlation",
    "design",
    "limit_states",
    "survived",
    "groups",
)
_TODAY_CALL = re.compile(r"\btoday\s*\(")


def baseline_name(raw: Mapping[str, Any]) -> str | None:
    """Return the name of the scenario that is today's code, or None. Refuse a name that is no scenario."""
    name, scenarios = raw.get("baseline"), raw.get("scenarios", {})
    if name is not None and not (isinstance(name, str) and name in scenarios):
        advice = _suggest(str(name), scenarios) if scenarios else f"Add [scenarios.{name}], which may be empty."
        raise InputError(
            f"baseline: this names the scenario that is today's code, and there is none called '{name}'. {advice}"
        )
    return name


def values_today(names: Mapping[str, Any], today: Mapping[str, float]) -> dict[str, float]:
    """Return today's value of each factor in `names` that has one.

    A member takes the value of a factor that has no members today. A factor takes that of members which are all alike.
    """
    values_by_entry: dict[str, set[float]] = {}
    for name, value in today.items():
        values_by_entry.setdefault(name.partition("[")[0], set()).add(value)
    shared = {entry: min(values) for entry, values in values_by_entry.items() if len(values) == 1}
    values = {name: today.get(name, shared.get(name.partition("[")[0])) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def is_written_alike(first: Scenario, second: Scenario) -> bool:
    """Return whether two scenarios have the same components, designs and limit states. Their factors may differ."""
    return first.settings == second.settings and all(
        _same(first.study.get(key), second.study.get(key)) for key in _SECTIONS_OF_TODAY
    )


def _same(first: Any, second: Any) -> bool:
    """Return whether two parts of a study are equal. A DataFrame or a function is equal only to itself."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    return first is second or (
        isinstance(first, str | int | float) and isinstance(second, str | int | float) and first == second
    )


def refuse_other_meanings(scenario: Scenario, baseline: Scenario) -> None:
    """Refuse a name inside `today(…)` that means one thing in the scenario and another in the baseline.

    `today(…)` takes today's factors, designs and β, so those may differ.
    """
    layers = [[study, *table_in(study, "groups").values()] for study in (scenario.study, baseline.study)]

    def entries(name: str, holders: list[Any]) -> list[Any]:
        tables = [table_in(holder, section) for holder in holders for section in ("constants", "define", "variables")]
        return [entry for table in tables for key, entry in table.items() if name in (key, function_name(key))]

    settings = table_in(scenario.study, "calibration")
    texts = [
        settings.get("cost"),
        *settings.get("constraints", ()),
        *(text for holder in layers[0] for text in table_in(holder, "define").values()),
    ]
    names = [
        name
        for text in texts
        if isinstance(text, str)
        for argument in _within_today(text)
        for name in NAME.findall(argument)
    ]
    for name in names:
        in_scenario, in_baseline = (entries(name, holders) for holders in layers)
        if in_baseline and not _same(in_scenario, in_baseline):
            raise InputError(
                f"today(…) uses {name}, which the baseline '{baseline.name}' defines differently; make it an entry of "
                "[design] in both, or use only designs, factors, pf and beta there"
            )
        names += [
            used_name
            for text in in_scenario
            if isinstance(text, str)
            for used_name in NAME.findall(text)
            if used_name not in names
        ]


def _within_today(text: str) -> Iterator[str]:
    """Yield the argument of each call of `today` in a formula's text, with its closing bracket."""
    for call in _TODAY_CALL.finditer(text):
        depth, end = 1, call.end()
        while depth and end < len(text):
            depth, end = depth + (text[end] == "(") - (text[end] == ")"), end + 1
        yield text[call.end() : end]
