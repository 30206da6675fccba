"""[scenarios]: named variants of a study. Each is the study as if it had been edited to have some other entries."""

from collections.abc import Mapping
from typing import Any

from ... import limits
from ...errors import InputError
from ..file.library import target_tables

#: Sections that share one set of names, so that an entry of one replaces its namesake in another.
_NAMED = ("constants", "space", "define", "variables", "design", "factors")
_TABLE_KEYS = ("table", "tables", "sheet", "decimal", "encoding")


def scenario_names(raw: Mapping[str, Any]) -> list[str]:
    scenarios = raw.get("scenarios", {})
    if not isinstance(scenarios, Mapping) or not all(isinstance(own, Mapping) for own in scenarios.values()):
        raise InputError("scenarios: write each as a section of its own, such as [scenarios.today]")
    if len(scenarios) > limits.SCENARIOS:
        raise InputError(f"scenarios: more than the limit of {limits.SCENARIOS}")
    for name, own in scenarios.items():
        for key in own.keys() & {"scenarios", "format"}:
            raise InputError(f"scenarios.{name}.{key}: this belongs at the top level; move it there")
    return list(scenarios)


def edited(raw: Mapping[str, Any], scenario: str | None) -> dict[str, Any]:
    """The study as one scenario has it."""
    study = {key: value for key, value in raw.items() if key != "scenarios"}
    return study if scenario is None else laid_over(study, raw["scenarios"][scenario])


def laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Whatever has the wrong shape is passed on as it is, for the schema to name."""
    result = dict(base)
    for section in _NAMED:
        taken = {
            name for other in _NAMED if other != section and _is_table(changes.get(other)) for name in changes[other]
        }
        if section == "space" and _is_table(changes.get("space")) and changes["space"].keys() & _TABLE_KEYS[:2]:
            taken |= set(_TABLE_KEYS) - changes["space"].keys()
        if _is_table(result.get(section)):
            result[section] = {name: entry for name, entry in result[section].items() if name not in taken}
    for section, own in changes.items():
        old: Any = result.get(section)
        if section == "correlation" and isinstance(old, list) and isinstance(own, list):
            result[section] = [entry for entry in old if _pair(entry) not in map(_pair, own)] + own
        elif not (_is_table(old) and _is_table(own)):
            result[section] = own
        elif section == "groups":
            both = [name for name in own if _is_table(old.get(name)) and _is_table(own[name])]
            result[section] = {**old, **own} | {name: laid_over(old[name], own[name]) for name in both}
        else:
            result[section] = _target(old, own) if section == "target" else {**old, **own}
    return result


def _is_table(value: Any) -> Any:
    return isinstance(value, Mapping)


def _pair(entry: Any) -> Any:
    return sorted(map(str, entry["between"])) if _is_table(entry) and isinstance(entry.get("between"), list) else entry


def _target(old: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A new β keeps the period, also where a name gave that."""
    if _is_table(old.get("beta")) and _is_table(own.get("beta")):
        return {**old, **own, "beta": {**old["beta"], **own["beta"]}}
    if not own.keys() & {"beta", "pf", "name"}:
        return {**old, **own}
    named, renamed = (target_tables().get(str(target.get("name")).strip().lower(), {}) for target in (old, own))
    period = old.get("period", None if renamed else named.get("period"))
    return ({} if period is None else {"period": period}) | dict(own)
