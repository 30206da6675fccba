"""What each error is about: a line of the study's text, or a change of the what-if."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import CalibrateError, InputError
from . import what_if
from .statements import LINE, parts

if TYPE_CHECKING:
    from .draft import Draft

_SECTIONS = (
    "constants|space|define|variables|correlation|factors|design|limit_states|survived|groups|target|calibration|"
    "sweep|uncertainty|scenarios|report"
)


def fault_of(draft: "Draft", *, in_any_scenario: bool = False) -> str:
    """Why the study on the page is refused. Empty if it is not."""
    try:
        (draft.whole() if in_any_scenario else draft.shown()).check()
    except InputError as error:
        if in_any_scenario:
            return str(error).removeprefix(f"{draft.name}: ")
        told = (own["message"] for own in located(str(error), draft.name, ""))
        return "; ".join(re.sub(r"^(scenario [^:]+: )+", "", message) for message in told)
    except CalibrateError:
        pass
    return ""


def of_the_what_if(draft: "Draft") -> list[dict[str, Any]]:
    """An error for each change that spoils a sound study, with the control to `undo`. Empty if none does."""
    if not draft.changes or not (fault := fault_of(draft)) or fault_of(replace(draft, changes={})):
        return []
    alone = {name: fault_of(replace(draft, changes={name: typed})) for name, typed in draft.changes.items()}
    faults = {name: reason for name, reason in alone.items() if reason}
    for name in () if faults else draft.changes:  # then some are wrong only together
        others = {other: typed for other, typed in draft.changes.items() if other != name}
        faults |= {} if fault_of(replace(draft, changes=others)) else {name: fault}
    where = f" the scenario {draft.chosen()}" if draft.chosen() else " the study"
    return [
        {
            "line": None,
            "undo": name,
            "message": f"The what-if “{what_if.title(name)}: {draft.changes[name]}” does not suit{where}: {reason}",
        }
        for name, reason in (faults or dict.fromkeys(draft.changes, fault)).items()
    ]


def located(error: str, file: str, text: str) -> list[dict[str, Any]]:
    """Each error with its `line`, which is None if the text has no place for it."""
    error = error.removeprefix(f"{file}: ")
    scenario = re.match(r"scenario (.+?): |run scenario = (.+?)(?:, [^:]*)?: ", error)
    head, *listed = error.split("\n  ")
    within: tuple[str, ...] = ("scenarios", scenario[1] or scenario[2]) if scenario else ()
    keys, found = list(_keys(text)), []
    # A mistake of the study itself is met in its first scenario. One that is met later belongs to that scenario.
    first = next((key[:2] for _, key in keys if key[0] == "scenarios" and key[1:]), within)
    is_later = within != first and any(key[:2] == within for _, key in keys)
    for message in listed or [head[scenario.end() :] if scenario else head]:
        line, inside = _line_of(message, keys, within)
        syntax = re.search(r"not valid TOML.*?\(at (?:line (\d+)|end of document)", message)
        line = int(syntax[1] or text.rstrip().count("\n") + 1) if syntax else line
        found.append({"line": line, "message": f"scenario {within[-1]}: {message}" if inside or is_later else message})
    return found


def _line_of(message: str, keys: list[tuple[int, tuple[str, ...]]], within: tuple[str, ...]) -> tuple[int | None, bool]:
    """The line whose key shares most with the path in the message, and whether that is the scenario's own."""
    named = re.search(rf"(?<![\w.])(?:{_SECTIONS})(?:\.[^:\s,]+|\[\d+\]\S*(?=:)|(?=:))|^[\w.]+(?=:)", message)
    state = re.search(r"limit state '([^']+)'", message)
    path = tuple(re.sub(r"\[(\d+)\]", r".\1", named[0]).split(".")) if named else ()
    path = ("limit_states", state[1]) if state and not path[1:] else path
    best, found = (0, False), None
    for line, key in keys:
        inside = bool(within) and key[:2] == within
        own = key[2:] if inside else key
        shared = next((i for i, (a, b) in enumerate(zip(own, path)) if a != b), min(len(own), len(path)))
        rank = shared, inside and shared > 1
        if shared and rank > best and (rank[1] or not inside):
            best, found = rank, line
    return found, best[1]


def _keys(text: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The full path of each section and key. The tables of an array are numbered."""
    section, counts = tuple[str, ...](), dict[tuple[str, ...], int]()
    for number, line in enumerate(text.split("\n"), 1):
        if found := LINE.match(line):
            path = parts(found[2])
            if found[1] == "[[":
                counts[path] = counts.get(path, -1) + 1
                path += (str(counts[path]),)
            section = path if found[1] else section
            yield number, path if found[1] else section + path
