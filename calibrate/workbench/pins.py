"""Pinned what-ifs are [scenarios] in the study's text. Adding or removing one leaves the rest as it was written."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..study.file.source import parse_toml
from ..study.resolve.scenarios import scenario_names
from .statements import inline, key_text, without

AS_WRITTEN = "as-written"


def added(text: str, file: str, name: str, entries: Mapping[str, Any], whole: Mapping[str, Any] | None = None) -> str:
    """Return the text with a new scenario at its end. `file` is the study's name, for messages.

    The first pin also writes out the runs so far, which would otherwise no longer be made. Those are the study as it
    stands or, if it extends another, the scenarios that it inherits. `whole` is the parsed study with those.
    """
    written = parse_toml(text, file)
    inherited = {} if "scenarios" in written or whole is None else whole.get("scenarios", {})
    taken = scenario_names(written) or list(inherited)
    if not name:
        raise InputError("give the what-if a name")
    if name in (taken or [AS_WRITTEN]):
        raise InputError(f"there is already a scenario '{name}'; choose another name")
    sections: dict[str, Any] = (inherited if taken else {AS_WRITTEN: {}}) | {name: entries}
    longer = "\n\n".join([text.rstrip("\n"), *(_section(*section) for section in sections.items())]) + "\n"
    try:
        parse_toml(longer, file)
    except InputError:
        raise InputError("scenarios: to pin another, write each as a section, such as [scenarios.today]") from None
    return longer


def _section(name: str, entries: Mapping[str, Any]) -> str:
    """Return the text of one scenario: its header and its entries."""
    return "\n".join([f"[{key_text('scenarios', name)}]", *_lines((), entries, 2)])


def _lines(path: tuple[str, ...], value: Any, depth: int) -> list[str]:
    """Return a line for each entry, such as `factors.gamma_Q = { start = 1.5, min = 1 }`.

    Tables are spelled out as dotted keys to the given `depth`, and are written inline below that.
    """
    if not isinstance(value, Mapping) or not depth or (path and not value):
        return [f"{key_text(*path)} = {inline(value)}"]
    deeper = 2 if path == ("groups",) else depth - 1
    return [line for key, child in value.items() for line in _lines((*path, key), child, deeper)]


def removed(text: str, file: str, name: str) -> str:
    """Return the text without a scenario. Raise InputError if anything else in the study would change."""
    before = parse_toml(text, file)
    if before.get("baseline") == name:
        raise InputError(f"the scenario '{name}' is the baseline; first change that key in the study's text")
    if "scenarios" not in before and "extends" in before:
        raise InputError(
            f"the scenario '{name}' is in the study that this extends; write [scenarios] here to replace all"
        )
    others = {key: scenario for key, scenario in before.get("scenarios", {}).items() if key != name}
    shorter = without(text, ("scenarios", name) if others else ("scenarios",))
    shorter += "\n[scenarios]\n" * (not others and "extends" in before)  # or those of the other would come back
    with suppress(InputError):
        if {"scenarios": {}} | parse_toml(shorter, file) == before | {"scenarios": others}:
            return shorter
    raise InputError(f"the scenario '{name}' cannot be removed from here; delete it in the study's text")
