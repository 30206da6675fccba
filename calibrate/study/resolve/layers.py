"""How one part of a study is laid over another. Scenarios and groups both go through `laid_over`.

Entries are moved without a look inside them, so they may be as written or already validated.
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
#: The keys of a target that each give its β.
TARGET_VALUES = frozenset({"beta", "pf", "name"})


class Role(Enum):
    """The kinds of layer, from the bottom up."""

    FILE = auto()
    SCENARIO = auto()
    GROUP = auto()
    SCENARIO_GROUP = auto()


class Layer(NamedTuple):
    """The sections that one file, scenario or group has written."""

    role: Role
    #: As `explain` tells it, such as "group steel".
    origin: str
    #: As written.
    sections: Mapping[str, Any]
    #: For a file or one of its groups, the number of studies that this file extends, directly or not.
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
        """Return the layer of the study `raw`. `name` is None for a study that was built in Python."""
        if not isinstance(settings := raw.get("set", {}), Mapping):
            raise InputError('set: this must be a table, such as { "Q.cov" = 0.25 }')
        sections = {key: entry for key, entry in raw.items() if key not in ("scenarios", "extends", "set")}
        origin = "the study as given" if name is None else f"file {name}"
        return cls(origin, with_whole_names(sections), flattened(settings))


@dataclass(frozen=True)
class Ancestry:
    """What the key `extends` becomes once it has been followed."""

    #: From the first ancestor to the study itself.
    files: tuple[File, ...] = ()
    #: The bytes of each extended study, by its path. `tables` has the paths of the tables that those name.
    contents: Mapping[str, bytes] = field(default_factory=dict)
    tables: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()


def with_whole_names(sections: dict[str, Any]) -> dict[str, Any]:
    """Return the sections with each dotted name in [sweep] and [uncertainty] as one key, such as "Q.cov"."""
    keys = sections.keys() & {"sweep", "uncertainty"}
    return sections | {key: flattened(sections[key], of_variables=key == "uncertainty") for key in keys}


def settings_left(settings: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings whose input the `later` layer does not write anew.

    The others must go, or the later entry would quietly count for nothing.
    """

    def is_written_anew(name: str, sections: Mapping[str, Any]) -> bool:
        """Return whether the sections, or the group that the name begins with, write the input of this setting."""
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
    """Return the origin of the last layer that has this entry, or of the first layer if none has it."""
    holders = [layer for layer in layers if name in table_in(layer.sections, section)]
    return (holders or layers[:1])[-1].origin


def table_in(sections: Any, *path: str) -> Mapping[str, Any]:
    """Return the table at a path of keys. It is empty if there is none, or if it has the wrong shape."""
    for key in path:
        sections = sections.get(key) if isinstance(sections, Mapping) else None
    return sections if isinstance(sections, Mapping) else {}


def has_entry(section: Mapping[str, Any], key: str) -> bool:
    """Return whether the section has this entry. A function is the same entry whatever its arguments are called."""
    name = function_name(key)
    return key in section or (name is not None and name in map(function_name, section))


def laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the sections of `base` with those of `changes` laid over them.

    An entry replaces the whole entry of that name, even one in another section. Whatever has the wrong shape is passed
    on as it is, so that the schema can report it.
    """
    merged = dict(base)
    for section in NAMED:
        if isinstance(merged.get(section), Mapping):
            displaced = _displaced(section, base, changes)
            merged[section] = {name: entry for name, entry in merged[section].items() if name not in displaced}
    for section, changed_section in changes.items():
        merged[section] = _merged_section(section, merged.get(section), changed_section)
    return merged


def _displaced(section: str, base: Mapping[str, Any], changes: Mapping[str, Any]) -> set[str]:
    """Return the names that leave a section, although no entry of the same section and name takes their place.

    They are names that `changes` writes in another section, and the keys of tables that it replaces.
    """
    names = {name for other in NAMED if other != section for name in table_in(changes, other)}
    space = table_in(changes, "space")
    if section == "space" and ("table" in space or names_tables(space.get("tables"))):
        reshaping = [key for key in (*RESHAPING, SOURCE) if isinstance(table_in(base, "space").get(key), str)]
        names |= {*TABLE_KEYS, *reshaping} - space.keys()
    return names


def _merged_section(section: str, old: Any, new: Any) -> Any:
    """Return one section with the `new` entries laid over the `old` ones."""
    if section == "correlation" and isinstance(old, list) and isinstance(new, list):
        return [entry for entry in old if pair_of(entry) not in map(pair_of, new)] + new
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    if section == "target":
        return _merged_target(old, new)
    if section == "define":
        return {key: entry for key, entry in old.items() if key in new or not has_entry(new, key)} | dict(new)
    if section == "groups":
        both = [name for name in new if isinstance(old.get(name), Mapping) and isinstance(new[name], Mapping)]
        return {**old, **new} | {name: laid_over(old[name], new[name]) for name in both}
    return {**old, **new}


def pair_of(correlation: Any) -> Any:
    """Return the sorted names of a correlation's two variables. An entry of the wrong shape is returned as it is."""
    between = correlation.get("between") if isinstance(correlation, Mapping) else getattr(correlation, "between", None)
    return sorted(map(str, between)) if isinstance(between, list | tuple) else correlation


def _merged_target(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of [target] that are in force.

    What they mean depends on the layer that each is in: see `targets.py`.
    """
    if isinstance(old.get("beta"), Mapping) and isinstance(new.get("beta"), Mapping):
        return {**old, **new, "beta": {**old["beta"], **new["beta"]}}
    if not new.keys() & TARGET_VALUES:
        return {**old, **new}
    # A new β keeps alpha and the period, also where a name gave that.
    old_named_target, new_named_target = (
        target_tables().get(str(target.get("name")).strip().lower(), {}) for target in (old, new)
    )
    period = old.get("period", None if new_named_target else old_named_target.get("period"))
    inherited = {"period": period, "alpha": old.get("alpha")}
    return {key: value for key, value in inherited.items() if value is not None} | dict(new)
