"""One part of a study laid over another. Scenarios and groups both go through `laid_over`.

It moves entries about without looking inside them, so they may be as written or already validated.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from ...expressions.defined import function_name
from ..file.library import target_tables
from ..file.schema import TABLE_KEYS, names_tables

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
            displaced = _displaced(section, changes)
            result[section] = {name: entry for name, entry in result[section].items() if name not in displaced}
    for section, own in changes.items():
        result[section] = _merged(section, result.get(section), own)
    return result


def _displaced(section: str, changes: Mapping[str, Any]) -> set[str]:
    """The entries of a section that go, though no entry of the same section and name takes their place."""
    names = {name for other in NAMED if other != section for name in table_in(changes, other)}
    space = table_in(changes, "space")
    if section == "space" and ("table" in space or names_tables(space.get("tables"))):
        names |= set(TABLE_KEYS) - space.keys()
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
