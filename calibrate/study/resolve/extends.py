"""`extends`: a study that is laid over another, as a scenario is laid over its file."""

from __future__ import annotations

import posixpath
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, Notice, _suggest
from ...files.text import decode
from ..file.library import shipped
from ..file.schema import RESHAPING, SOURCE, TABLE_KEYS, WEIGHT, names_tables
from ..file.source import SHIPPED, Source, parse_toml
from .layers import NAMED, TARGET_VALUES, Ancestry, File, has_entry, laid_over, settings_left, table_in
from .scenarios import Scenario, scenario_names
from .what_ifs import flattened

_NOT_LAID_OVER = ("extends", "scenarios", "set")


def extended(source: Source, raw: dict[str, Any], name: str | None) -> dict[str, Any]:
    """Return the study's sections laid over those of every study that it extends.

    The key `extends` of the result is an `Ancestry`, which tells which file wrote what. `name` is that of the study's
    own file, if it has one.
    """
    if isinstance(raw.get("extends", Ancestry()), Ancestry):
        return raw
    chain, contents = _extended_studies(source, raw, name)
    references = [reference for _, written in chain[:-1] for reference in _file_names(written)]
    (first_name, merged), notices = chain[0], list[Notice]()
    merged = {key: entry for key, entry in merged.items() if key != "set"}
    files = [File.of(first_name, chain[0][1])]
    for file, written in chain[1:]:
        try:
            merged, changes = _laid_over_a_study(merged, written, str(file or "the study"), notices)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        notices += _inherited_cell_warnings(files, written, merged, str(file or "the study"))
        files.append(File.of(file, changes | {"set": written.get("set", {})}))
    notices += _ignored_copy_warnings(source, merged, list(contents))
    return merged | {"extends": Ancestry(tuple(files), contents, tuple(references), tuple(notices))}


def _extended_studies(
    source: Source, raw: dict[str, Any], name: str | None
) -> tuple[list[tuple[str | None, Any]], dict[str, bytes]]:
    """Follow `extends`, and return each study's name and sections, from the first ancestor to this study.

    Also return the bytes of the files that were read, by name. File names in the sections are made relative to the
    study that is run.
    """
    chain: list[tuple[str | None, Any]] = [(name, raw)]
    contents, folder = dict[str, bytes](), ""
    while (parent := chain[0][1].get("extends")) is not None:
        place = "extends" if len(chain) == 1 else f"{chain[0][0]}: extends"
        if not isinstance(parent, str) or not parent.strip():
            raise InputError(f"{place}: this must be one name in quotes: a shipped study's, or a file's")
        reference = (
            f"{SHIPPED}/{parent}.toml" if parent in shipped() else source.real_name(_path_from_study(folder, parent))
        )
        names = [str(file) for file, _ in reversed(chain)]
        if reference in names:
            circle = " → ".join([*names[names.index(reference) :], reference])
            raise InputError(f"{place}: these studies extend each other in a circle: {circle}; remove one extends")
        if len(chain) > limits.EXTENDS:
            raise InputError(
                f"{place}: the chain of extended studies has more than the limit of {limits.EXTENDS}; merge some"
            )
        try:
            contents[reference] = source.read(reference, limits.STUDY_BYTES)
        except InputError as error:
            advice = f". Nor is it a shipped study. {_suggest(parent.removesuffix('.toml'), shipped())}"
            is_bare = "." not in parent or parent.removesuffix(".toml") in shipped()
            raise InputError(f"{place}: {error}{advice * is_bare}") from None
        folder, written = posixpath.dirname(reference), parse_toml(decode(contents[reference], reference)[0], reference)
        sections = _with_file_names_changed(written, lambda file, folder=folder: _path_from_study(folder, file))  # type: ignore[misc]
        chain.insert(0, (reference, sections))
    return chain, contents


def _path_from_study(folder: str, path: str) -> str:
    """Return a path that a study in `folder` has written, as seen from the study that is run."""
    path = path.replace("\\", "/")
    return posixpath.normpath(path if PureWindowsPath(path).anchor else posixpath.join(folder, path))


def _with_file_names_changed(sections: Any, change: Callable[[str], str]) -> Any:
    """Return a copy of a study, a scenario or a group, in which each file name has been put through `change`."""
    if not isinstance(sections, Mapping):
        return sections

    def changed_entry(entry: Any, *keys: str) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        return {
            key: change(setting) if key in keys and isinstance(setting, str) else setting
            for key, setting in entry.items()
        }

    changed = dict(sections)
    for key in ("groups", "scenarios"):
        if table_in(sections, key):
            changed[key] = {
                name: _with_file_names_changed(inner_sections, change) for name, inner_sections in sections[key].items()
            }
    if table_in(sections, "variables"):
        changed["variables"] = {
            name: changed_entry(entry, "data", "hazard") for name, entry in sections["variables"].items()
        }
    if space := table_in(sections, "space"):
        changed["space"] = changed_entry(space, "table")
        if names_tables(space.get("tables")):
            changed["space"]["tables"] = [
                change(entry) if isinstance(entry, str) else changed_entry(entry, "table", "file", "path")
                for entry in space["tables"]
            ]
    return changed


def _file_names(sections: Mapping[str, Any]) -> list[str]:
    """Return the names of all the data files that a study, a scenario or a group refers to."""
    names: list[str] = []

    def record(name: str) -> str:
        names.append(name)
        return name

    _with_file_names_changed(sections, record)
    return names


def _laid_over_a_study(
    base: dict[str, Any], written: Mapping[str, Any], file: str, notices: list[Notice]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Lay the study `written` over the study `base`, and add any warnings to `notices`.

    Return the merged study, and the upper study's entries, each moved into the group that it addresses.
    """
    sections = {key: entry for key, entry in written.items() if key not in _NOT_LAID_OVER}
    as_scenario = Scenario(base | {"scenarios": {file: sections}}, file)
    changes = _with_tables_added(as_scenario.base, as_scenario.changes)
    merged = laid_over(as_scenario.base, changes)
    if "title" in written and "description" not in written:  # it would describe another study
        merged.pop("description", None)

    for section in ("sweep", "uncertainty"):
        if written.get(section) == {} and section in base:
            del merged[section]
    notices += _inherited_sweep_warnings(base, merged, written, file)

    scenarios = written.get("scenarios", base.get("scenarios"))
    merged |= {} if scenarios is None else {"scenarios": scenarios}
    names = scenario_names(merged)
    if "scenarios" not in written:
        notices += _inherited_scenario_warnings(merged, sections, flattened(table_in(written, "set")), file)
    elif "baseline" not in written and base.get("baseline") not in (*names, None):
        message = (
            f"{file}: its scenarios replace the baseline '{merged.pop('baseline')}' too. Each scenario now takes its "
            "start factors as today's code. To compare with today's code, write that scenario here again"
        )
        notices.append(Notice("ambiguous", message))
    # What the new scenarios use is not unused.
    notices += as_scenario.notices(f"{file}: ", also_used=[scenarios, written.get("set")])
    return merged, changes


def _with_tables_added(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `changes` with the tables of `base` put before its own, at the top level and in each group.

    A table with the name of an earlier one takes that table's place.
    """
    changed, space, earlier_space = dict(changes), table_in(changes, "space"), table_in(base, "space")
    if groups := table_in(changes, "groups"):
        changed["groups"] = {
            name: _with_tables_added(table_in(base, "groups", name), group) if isinstance(group, Mapping) else group
            for name, group in groups.items()
        }
    if not names_tables(space.get("tables")):
        return changed

    options = {
        key: earlier_space[key] for key in (*TABLE_KEYS, *RESHAPING, SOURCE) if key in earlier_space and key != "tables"
    }
    single_table = {
        key: entry for key, entry in options.items() if not isinstance(entry, list | Mapping) or key == "table"
    }
    tables = [
        *[single_table] * ("table" in single_table),
        *(earlier_space["tables"] if names_tables(earlier_space.get("tables")) else ()),
    ]
    inherited = dict(enumerate(map(_table_identity, tables)))
    for entry in space["tables"]:
        if (place := _place_replaced_by(_table_identity(entry), inherited)) is None:
            tables.append(entry)
        else:
            tables[place] = entry
            del inherited[place]
    return changed | {"space": {**space, "tables": tables}}


class _TableIdentity(NamedTuple):
    """What a table is recognised by, when a study replaces a table of the study that it extends."""

    #: A file's name without its folder, or a small table's headers. A DataFrame has none.
    name: str | frozenset[str]
    sheet: Any


def _table_identity(entry: Any) -> _TableIdentity:
    keys = entry if isinstance(entry, Mapping) else {"table": entry}
    if file := next((keys[key] for key in ("table", "file", "path") if isinstance(keys.get(key), str)), None):
        return _TableIdentity(PureWindowsPath(file).name.casefold(), keys.get("sheet"))
    headers = (header for header, column in keys.items() if isinstance(column, list) and header.casefold() != WEIGHT)
    return _TableIdentity(frozenset(headers), None)


def _place_replaced_by(new: _TableIdentity, inherited: Mapping[int, _TableIdentity]) -> int | None:
    """Return the position of the inherited table that `new` replaces, or None.

    Another sheet of the same workbook is another table.
    """
    namesakes = [place for place, old in inherited.items() if new.name and old.name == new.name]
    if len(namesakes) == 1 and None in (new.sheet, inherited[namesakes[0]].sheet):
        return namesakes[0]
    return next((place for place in namesakes if inherited[place].sheet == new.sheet), None)


def _inherited_scenario_warnings(
    merged: Mapping[str, Any], sections: Mapping[str, Any], settings: Mapping[str, Any], file: str
) -> Iterator[Notice]:
    """Yield a warning for each entry or `set` of this file that an inherited scenario undoes.

    Inherited scenarios are laid over this file too.
    """
    overriding_scenarios: dict[str, list[str]] = {}
    for scenario, entries in table_in(merged, "scenarios").items():
        scenario_settings = flattened(table_in(entries, "set"))
        for section in (*NAMED, "limit_states", "survived", "target", "calibration"):
            for name, entry in table_in(sections, section).items():
                rival_sections = NAMED if section in NAMED else [section]
                names = TARGET_VALUES if section == "target" and name in TARGET_VALUES else [name]
                is_written = any(
                    has_entry(table_in(entries, rival_section), key)
                    for rival_section in rival_sections
                    for key in names
                )
                if is_written or settings_left(scenario_settings, {section: {name: entry}}) != scenario_settings:
                    overriding_scenarios.setdefault(f"{section}.{name}", []).append(scenario)
        for name in settings:
            if name in scenario_settings or not settings_left({name: None}, entries):
                overriding_scenarios.setdefault(f"set.{name}", []).append(scenario)
    for key, scenarios in overriding_scenarios.items():
        yield Notice(
            "overridden",
            f"{file}: {key} does not apply in the inherited scenarios that also give it ({', '.join(scenarios)}). To "
            "replace those scenarios, write [scenarios] here",
        )


def _inherited_sweep_warnings(
    base: Mapping[str, Any], merged: Mapping[str, Any], written: Mapping[str, Any], file: str
) -> Iterator[Notice]:
    """Yield a warning for each value of this file that the inherited sweep replaces."""
    still_swept = table_in(base, "sweep").keys() - flattened(table_in(written, "sweep")) if "sweep" in merged else ()
    for name in sorted(still_swept):
        if not settings_left({name: None}, written):
            message = (
                f"{file}: its {name} is replaced by the sweep of the study that it extends. To switch that sweep off, "
                "write an empty [sweep] here"
            )
            yield Notice("overridden", message)


def _inherited_cell_warnings(
    files: list[File], written: Mapping[str, Any], merged: Mapping[str, Any], file: str
) -> Iterator[Notice]:
    """Yield a warning if this file replaces a table while an inherited `set` still sets some cells.

    It is not yet known which table a column is in, so a cell that was set stays set.
    """
    spaces = [table_in(holder, "space") for holder in (written, *table_in(written, "groups").values())]
    earlier_tables = {PureWindowsPath(name).name for ancestor in files for name in _file_names(ancestor.sections)}
    new_tables = {PureWindowsPath(name).name for space in spaces for name in _file_names({"space": space})}
    if not (replaced := ", ".join(sorted(new_tables & earlier_tables))):
        return
    cells = [
        name for ancestor in files for name in ancestor.settings if "[" in name and name not in table_in(written, "set")
    ]
    if cells:
        yield Notice(
            "overridden",
            f"{file}: it replaces {replaced}, but the study that it extends still sets {', '.join(cells)}. To change "
            "those values, or to confirm them, write them in set here",
        )
    for scenario, entries in table_in(merged, "scenarios").items() if "scenarios" not in written else ():
        if cells := [name for name in flattened(table_in(entries, "set")) if "[" in name]:
            yield Notice(
                "overridden",
                f"{file}: it replaces {replaced}, but the inherited scenario {scenario} still sets "
                f"{', '.join(cells)}. To replace that scenario, write [scenarios] here",
            )


def _ignored_copy_warnings(source: Source, merged: Mapping[str, Any], studies: list[str]) -> Iterator[Notice]:
    """Yield a warning for each shipped file that is used although a different file of its name lies beside the study.

    A user who has edited such a copy easily thinks that it counts.
    """
    used_files = _file_names(merged)
    for reference in dict.fromkeys([*studies, *used_files]):
        folder, _, name = reference.partition("/")
        with suppress(InputError):
            if folder == SHIPPED and name not in used_files and source.peek(name) not in (None, source.peek(reference)):
                advice = (
                    f'extends = "{name}"'
                    if reference in studies
                    else (f'its name in this study, as in space.tables = ["{name}"]')
                )
                message = (
                    f"extends: the shipped {name} is used, and not the different one beside this study. To use your "
                    f"file, write {advice}"
                )
                yield Notice("ambiguous", message)
