"""[scenarios]: named variants of a study, and what each of their entries addresses."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any

from ... import limits
from ...errors import InputError, Notice, _suggest
from ...expressions.defined import function_name
from ...expressions.parser import NAME
from ..file.schema import TABLE_KEYS
from .layers import NAMED, TARGET_VALUES, Layer, Role, has_entry, laid_over, table_in
from .what_ifs import flattened

#: The sections in which a group may have entries of its own, by name.
_OF_GROUPS = ("constants", "space", "define", "variables", "design", "limit_states", "survived")
_PROSE = ("title", "description", "dist", "model")
_NEARLY_THE_SAME = 0.8  # difflib's ratio for a name with one letter in five amiss


def scenario_names(raw: Mapping[str, Any]) -> list[str]:
    scenarios = raw.get("scenarios", {})
    if not isinstance(scenarios, Mapping) or not all(isinstance(own, Mapping) for own in scenarios.values()):
        raise InputError("scenarios: write each as a section of its own, such as [scenarios.today]")
    if len(scenarios) > limits.SCENARIOS:
        raise InputError(f"scenarios: more than the limit of {limits.SCENARIOS}")
    for name, own in scenarios.items():
        for key in own.keys() & {"scenarios", "format"}:
            raise InputError(f"scenarios.{name}.{key}: this belongs at the top level; move it there")
        if not isinstance(own.get("set", {}), Mapping):
            raise InputError(f'scenarios.{name}.set: this must be a table, such as {{ "Q.cov" = 0.25 }}')
    if "set" in raw:
        raise InputError("set: this belongs in a scenario, such as [scenarios.wetter]; or use --set")
    return list(scenarios)


def _with_whole_names(sections: dict[str, Any]) -> dict[str, Any]:
    keys = sections.keys() & {"sweep", "uncertainty"}
    return sections | {key: flattened(sections[key], of_variables=key == "uncertainty") for key in keys}


@dataclass(frozen=True)
class Scenario:
    """A study's text, and one of its scenarios. Without a name, it is the study itself."""

    raw: Mapping[str, Any]
    name: str | None
    #: The study's file, if it has one.
    file: str | None = None

    @cached_property
    def base(self) -> dict[str, Any]:
        return _with_whole_names({key: value for key, value in self.raw.items() if key != "scenarios"})

    @cached_property
    def written(self) -> Mapping[str, Any]:
        """Its sections."""
        own = {} if self.name is None else self.raw["scenarios"][self.name]
        return _with_whole_names({key: value for key, value in own.items() if key != "set"})

    @cached_property
    def settings(self) -> Mapping[str, Any]:
        """Its key `set`."""
        return {} if self.name is None else flattened(self.raw["scenarios"][self.name].get("set", {}))

    @cached_property
    def changes(self) -> dict[str, Any]:
        """Its entries, with those that only groups have moved into these groups."""
        changes = dict(self.written)
        for section, names, holders in self._for_groups():
            own = changes[section]
            changes[section] = {name: entry for name, entry in own.items() if name not in names}
            moved = {group: {section: {name: own[name] for name in names}} for group in holders}
            # What the scenario says of one group is narrower, and wins.
            changes["groups"] = laid_over({"groups": moved}, {"groups": changes.get("groups", {})})["groups"]
        return changes

    @cached_property
    def study(self) -> dict[str, Any]:
        """The entries that are in force."""
        return laid_over(self.base, self.changes)

    @property
    def formulas_vary(self) -> bool:
        """Whether any of the study's scenarios writes formulas of its own."""
        scenarios = self.raw.get("scenarios", {}).values()
        return any(own.keys() & {"define", "design", "limit_states", "survived", "groups"} for own in scenarios)

    def layers(self, group: str | None = None) -> list[Layer]:
        """Those that make up one group, or the top level."""
        file = "the study as given" if self.file is None else f"file {PurePath(self.file).name}"
        found = [Layer(Role.FILE, file, self.base), Layer(Role.SCENARIO, f"scenario {self.name}", self.changes)]
        if group is not None:
            own, changed = (table_in(sections, "groups", group) for sections in (self.base, self.changes))
            found.append(Layer(Role.GROUP, f"group {group}", own))
            found.append(Layer(Role.SCENARIO_GROUP, f"scenario {self.name}, for group {group}", changed))
        return found

    def _for_groups(self) -> Iterator[tuple[str, list[str], list[str]]]:
        """A section, some of its keys, and the groups whose own they address."""
        groups = table_in(self.base, "groups")
        if not groups or not self.written:
            return
        for section in _OF_GROUPS:
            for name in table_in(self.written, section):
                holders = [group for group in groups if has_entry(table_in(groups, group, section), name)]
                if holders and not self._is_top_level(section, name, holders):
                    yield section, [name], holders
        if keys := self._target_for_groups:
            yield "target", keys, list(groups)

    def _is_top_level(self, section: str, name: str, holders: Collection[str]) -> bool:
        """Whether the file has such an entry at the top level, or the rest of the study needs one there."""
        if any(has_entry(table_in(self.base, own), name) for own in (NAMED if section in NAMED else [section])):
            return True
        study = laid_over(self.base, self.written)
        others = [own for group, own in table_in(study, "groups").items() if group not in holders]
        if section not in NAMED or (section == "space" and name in TABLE_KEYS):
            return bool(others)
        top = {key: value for key, value in study.items() if key in (*_OF_GROUPS, "target", "correlation")}
        lacking = [
            laid_over(top, own)
            for own in others
            if isinstance(own, Mapping) and not any(has_entry(table_in(own, other), name) for other in NAMED)
        ]
        return (function_name(name) or name) in _words([lacking, table_in(study, "calibration").get("constraints")])

    @cached_property
    def _target_for_groups(self) -> list[str]:
        """The keys of its target, where every group has such a key and the top level has none."""
        own, top = table_in(self.written, "target").keys(), table_in(self.base, "target").keys()
        groups = table_in(laid_over(self.base, self.written), "groups")
        targets = [table_in(self.base, "groups", group, "target").keys() for group in groups]
        if not targets:
            return []
        if own & TARGET_VALUES:
            return list(own) * (not top & TARGET_VALUES and all(keys & TARGET_VALUES for keys in targets))
        return list(own) * (not top and all("period" in keys for keys in targets))

    def notices(self) -> list[Notice]:
        """Of entries that do less than they seem to."""
        return [*self._overridden(), *self._unused()] if self.written else []

    def _overridden(self) -> Iterator[Notice]:
        place = f"scenarios.{self.name}"
        for section in _OF_GROUPS:
            for name in table_in(self.changes, section):
                if keeping := self._groups_keeping(NAMED if section in NAMED else [section], {name}):
                    yield _kept(f"{place}.{section}.{name}", keeping, f"groups.{keeping[0]}.{section}.{name}")
        for keys in (TARGET_VALUES, {"period"}, {"alpha"}):
            for key in table_in(self.changes, "target").keys() & keys:
                if keeping := self._groups_keeping(["target"], keys):
                    yield _kept(f"{place}.target.{key}", keeping, f"groups.{keeping[0]}.target.{key}")
        if self._target_for_groups:
            message = f"{place}.target: the top level has none, so this replaces the target of every group"
            yield Notice("overridden", message)

    def _groups_keeping(self, sections: Collection[str], names: Collection[str]) -> list[str]:
        """Those that have one of these entries in the file, which the scenario leaves as it is."""

        def has_one(holder: Mapping[str, Any], group: str) -> bool:
            tables = [table_in(holder, "groups", group, section) for section in sections]
            return any(has_entry(table, name) for table in tables for name in names)

        groups = table_in(self.base, "groups")
        return [group for group in groups if has_one(self.base, group) and not has_one(self.changes, group)]

    def _unused(self) -> Iterator[Notice]:
        """New names that nothing mentions, and new groups that are named nearly like another."""
        place, words = f"scenarios.{self.name}", _words(self.study)
        groups = table_in(self.base, "groups")
        known = [name for own in [self.base, *groups.values()] for section in NAMED for name in table_in(own, section)]
        holders = {place: self.written}
        holders |= {f"{place}.groups.{group}": own for group, own in table_in(self.written, "groups").items()}
        for key, holder in holders.items():
            for section in NAMED:
                for name in table_in(holder, section).keys() - {*words, *known, *TABLE_KEYS}:
                    if function_name(name) in words:
                        continue
                    # A label, or a design value that is only reported, need not be used.
                    if section not in ("space", "design") or _resembles(name, known):
                        advice = _suggest(name, dict.fromkeys(known))
                        yield Notice("unused", f"{key}.{section}.{name}: nothing uses this name. {advice}".rstrip("."))
        for group in table_in(self.written, "groups").keys() - groups.keys():
            if _resembles(group, groups):
                yield Notice("ambiguous", f"{place}.groups.{group}: this adds a new group. {_suggest(group, groups)}")


def _kept(key: str, groups: list[str], spelling: str) -> Notice:
    listed = ", ".join(groups[:8]) + ", …" * (len(groups) > 8)
    return Notice("overridden", f"{key}: this does not apply to groups with their own ({listed}); write {spelling} too")


def _resembles(name: str, known: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(name.casefold(), map(str.casefold, known), 1, _NEARLY_THE_SAME))


def _words(entry: Any) -> set[str]:
    """The names that the formulas in any part of a study are written with."""
    if isinstance(entry, str):
        return set(NAME.findall(entry))
    if isinstance(entry, Mapping):
        return _words([value for key, value in entry.items() if key not in _PROSE or not isinstance(value, str)])
    if isinstance(entry, list):
        return set[str]().union(*map(_words, entry))
    if callable(entry):
        with suppress(TypeError, ValueError):  # `R_mean` is R.mean
            return {word for name in inspect.signature(entry).parameters for word in (name, name.rpartition("_")[0])}
    return set()
