"""From what was typed into the controls to the entries of a scenario.

A control is named by the path of its key in the study, as JSON: ["variables", "R", "cov"]. A cell that is found by
its row's number ends with the edition of the tables that it was typed into: ["set", "cov[row 3]", "9f2c41d0"].
"""

import copy
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..study.file import fields
from ..study.resolve.layers import laid_over
from ..study.resolve.scenarios import Scenario

HOLD = "hold"  # the last part of the name of the control that holds a factor or a member; it is no key of a study
_FREED = 2  # a freed factor that has no bounds may fall or rise by this multiple


def control_name(*path: str) -> str:
    """Return the name of the control that changes the key at this path."""
    return json.dumps(path, ensure_ascii=False)


def _path(name: str) -> list[str]:
    """Return the path that a control's name stands for."""
    with suppress(ValueError, TypeError):
        return [str(part) for part in json.loads(name)]
    return [name]


def address(name: str) -> str | None:
    """Return the name by which a sweep or a `set` addresses a control's input, or None if they cannot reach it."""
    path = _path(name)
    group = path[1:2] if path[:1] == ["groups"] else []
    match path[2 * len(group) :]:
        case ["set" | "sweep", key, *_] | ["constants", key] | ["factors", key, "start"]:
            return ".".join([*group, _without_prefix(key)])
        case ["variables", *keys] | ["target", *keys]:
            return ".".join([*group, *keys])
        case ["calibration", "objective"]:
            return "objective"
    return None


def _without_prefix(key: str) -> str:
    """Return an address without its section. A constant called beta keeps it, which tells it from the target."""
    return key if key == "constants.beta" else re.sub(r"^(target|constants|factors|calibration)\.", "", key)


def title(name: str) -> str:
    """Return a control's name in words, for messages."""
    match _path(name):
        case ["factors", factor, "hold", *member]:
            return f"hold {factor}" + "".join(f"[{label}]" for label in member)
        case [_, *keys]:
            return address(name) or " ".join(keys)
    return name


def by_row(changes: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield the address and the edition of each changed cell that is found by its row's number."""
    for name in changes:
        with suppress(ValueError, TypeError):
            section, cell, edition = json.loads(name)
            if section in ("set", "sweep"):
                yield cell, edition


def entries(raw: Mapping[str, Any], scenario: str | None, changes: Mapping[str, str]) -> dict[str, Any]:
    """Return a scenario's entries with the changes laid over them. `changes` has the typed text by control."""
    base, changed = Scenario(raw, scenario), dict[str, Any]()
    for name, typed in changes.items():
        try:
            _change(base.study, changed, _effective_path(base, name), typed)
        except (LookupError, TypeError, AttributeError, ValueError):
            raise InputError(f"this scenario has no {title(name)} to change; undo that change") from None
    for name, factor in changed.get("factors", {}).items():
        changed["factors"][name] = _factor_as_written(factor)
    merged = laid_over({**base.written, **({"set": base.settings} if base.settings else {})}, changed)

    # A format is chosen by a count of changes or by counts of classes. Typing one kind removes the other kind.
    counts = {key: key == "max_changes" for name in changes if is_count(key := str(address(name)))}
    if set(counts.values()) == {False}:
        return without_settings(merged, lambda key: key == "max_changes")
    return _without_classes(base, merged) if set(counts.values()) == {True} else merged


def is_count(key: str) -> bool:
    """Return whether an address is one of the counts that ask for the best format."""
    return key == "max_changes" or key.endswith(".classes")


def _effective_path(base: Scenario, name: str) -> list[str]:
    """Return the path at which a control's change takes effect.

    That is its own path, unless the scenario sweeps or sets the same input, which would hide the change. This can
    happen after the user has selected another scenario.
    """
    for section, settings in (("sweep", base.study.get("sweep", {})), ("set", base.settings)):
        for key in settings:
            if _without_prefix(key) == address(name):
                return [section, key]
    return json.loads(name)


def without_settings(scenario: Mapping[str, Any], is_dropped: Callable[[str], bool]) -> dict[str, Any]:
    """Return a scenario's entries, less the keys of its sweep, `set` and [calibration] for which `is_dropped`."""
    sections = {
        section: {key: value for key, value in scenario[section].items() if not is_dropped(_without_prefix(key))}
        for section in ("sweep", "set", "calibration")
        if section in scenario
    }
    return {key: value for key, value in {**scenario, **sections}.items() if value or key not in sections}


def _without_classes(base: Scenario, scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Return a scenario's entries, changed so that no factor has `classes`."""
    factors = {
        name: {key: value for key, value in factor.items() if key != "classes"}
        for name, factor in laid_over(base.study, scenario).get("factors", {}).items()
        if isinstance(factor, Mapping) and "classes" in factor
    }
    other_entries = without_settings(scenario, lambda key: key.endswith(".classes"))
    return laid_over(other_entries, {"factors": factors} if factors else {})


def _typed_value(typed: str) -> Any:
    """Return typed text as a number if it is one.

    Otherwise it stays text: a formula, a choice, or a mistake for the study's own checks to name.
    """
    try:
        return fields.number_or_formula(typed.strip())
    except ValueError:
        return typed


def _change(study: Mapping[str, Any], changed: dict[str, Any], path: Sequence[str], typed: str) -> None:
    """Enter one typed value at its path into `changed`, which collects the scenario's new entries."""
    section, name, *rest = path
    section_changes = changed.setdefault(section, {})
    if section == "groups":
        _change(study[section][name], section_changes.setdefault(name, {}), rest, typed)
    elif section == "variables":  # a scenario replaces a variable whole
        section_changes.setdefault(name, dict(study[section][name]))[rest[0]] = _typed_value(typed)
    elif section == "factors":
        written = copy.deepcopy(study[section][name])
        held = {"start": written, HOLD: True}
        _change_factor(section_changes.setdefault(name, written if isinstance(written, dict) else held), rest, typed)
    elif section == "sweep":
        section_changes[name] = [_typed_value(typed)]
        if name in (pool := section_changes.get("pool", study.get(section, {}).get("pool", ()))):
            section_changes["pool"] = [key for key in pool if key != name]
    elif rest and section == "target":  # the target of one limit state
        section_changes.setdefault(name, {})[rest[0]] = _typed_value(typed)
    else:
        section_changes[name] = _typed_value(typed)


def _change_factor(factor: dict[str, Any], path: Sequence[str], typed: str) -> None:
    """Change one key of a factor, or hold or free the factor or one of its members."""
    key, *member = path
    if key != HOLD:
        factor[key] = _typed_value(typed)
    elif not member:
        factor[HOLD] = typed == "yes"
    else:
        others = [label for label in factor.get("fixed", ()) if _typed_value(str(label)) != _typed_value(member[0])]
        factor["fixed"] = others + member * (typed == "yes")


def _factor_as_written(factor: dict[str, Any]) -> Any:
    """Return a changed factor as a study file writes it: a number if it is held, and with bounds if it was freed."""
    hold, start = factor.pop(HOLD, None), factor["start"]
    if hold is False and isinstance(start, int | float):
        if "min" in factor and factor["min"] == factor.get("max"):
            del factor["min"], factor["max"]
        low, high = sorted([start / _FREED, start * _FREED]) if start else (-1, 1)
        return factor if factor.keys() >= {"min", "max"} else {"start": start, "min": low, "max": high} | factor
    return start if hold else factor
