"""Pinned what-ifs are [scenarios] in the study's text. Adding or removing one leaves the rest as it was written."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..study.file.source import parse_toml
from ..study.resolve.scenarios import scenario_names
from .statements import inline, key_text, without

AS_WRITTEN = "as-written"


def added(text: str, file: str, name: str, entries: Mapping[str, Any]) -> str:
    """The first pin also names the study as it stands, which would otherwise no longer be run."""
    taken = scenario_names(parse_toml(text, file))
    if not name:
        raise InputError("give the what-if a name")
    if name in (taken or [AS_WRITTEN]):
        raise InputError(f"there is already a scenario '{name}'; choose another name")
    sections: dict[str, Any] = ({} if taken else {AS_WRITTEN: {}}) | {name: entries}
    longer = "\n\n".join([text.rstrip("\n"), *(_section(*section) for section in sections.items())]) + "\n"
    try:
        parse_toml(longer, file)
    except InputError:
        raise InputError("scenarios: to pin another, write each as a section, such as [scenarios.today]") from None
    return longer


def _section(name: str, entries: Mapping[str, Any]) -> str:
    return "\n".join([f"[{key_text('scenarios', name)}]", *_lines((), entries, 2)])


def _lines(path: tuple[str, ...], value: Any, depth: int) -> list[str]:
    """An entry to a line, as in `factors.gamma_Q = { start = 1.5, min = 1 }`."""
    if not isinstance(value, Mapping) or not depth or (path and not value):
        return [f"{key_text(*path)} = {inline(value)}"]
    deeper = 2 if path == ("groups",) else depth - 1
    return [line for key, own in value.items() for line in _lines((*path, key), own, deeper)]


def removed(text: str, file: str, name: str) -> str:
    before = parse_toml(text, file)
    others = {key: own for key, own in before.get("scenarios", {}).items() if key != name}
    shorter = without(text, ("scenarios", name) if others else ("scenarios",))
    with suppress(InputError):
        if {"scenarios": {}} | parse_toml(shorter, file) == before | {"scenarios": others}:
            return shorter
    raise InputError(f"the scenario '{name}' cannot be removed from here; delete it in the study's text")
