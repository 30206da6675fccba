"""One part of a study laid over another. Scenarios and groups both go through `laid_over`.

It moves entries about without looking inside them, so they may be as written or already validated.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from ...errors import InputError, Notice
from ...expressions.defined import function_name
from ..file.library import target_tables
from ..file.schema import RESHAPING, SOURCE, TABLE_KEYS, names_tables
from .what_ifs import flattened

#: Sections that share one set of names, so that an entry of one replaces its namesake in another.
NAMED = ("constants", "space", "define", "variables", "design", "factors")
TARGET_VALUES = frozenset({"beta", "pf", "name"})


class Role(Enum):
    """The layers, from the bottom up."""

    FILE = auto()
    SCENARIO = auto()
    GROUP = auto()
    SCENARIO_GROUP = auto()


class Layer(NamedTuple):
    role: Role
    #: As `explain` tells it, such as "group steel".
    origin: str
    #: As written.
    sections: Mapping[str, Any]
    #: Of a file or its group: how many studies lie beneath it.
    depth: int = 0


@dataclass(frozen=True)
class File:
    """What one study file has written, apart from its scenarios."""

    origin: str
    sections: Mapping[str, Any]
    #: Its key `set`.
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, name: str | None, raw: Mapping[str, Any]) -> File:
        if not isinstance(settings := raw.get("set", {}), Mapping):
            raise InputError('set: this must be a table, such as { "Q.cov" = 0.25 }')
        sections = {key: entry for key, entry in raw.items() if key not in ("scenarios", "extends", "set")}
        origin = "the study as given" if name is None else f"file {name}"
        return cls(origin, with_whole_names(sections), flattened(settings))


@dataclass(frozen=True)
class Ancestry:
    """What the key `extends` becomes once it has been followed."""

    #: From the first of all to the study itself.
    files: tuple[File, ...] = ()
    #: Of the studies beneath, by their paths; and the paths of the tables that those name.
    contents: Mapping[str, bytes] = field(default_factory=dict)
    tables: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()


def with_whole_names(sections: dict[str, Any]) -> dict[str, Any]:
    keys = sections.keys() & {"sweep", "uncertainty"}
    return sections | {key: flattened(sections[key], of_variables=key == "uncertainty") for key in keys}


def settings_left(settings: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Those whose input a later layer does not write anew. Otherwise its entry would quietly count for nothing."""

    def is_written_anew(name: str, sections: Mapping[str, Any]) -> bool:
        name = re.sub(r"^(constants|factors|calibration)\.|^target\.(?=beta)", "", name)
        head, _, rest = name.partition("[")[0].partition(".")
        target = table_in(sections, "target")
        return (
            any(head in table_in(sections, section) for section in NAMED)
            or (name in ("objective", "max_changes") and name in table_in(sections, "calibration"))
            or (head == "beta" and bool(target.keys() & TARGET_VALUES))
            or (name == "target.alpha" and "alpha" in target)
            or (bool(rest) and is_written_anew(name.removeprefix(f"{head}."), table_in(sections, "groups", head)))
        )

    return {name: value for name, value in settings.items() if not is_written_anew(name, later)}


def origin_of(layers: Sequence[Layer], section: str, name: str) -> str:
    """The last layer that has the entry."""
    having = [layer for layer in layers if name in table_in(layer.sections, section)]
    return (having or layers[:1])[-1].origin


def table_in(sections: Any, *path: str) -> Mapping[str, Any]:
    """The table of keys at a path, which is empty if there is none or it has the wrong shape."""
    for key in path:
        sections = sections.get(key) if isinstance(sections, Mapping) else None
    return sections if isinstance(sections, Mapping) else {}


def has_entry(section: Mapping[str, Any], key: str) -> bool:
    """A function is the same entry, whatever its arguments are called."""
    name = function_name(key)
    return key in section or (name is not None and name in map(function_name, section))


def laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Whatever has the wrong shape is passed on as it is, for the schema to name."""
    result = dict(base)
    for section in NAMED:
        if isinstance(result.get(section), Mapping):
            displaced = _displaced(section, base, changes)
            result[section] = {name: entry for name, entry in result[section].items() if name not in displaced}
    for section, own in changes.items():
        result[section] = _merged(section, result.get(section), own)
    return result


def _displaced(section: str, base: Mapping[str, Any], changes: Mapping[str, Any]) -> set[str]:
    """The entries of a section that go, though no entry of the same section and name takes their place."""
    names = {name for other in NAMED if other != section for name in table_in(changes, other)}
    space = table_in(changes, "space")
    if section == "space" and ("table" in space or names_tables(space.get("tables"))):
        reshaping = [key for key in (*RESHAPING, SOURCE) if isinstance(table_in(base, "space").get(key), str)]
        names |= {*TABLE_KEYS, *reshaping} - space.keys()
    return names


def _merged(section: str, old: Any, own: Any) -> Any:
    if section == "correlation" and isinstance(old, list) and isinstance(own, list):
        return [entry for entry in old if pair_of(entry) not in map(pair_of, own)] + own
    if not (isinstance(old, Mapping) and isinstance(own, Mapping)):
        return own
    if section == "target":
        return _merged_target(old, own)
    if section == "define":
        return {key: entry for key, entry in old.items() if key in own or not has_entry(own, key)} | dict(own)
    if section == "groups":
        both = [name for name in own if isinstance(old.get(name), Mapping) and isinstance(own[name], Mapping)]
        return {**old, **own} | {name: laid_over(old[name], own[name]) for name in both}
    return {**old, **own}


def pair_of(correlation: Any) -> Any:
    between = correlation.get("between") if isinstance(correlation, Mapping) else getattr(correlation, "between", None)
    return sorted(map(str, between)) if isinstance(between, list | tuple) else correlation


def _merged_target(old: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that are in force. What they mean depends on the layer that each is in: see `targets.py`."""
    if isinstance(old.get("beta"), Mapping) and isinstance(own.get("beta"), Mapping):
        return {**old, **own, "beta": {**old["beta"], **own["beta"]}}
    if not own.keys() & TARGET_VALUES:
        return {**old, **own}
    # A new β keeps alpha and the period, also where a name gave that.
    named, renamed = (target_tables().get(str(target.get("name")).strip().lower(), {}) for target in (old, own))
    period = old.get("period", None if renamed else named.get("period"))
    kept = {"period": period, "alpha": old.get("alpha")}
    return {key: value for key, value in kept.items() if value is not None} | dict(own)
