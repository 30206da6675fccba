"""Finds what an error is about: a line of the study's text, or a change of the what-if."""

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
    """Return the reason why the scenario on the page, or any scenario, is refused. It is "" if none is."""
    try:
        (draft.whole() if in_any_scenario else draft.shown()).check()
    except InputError as error:
        if in_any_scenario:
            return str(error).removeprefix(f"{draft.name}: ")
        messages = (mistake["message"] for mistake in located(str(error), draft.name, ""))
        return "; ".join(re.sub(r"^(scenario [^:]+: )+", "", message) for message in messages)
    except CalibrateError:
        pass
    return ""


def of_the_what_if(draft: "Draft") -> list[dict[str, Any]]:
    """Return an error for each change of the what-if that spoils a sound study, with the control to `undo`."""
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
    """Split an error into its messages, and return each with its `line` in the text, or None if it has none."""
    error = error.removeprefix(f"{file}: ")
    scenario = re.match(r"scenario (.+?): |run scenario = (.+?)(?:, [^:]*)?: ", error)
    head, *listed = error.split("\n  ")
    scenario_path: tuple[str, ...] = ("scenarios", scenario[1] or scenario[2]) if scenario else ()
    keys, mistakes = list(_key_lines(text)), []
    # A mistake of the study itself is met in its first scenario. One that is met later belongs to that scenario.
    first_scenario = next((key[:2] for _, key in keys if key[0] == "scenarios" and key[1:]), scenario_path)
    is_later = scenario_path != first_scenario and any(key[:2] == scenario_path for _, key in keys)
    for message in listed or [head[scenario.end() :] if scenario else head]:
        line, is_in_scenario = _line_of(message, keys, scenario_path)
        syntax = re.search(r"not valid TOML.*?\(at (?:line (\d+)|end of document)", message)
        line = int(syntax[1] or text.rstrip().count("\n") + 1) if syntax else line
        mistakes.append(
            {
                "line": line,
                "message": f"scenario {scenario_path[-1]}: {message}" if is_in_scenario or is_later else message,
            }
        )
    return mistakes


def _line_of(
    message: str, keys: list[tuple[int, tuple[str, ...]]], scenario_path: tuple[str, ...]
) -> tuple[int | None, bool]:
    """Return the line whose key best matches the path in a message, and whether it lies within the scenario."""
    named = re.search(rf"(?<![\w.])(?:{_SECTIONS})(?:\.[^:\s,]+|\[\d+\]\S*(?=:)|(?=:))|^[\w.]+(?=:)", message)
    state = re.search(r"limit state '([^']+)'", message)
    path = tuple(re.sub(r"\[(\d+)\]", r".\1", named[0]).split(".")) if named else ()
    path = ("limit_states", state[1]) if state and not path[1:] else path
    best_rank, best_line = (0, False), None
    for line, key in keys:
        is_in_scenario = bool(scenario_path) and key[:2] == scenario_path
        relative_key = key[2:] if is_in_scenario else key
        shared = next(
            (i for i, (a, b) in enumerate(zip(relative_key, path)) if a != b), min(len(relative_key), len(path))
        )
        rank = shared, is_in_scenario and shared > 1
        if shared and rank > best_rank and (rank[1] or not is_in_scenario):
            best_rank, best_line = rank, line
    return best_line, best_rank[1]


def _key_lines(text: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield the line number and the full path of each header and key. The tables of an array are numbered.

    Each line is read alone, because the text may not be valid TOML.
    """
    section, counts = tuple[str, ...](), dict[tuple[str, ...], int]()
    for number, line in enumerate(text.split("\n"), 1):
        if match := LINE.match(line):
            path = parts(match[2])
            if match[1] == "[[":
                counts[path] = counts.get(path, -1) + 1
                path += (str(counts[path]),)
            section = path if match[1] else section
            yield number, path if match[1] else section + path
