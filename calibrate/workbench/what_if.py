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

HOLD = "hold"  # no key of a factor: the control that holds it, or one of its members, at its start
_FREED = 2  # a freed factor that has no bounds may fall or rise by this multiple


def control_name(*path: str) -> str:
    return json.dumps(path, ensure_ascii=False)


def _path(name: str) -> list[str]:
    with suppress(ValueError, TypeError):
        return [str(part) for part in json.loads(name)]
    return [name]


def address(name: str) -> str | None:
    """The input that a control changes, by its name in a sweep or a `set`. None if those cannot reach it."""
    path = _path(name)
    group = path[1:2] if path[:1] == ["groups"] else []
    match path[2 * len(group) :]:
        case ["set" | "sweep", key, *_] | ["constants", key] | ["factors", key, "start"]:
            return ".".join([*group, _bare(key)])
        case ["variables", *keys] | ["target", *keys]:
            return ".".join([*group, *keys])
        case ["calibration", "objective"]:
            return "objective"
    return None


def _bare(key: str) -> str:
    """A constant that is called beta keeps its prefix, which tells it from the target."""
    return key if key == "constants.beta" else re.sub(r"^(target|constants|factors|calibration)\.", "", key)


def title(name: str) -> str:
    """A change in words, for where its control is not at hand."""
    match _path(name):
        case ["factors", factor, "hold", *member]:
            return f"hold {factor}" + "".join(f"[{label}]" for label in member)
        case [_, *keys]:
            return address(name) or " ".join(keys)
    return name


def by_row(changes: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The cells among them that are found by number, each with its edition."""
    for name in changes:
        with suppress(ValueError, TypeError):
            section, cell, edition = json.loads(name)
            if section in ("set", "sweep"):
                yield cell, edition


def entries(raw: Mapping[str, Any], scenario: str | None, changes: Mapping[str, str]) -> dict[str, Any]:
    """One scenario's entries with the changes laid over them."""
    base, changed = Scenario(raw, scenario), dict[str, Any]()
    for name, typed in changes.items():
        try:
            _change(base.study, changed, _where_it_wins(base, name), typed)
        except (LookupError, TypeError, AttributeError, ValueError):
            raise InputError(f"this scenario has no {title(name)} to change; undo that change") from None
    for name, factor in changed.get("factors", {}).items():
        changed["factors"][name] = _settled(factor)
    merged = laid_over({**base.written, **({"set": base.settings} if base.settings else {})}, changed)

    # A format is chosen by a count of changes or of classes, so the one that is typed ends the scenario's other.
    counts = {key: key == "max_changes" for name in changes if is_count(key := str(address(name)))}
    if set(counts.values()) == {False}:
        return without_settings(merged, lambda key: key == "max_changes")
    return _without_classes(base, merged) if set(counts.values()) == {True} else merged


def is_count(key: str) -> bool:
    return key == "max_changes" or key.endswith(".classes")


def _where_it_wins(base: Scenario, name: str) -> list[str]:
    """A sweep or a `set` would hide a change to the entry itself, as may happen after a change of scenario."""
    for section, settings in (("sweep", base.study.get("sweep", {})), ("set", base.settings)):
        for key in settings:
            if _bare(key) == address(name):
                return [section, key]
    return json.loads(name)


def without_settings(scenario: Mapping[str, Any], is_dropped: Callable[[str], bool]) -> dict[str, Any]:
    """A scenario's entries, less these keys of its sweep, its `set` and its [calibration]."""
    sections = {
        section: {key: value for key, value in scenario[section].items() if not is_dropped(_bare(key))}
        for section in ("sweep", "set", "calibration")
        if section in scenario
    }
    return {key: value for key, value in {**scenario, **sections}.items() if value or key not in sections}


def _without_classes(base: Scenario, scenario: Mapping[str, Any]) -> dict[str, Any]:
    factors = {
        name: {key: value for key, value in factor.items() if key != "classes"}
        for name, factor in laid_over(base.study, scenario).get("factors", {}).items()
        if isinstance(factor, Mapping) and "classes" in factor
    }
    kept = without_settings(scenario, lambda key: key.endswith(".classes"))
    return laid_over(kept, {"factors": factors} if factors else {})


def _read(typed: str) -> Any:
    """What is no number stays text: a formula, a choice, or a mistake for the study's own checks to name."""
    try:
        return fields.number_or_formula(typed.strip())
    except ValueError:
        return typed


def _change(study: Mapping[str, Any], changed: dict[str, Any], path: Sequence[str], typed: str) -> None:
    section, name, *rest = path
    own = changed.setdefault(section, {})
    if section == "groups":
        _change(study[section][name], own.setdefault(name, {}), rest, typed)
    elif section == "variables":  # a scenario replaces a variable whole
        own.setdefault(name, dict(study[section][name]))[rest[0]] = _read(typed)
    elif section == "factors":
        written = copy.deepcopy(study[section][name])
        held = {"start": written, HOLD: True}
        _change_factor(own.setdefault(name, written if isinstance(written, dict) else held), rest, typed)
    elif section == "sweep":
        own[name] = [_read(typed)]
        if name in (pool := own.get("pool", study.get(section, {}).get("pool", ()))):
            own["pool"] = [key for key in pool if key != name]
    elif rest and section == "target":  # the target of one limit state
        own.setdefault(name, {})[rest[0]] = _read(typed)
    else:
        own[name] = _read(typed)


def _change_factor(factor: dict[str, Any], path: Sequence[str], typed: str) -> None:
    key, *member = path
    if key != HOLD:
        factor[key] = _read(typed)
    elif not member:
        factor[HOLD] = typed == "yes"
    else:
        others = [own for own in factor.get("fixed", ()) if _read(str(own)) != _read(member[0])]
        factor["fixed"] = others + member * (typed == "yes")


def _settled(factor: dict[str, Any]) -> Any:
    """As the study file writes it."""
    hold, start = factor.pop(HOLD, None), factor["start"]
    if hold is False and isinstance(start, int | float):
        if "min" in factor and factor["min"] == factor.get("max"):
            del factor["min"], factor["max"]
        low, high = sorted([start / _FREED, start * _FREED]) if start else (-1, 1)
        return factor if factor.keys() >= {"min", "max"} else {"start": start, "min": low, "max": high} | factor
    return start if hold else factor
