"""[scenarios]: named variants of a study, and what each of their entries addresses."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any

from ... import limits
from ...errors import InputError, Notice, _suggest
from ...expressions.defined import function_name
from ...expressions.parser import NAME
from ..file.schema import RESHAPING, SOURCE, TABLE_KEYS, WEIGHT
from .layers import (
    NAMED,
    TARGET_VALUES,
    Ancestry,
    File,
    Layer,
    Role,
    has_entry,
    laid_over,
    settings_left,
    table_in,
    with_whole_names,
)
from .what_ifs import displaced, flattened

#: The sections in which a group may have entries of its own, by name.
_OF_GROUPS = ("constants", "space", "define", "variables", "design", "limit_states", "survived")
_PROSE = ("title", "description", "dist", "model", "source")
_NEARLY_THE_SAME = 0.8  # difflib's ratio for a name with one letter in five amiss


def scenario_names(raw: Mapping[str, Any]) -> list[str]:
    scenarios = raw.get("scenarios", {})
    if not isinstance(scenarios, Mapping) or not all(isinstance(own, Mapping) for own in scenarios.values()):
        raise InputError("scenarios: write each as a section of its own, such as [scenarios.today]")
    if len(scenarios) > limits.SCENARIOS:
        raise InputError(f"scenarios: more than the limit of {limits.SCENARIOS}")
    for name, own in scenarios.items():
        for key in own.keys() & {"scenarios", "format", "baseline", "extends"}:
            raise InputError(f"scenarios.{name}.{key}: this belongs at the top level; move it there")
        if not isinstance(own.get("set", {}), Mapping):
            raise InputError(f'scenarios.{name}.set: this must be a table, such as {{ "Q.cov" = 0.25 }}')
    return list(scenarios)


@dataclass(frozen=True)
class Scenario:
    """A study's text, and one of its scenarios. Without a name, it is the study itself."""

    raw: Mapping[str, Any]
    name: str | None
    #: The study's file, if it has one.
    file: str | None = None

    @cached_property
    def base(self) -> dict[str, Any]:
        return dict(File.of(None, self.raw).sections)

    @cached_property
    def files(self) -> Sequence[File]:
        """The studies that it extends, from the first of all, and then its own."""
        if isinstance(ancestry := self.raw.get("extends"), Ancestry):
            return ancestry.files
        return [File.of(self.file and PurePath(self.file).name, self.raw)]

    @cached_property
    def written(self) -> Mapping[str, Any]:
        """Its sections."""
        own = {} if self.name is None else self.raw["scenarios"][self.name]
        return with_whole_names({key: value for key, value in own.items() if key != "set"})

    @cached_property
    def settings_by_origin(self) -> dict[str, dict[str, Any]]:
        """The keys `set` of its files and then its own, each without what a later layer replaces."""
        own = {} if self.name is None else flattened(self.raw["scenarios"][self.name].get("set", {}))
        tiers: dict[str, dict[str, Any]] = {}
        for layer in [*self.files, File(f"scenario {self.name}", self.changes, own)]:
            for origin, earlier in tiers.items():
                lost = {*layer.settings, *displaced(earlier, layer.settings)}
                tiers[origin] = {k: v for k, v in settings_left(earlier, layer.sections).items() if k not in lost}
            tiers[layer.origin] = dict(layer.settings)
        return tiers

    @cached_property
    def settings(self) -> Mapping[str, Any]:
        """All of those."""
        return {name: value for tier in self.settings_by_origin.values() for name, value in tier.items()}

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
        files = list(enumerate(self.files))
        layers = [Layer(Role.FILE, file.origin, file.sections, depth) for depth, file in files]
        layers.append(Layer(Role.SCENARIO, f"scenario {self.name}", self.changes))
        if group is not None:
            for depth, file in files:
                origin = f"group {group}" + f", in {file.origin}" * (len(files) > 1)
                layers.append(Layer(Role.GROUP, origin, table_in(file.sections, "groups", group), depth))
            changed = table_in(self.changes, "groups", group)
            layers.append(Layer(Role.SCENARIO_GROUP, f"scenario {self.name}, for group {group}", changed))
        return layers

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
        if section not in NAMED or (section == "space" and name in (*TABLE_KEYS, *RESHAPING)):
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

    def notices(self, place: str | None = None, also_used: Any = None) -> list[Notice]:
        """Of entries that do less than they seem to. `place` stands before each key, and `also_used` has formulas."""
        place, ancestry = place or f"scenarios.{self.name}.", self.raw.get("extends", Ancestry())
        return [
            *ancestry.notices,
            *([*self._overridden(place), *self._unused(place, also_used)] if self.written else []),
        ]

    def _overridden(self, place: str) -> Iterator[Notice]:
        for section in _OF_GROUPS:
            for name in table_in(self.changes, section):
                if keeping := self._groups_keeping(NAMED if section in NAMED else [section], {name}):
                    yield _kept(f"{place}{section}.{name}", keeping, f"groups.{keeping[0]}.{section}.{name}")
        for keys in (TARGET_VALUES, {"period"}, {"alpha"}):
            for key in table_in(self.changes, "target").keys() & keys:
                if keeping := self._groups_keeping(["target"], keys):
                    yield _kept(f"{place}target.{key}", keeping, f"groups.{keeping[0]}.target.{key}")
        if self._target_for_groups:
            message = f"{place}target: the top level has none, so this replaces the target of every group"
            yield Notice("overridden", message)

    def _groups_keeping(self, sections: Collection[str], names: Collection[str]) -> list[str]:
        """Those that have one of these entries in the file, which the scenario leaves as it is."""

        def has_one(holder: Mapping[str, Any], group: str) -> bool:
            tables = [table_in(holder, "groups", group, section) for section in sections]
            return any(has_entry(table, name) for table in tables for name in names)

        groups = table_in(self.base, "groups")
        return [group for group in groups if has_one(self.base, group) and not has_one(self.changes, group)]

    def _unused(self, place: str, also_used: Any) -> Iterator[Notice]:
        """New names that nothing mentions, and new groups that are named nearly like another."""
        words = _words([self.study, also_used])
        groups = table_in(self.base, "groups")
        known = [name for own in [self.base, *groups.values()] for section in NAMED for name in table_in(own, section)]
        holders = {place: self.written}
        holders |= {f"{place}groups.{group}.": own for group, own in table_in(self.written, "groups").items()}
        for key, holder in holders.items():
            for section in NAMED:
                for name in table_in(holder, section).keys() - {
                    *words,
                    *known,
                    *TABLE_KEYS,
                    *RESHAPING,
                    WEIGHT,
                    SOURCE,
                }:
                    if function_name(name) in words:
                        continue
                    # A label, or a design value that is only reported, need not be used.
                    if section not in ("space", "design") or _resembles(name, known):
                        advice = _suggest(name, dict.fromkeys(known))
                        yield Notice("unused", f"{key}{section}.{name}: nothing uses this name. {advice}".rstrip("."))
        for group in table_in(self.written, "groups").keys() - groups.keys():
            if _resembles(group, groups):
                yield Notice("ambiguous", f"{place}groups.{group}: this adds a new group. {_suggest(group, groups)}")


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
