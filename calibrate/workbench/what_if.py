"""From what was typed into the controls to the entries of a scenario.

A control is named by the path of its key in the study, as JSON: ["variables", "R", "cov"]. A cell that is found by
its row's number ends with the edition of the tables that it was typed into: ["set", "cov[row 3]", "9f2c41d0"].
"""

import copy
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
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


def by_row(changes: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The cells among them that are found by number, each with its edition."""
    for name in changes:
        with suppress(ValueError, TypeError):
            section, cell, edition = json.loads(name)
            if section in ("set", "sweep"):
                yield cell, edition


def entries(raw: Mapping[str, Any], scenario: str | None, changes: Mapping[str, str]) -> dict[str, Any]:
    """One scenario's entries with the changes laid over them."""
    study, changed = Scenario(raw, scenario).study, dict[str, Any]()
    for name, typed in changes.items():
        try:
            _change(study, changed, json.loads(name), typed)
        except (LookupError, TypeError, AttributeError, ValueError):
            raise InputError(f"the what-if changes {name}, which the study does not have; undo that change") from None
    for name, factor in changed.get("factors", {}).items():
        changed["factors"][name] = _settled(factor)
    base = Scenario(raw, scenario)
    return laid_over({**base.written, **({"set": base.settings} if base.settings else {})}, changed)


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
