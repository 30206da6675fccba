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
_GROUP_SECTIONS = ("constants", "space", "define", "variables", "design", "limit_states", "survived")
#: The keys whose text is no formula.
_PROSE = ("title", "description", "dist", "model", "source")
_NEARLY_THE_SAME = 0.8  # difflib's ratio for a name in which one letter in five is wrong


def scenario_names(raw: Mapping[str, Any]) -> list[str]:
    """Return the names of the study's scenarios. Refuse a scenario that has the wrong shape or a top-level key."""
    scenarios = raw.get("scenarios", {})
    if not isinstance(scenarios, Mapping) or not all(isinstance(sections, Mapping) for sections in scenarios.values()):
        raise InputError("scenarios: write each as a section of its own, such as [scenarios.today]")
    if len(scenarios) > limits.SCENARIOS:
        raise InputError(f"scenarios: more than the limit of {limits.SCENARIOS}")
    for name, sections in scenarios.items():
        for key in sections.keys() & {"scenarios", "format", "baseline", "extends"}:
            raise InputError(f"scenarios.{name}.{key}: this belongs at the top level; move it there")
        if not isinstance(sections.get("set", {}), Mapping):
            raise InputError(f'scenarios.{name}.set: this must be a table, such as {{ "Q.cov" = 0.25 }}')
    return list(scenarios)


@dataclass(frozen=True)
class Scenario:
    """One scenario of a study, before validation. If `name` is None, it is the study itself."""

    raw: Mapping[str, Any]
    name: str | None
    #: The study's file, if it has one.
    file: str | None = None

    @cached_property
    def base(self) -> dict[str, Any]:
        """The study's sections without its scenarios, `extends` and `set`."""
        return dict(File.of(None, self.raw).sections)

    @cached_property
    def files(self) -> Sequence[File]:
        """The files that the study extends, from the first ancestor on, and then the study's own file."""
        if isinstance(ancestry := self.raw.get("extends"), Ancestry):
            return ancestry.files
        return [File.of(self.file and PurePath(self.file).name, self.raw)]

    @cached_property
    def written(self) -> Mapping[str, Any]:
        """The scenario's own sections, without `set`."""
        sections = {} if self.name is None else self.raw["scenarios"][self.name]
        return with_whole_names({key: value for key, value in sections.items() if key != "set"})

    @cached_property
    def settings_by_origin(self) -> dict[str, dict[str, Any]]:
        """The `set` of each file and then that of the scenario, by origin, without what a later layer replaces."""
        scenario_settings = {} if self.name is None else flattened(self.raw["scenarios"][self.name].get("set", {}))
        by_origin: dict[str, dict[str, Any]] = {}
        for layer in [*self.files, File(f"scenario {self.name}", self.changes, scenario_settings)]:
            for origin, earlier in by_origin.items():
                replaced = {*layer.settings, *displaced(earlier, layer.settings)}
                by_origin[origin] = {
                    name: value
                    for name, value in settings_left(earlier, layer.sections).items()
                    if name not in replaced
                }
            by_origin[layer.origin] = dict(layer.settings)
        return by_origin

    @cached_property
    def settings(self) -> Mapping[str, Any]:
        """The values of every `set` that is in force, by name."""
        return {name: value for settings in self.settings_by_origin.values() for name, value in settings.items()}

    @cached_property
    def changes(self) -> dict[str, Any]:
        """The scenario's sections, with each entry that only groups have moved into those groups."""
        changes = dict(self.written)
        for section, names, holders in self._entries_for_groups():
            entries = changes[section]
            changes[section] = {name: entry for name, entry in entries.items() if name not in names}
            moved = {group: {section: {name: entries[name] for name in names}} for group in holders}
            # What the scenario says of one group is narrower, and wins.
            changes["groups"] = laid_over({"groups": moved}, {"groups": changes.get("groups", {})})["groups"]
        return changes

    @cached_property
    def study(self) -> dict[str, Any]:
        """The sections that are in force: the scenario laid over the study."""
        return laid_over(self.base, self.changes)

    @property
    def formulas_vary(self) -> bool:
        """Whether any of the study's scenarios writes formulas of its own."""
        scenarios = self.raw.get("scenarios", {}).values()
        return any(
            sections.keys() & {"define", "design", "limit_states", "survived", "groups"} for sections in scenarios
        )

    def layers(self, group: str | None = None) -> list[Layer]:
        """Return the layers that make up one group, or the top level, from the bottom up."""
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

    def _entries_for_groups(self) -> Iterator[tuple[str, list[str], list[str]]]:
        """Yield the scenario's entries that address the groups' own: a section, some of its keys, and those groups."""
        groups = table_in(self.base, "groups")
        if not groups or not self.written:
            return
        for section in _GROUP_SECTIONS:
            for name in table_in(self.written, section):
                holders = [group for group in groups if has_entry(table_in(groups, group, section), name)]
                if holders and not self._is_top_level(section, name, holders):
                    yield section, [name], holders
        if keys := self._target_for_groups:
            yield "target", keys, list(groups)

    def _is_top_level(self, section: str, name: str, holders: Collection[str]) -> bool:
        """Return whether the file has such an entry at the top level, or the rest of the study needs one there.

        `holders` are the groups that have an entry of that name.
        """
        if any(
            has_entry(table_in(self.base, rival_section), name)
            for rival_section in (NAMED if section in NAMED else [section])
        ):
            return True
        study = laid_over(self.base, self.written)
        other_groups = [
            group_sections for group, group_sections in table_in(study, "groups").items() if group not in holders
        ]
        if section not in NAMED or (section == "space" and name in (*TABLE_KEYS, *RESHAPING)):
            return bool(other_groups)
        top_level = {key: value for key, value in study.items() if key in (*_GROUP_SECTIONS, "target", "correlation")}
        groups_lacking = [
            laid_over(top_level, group_sections)
            for group_sections in other_groups
            if isinstance(group_sections, Mapping)
            and not any(has_entry(table_in(group_sections, named_section), name) for named_section in NAMED)
        ]
        return (function_name(name) or name) in _names_in(
            [groups_lacking, table_in(study, "calibration").get("constraints")]
        )

    @cached_property
    def _target_for_groups(self) -> list[str]:
        """The keys of the scenario's target, if every group has such a key and the top level has none.

        Otherwise empty.
        """
        scenario_keys, top_level_keys = table_in(self.written, "target").keys(), table_in(self.base, "target").keys()
        groups = table_in(laid_over(self.base, self.written), "groups")
        keys_of_groups = [table_in(self.base, "groups", group, "target").keys() for group in groups]
        if not keys_of_groups:
            return []
        if scenario_keys & TARGET_VALUES:
            return list(scenario_keys) * (
                not top_level_keys & TARGET_VALUES and all(keys & TARGET_VALUES for keys in keys_of_groups)
            )
        return list(scenario_keys) * (not top_level_keys and all("period" in keys for keys in keys_of_groups))

    def notices(self, place: str | None = None, also_used: Any = None) -> list[Notice]:
        """Return the warnings about entries that do less than they seem to.

        `place` stands before each key in the messages. Names in the formulas of `also_used` count as used.
        """
        place, ancestry = place or f"scenarios.{self.name}.", self.raw.get("extends", Ancestry())
        return [
            *ancestry.notices,
            *([*self._override_warnings(place), *self._unused_warnings(place, also_used)] if self.written else []),
        ]

    def _override_warnings(self, place: str) -> Iterator[Notice]:
        """Yield a warning for each entry that some groups do not take, and for a target that replaces every group's."""
        for section in _GROUP_SECTIONS:
            for name in table_in(self.changes, section):
                if keeping := self._groups_keeping(NAMED if section in NAMED else [section], {name}):
                    yield _override_warning(
                        f"{place}{section}.{name}", keeping, f"groups.{keeping[0]}.{section}.{name}"
                    )
        for keys in (TARGET_VALUES, {"period"}, {"alpha"}):
            for key in table_in(self.changes, "target").keys() & keys:
                if keeping := self._groups_keeping(["target"], keys):
                    yield _override_warning(f"{place}target.{key}", keeping, f"groups.{keeping[0]}.target.{key}")
        if self._target_for_groups:
            message = f"{place}target: the top level has none, so this replaces the target of every group"
            yield Notice("overridden", message)

    def _groups_keeping(self, sections: Collection[str], names: Collection[str]) -> list[str]:
        """Return the groups that have one of these entries in the file, where the scenario does not replace it."""

        def has_one(holder: Mapping[str, Any], group: str) -> bool:
            tables = [table_in(holder, "groups", group, section) for section in sections]
            return any(has_entry(table, name) for table in tables for name in names)

        groups = table_in(self.base, "groups")
        return [group for group in groups if has_one(self.base, group) and not has_one(self.changes, group)]

    def _unused_warnings(self, place: str, also_used: Any) -> Iterator[Notice]:
        """Yield warnings about new names that nothing uses, and about new groups that are named nearly like another."""
        used_names = _names_in([self.study, also_used])
        groups = table_in(self.base, "groups")
        base_names = [
            name
            for sections in [self.base, *groups.values()]
            for section in NAMED
            for name in table_in(sections, section)
        ]
        holders = {place: self.written}
        holders |= {f"{place}groups.{group}.": sections for group, sections in table_in(self.written, "groups").items()}
        for key, holder in holders.items():
            for section in NAMED:
                for name in table_in(holder, section).keys() - {
                    *used_names,
                    *base_names,
                    *TABLE_KEYS,
                    *RESHAPING,
                    WEIGHT,
                    SOURCE,
                }:
                    if function_name(name) in used_names:
                        continue
                    # A label, or a design value that is only reported, need not be used.
                    if section not in ("space", "design") or _resembles(name, base_names):
                        advice = _suggest(name, dict.fromkeys(base_names))
                        yield Notice("unused", f"{key}{section}.{name}: nothing uses this name. {advice}".rstrip("."))
        for group in table_in(self.written, "groups").keys() - groups.keys():
            if _resembles(group, groups):
                yield Notice("ambiguous", f"{place}groups.{group}: this adds a new group. {_suggest(group, groups)}")


def _override_warning(key: str, groups: list[str], spelling: str) -> Notice:
    """Return the warning that `key` does not apply to these groups. `spelling` is the key that would."""
    listed = ", ".join(groups[:8]) + ", …" * (len(groups) > 8)
    return Notice(
        "overridden",
        f"{key}: this does not apply to the groups that define it separately ({listed}). To change it there, write "
        f"{spelling} too",
    )


def _resembles(name: str, known: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(name.casefold(), map(str.casefold, known), 1, _NEARLY_THE_SAME))


def _names_in(entry: Any) -> set[str]:
    """Return the names that occur in the formulas, or in the arguments of Python functions, in any part of a study."""
    if isinstance(entry, str):
        return set(NAME.findall(entry))
    if isinstance(entry, Mapping):
        return _names_in([value for key, value in entry.items() if key not in _PROSE or not isinstance(value, str)])
    if isinstance(entry, list):
        return set[str]().union(*map(_names_in, entry))
    if callable(entry):
        with suppress(TypeError, ValueError):  # `R_mean` is R.mean
            return {word for name in inspect.signature(entry).parameters for word in (name, name.rpartition("_")[0])}
    return set()
