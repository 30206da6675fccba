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
    """The study with all that it extends. Its key `extends` then tells which file wrote what.

    `name` is that of its own file, if it has one.
    """
    if isinstance(raw.get("extends", Ancestry()), Ancestry):
        return raw
    chain, contents = _chain(source, raw, name)
    references = [reference for _, written in chain[:-1] for reference in _file_names(written)]
    (first_name, merged), notices = chain[0], list[Notice]()
    merged = {key: entry for key, entry in merged.items() if key != "set"}
    files = [File.of(first_name, chain[0][1])]
    for file, written in chain[1:]:
        try:
            merged, changes = _laid_over_a_study(merged, written, str(file or "the study"), notices)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        notices += _about_inherited_settings(files, written, merged, str(file or "the study"))
        files.append(File.of(file, changes | {"set": written.get("set", {})}))
    notices += _about_namesakes(source, merged, list(contents))
    return merged | {"extends": Ancestry(tuple(files), contents, tuple(references), tuple(notices))}


def _chain(
    source: Source, raw: dict[str, Any], name: str | None
) -> tuple[list[tuple[str | None, Any]], dict[str, bytes]]:
    """Each study's name and sections, from the first of all to this one. Also the bytes of those that were read."""
    chain: list[tuple[str | None, Any]] = [(name, raw)]
    contents, folder = dict[str, bytes](), ""
    while (wanted := chain[0][1].get("extends")) is not None:
        place = "extends" if len(chain) == 1 else f"{chain[0][0]}: extends"
        if not isinstance(wanted, str) or not wanted.strip():
            raise InputError(f"{place}: this must be one name in quotes: a shipped study's, or a file's")
        reference = f"{SHIPPED}/{wanted}.toml" if wanted in shipped() else source.real_name(_from(folder, wanted))
        names = [str(file) for file, _ in reversed(chain)]
        if reference in names:
            circle = " → ".join([*names[names.index(reference) :], reference])
            raise InputError(f"{place}: these studies extend each other in a circle: {circle}; remove one extends")
        if len(chain) > limits.EXTENDS:
            raise InputError(f"{place}: more than the limit of {limits.EXTENDS} studies lie beneath; merge some")
        try:
            contents[reference] = source.read(reference, limits.STUDY_BYTES)
        except InputError as error:
            advice = f". Nor is it a shipped study. {_suggest(wanted.removesuffix('.toml'), shipped())}"
            is_bare = "." not in wanted or wanted.removesuffix(".toml") in shipped()
            raise InputError(f"{place}: {error}{advice * is_bare}") from None
        folder, written = posixpath.dirname(reference), parse_toml(decode(contents[reference], reference)[0], reference)
        chain.insert(0, (reference, _with_files(written, lambda file, folder=folder: _from(folder, file))))  # type: ignore[misc]
    return chain, contents


def _from(folder: str, path: str) -> str:
    """A path from the study that is run, of one that a file in `folder` has written."""
    path = path.replace("\\", "/")
    return posixpath.normpath(path if PureWindowsPath(path).anchor else posixpath.join(folder, path))


def _with_files(sections: Any, change: Callable[[str], str]) -> Any:
    """A study, a scenario or a group, with each file's name put through `change`."""
    if not isinstance(sections, Mapping):
        return sections

    def of_entry(entry: Any, *keys: str) -> Any:
        if not isinstance(entry, Mapping):
            return entry
        return {key: change(own) if key in keys and isinstance(own, str) else own for key, own in entry.items()}

    changed = dict(sections)
    for key in ("groups", "scenarios"):
        if table_in(sections, key):
            changed[key] = {name: _with_files(inner, change) for name, inner in sections[key].items()}
    if table_in(sections, "variables"):
        changed["variables"] = {
            name: of_entry(entry, "data", "hazard") for name, entry in sections["variables"].items()
        }
    if space := table_in(sections, "space"):
        changed["space"] = of_entry(space, "table")
        if names_tables(space.get("tables")):
            changed["space"]["tables"] = [
                change(entry) if isinstance(entry, str) else of_entry(entry, "table", "file", "path")
                for entry in space["tables"]
            ]
    return changed


def _file_names(sections: Mapping[str, Any]) -> list[str]:
    names: list[str] = []

    def noted(name: str) -> str:
        names.append(name)
        return name

    _with_files(sections, noted)
    return names


def _laid_over_a_study(
    base: dict[str, Any], written: Mapping[str, Any], file: str, notices: list[Notice]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The two as one, and the entries of the upper one, each in the group that it addresses."""
    sections = {key: entry for key, entry in written.items() if key not in _NOT_LAID_OVER}
    as_scenario = Scenario(base | {"scenarios": {file: sections}}, file)
    changes = _with_tables_added(as_scenario.base, as_scenario.changes)
    merged = laid_over(as_scenario.base, changes)
    if "title" in written and "description" not in written:  # it would describe another study
        merged.pop("description", None)

    for section in ("sweep", "uncertainty"):
        if written.get(section) == {} and section in base:
            del merged[section]
    notices += _about_an_inherited_sweep(base, merged, written, file)

    scenarios = written.get("scenarios", base.get("scenarios"))
    merged |= {} if scenarios is None else {"scenarios": scenarios}
    names = scenario_names(merged)
    if "scenarios" not in written:
        notices += _about_inherited_scenarios(merged, sections, flattened(table_in(written, "set")), file)
    elif "baseline" not in written and base.get("baseline") not in (*names, None):
        message = (
            f"{file}: its scenarios replace the baseline '{merged.pop('baseline')}' too, so each is now its own today; "
            "to compare with today's code, write that scenario here again"
        )
        notices.append(Notice("ambiguous", message))
    # What the new scenarios use is not unused.
    notices += as_scenario.notices(f"{file}: ", also_used=[scenarios, written.get("set")])
    return merged, changes


def _with_tables_added(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """At the top level and in each group. A table with the name of an earlier one takes its place."""
    changed, space, earlier = dict(changes), table_in(changes, "space"), table_in(base, "space")
    if groups := table_in(changes, "groups"):
        changed["groups"] = {
            name: _with_tables_added(table_in(base, "groups", name), group) if isinstance(group, Mapping) else group
            for name, group in groups.items()
        }
    if not names_tables(space.get("tables")):
        return changed

    options = {key: earlier[key] for key in (*TABLE_KEYS, *RESHAPING, SOURCE) if key in earlier and key != "tables"}
    single = {key: entry for key, entry in options.items() if not isinstance(entry, list | Mapping) or key == "table"}
    tables = [*[single] * ("table" in single), *(earlier["tables"] if names_tables(earlier.get("tables")) else ())]
    inherited = dict(enumerate(map(_identity, tables)))
    for entry in space["tables"]:
        if (place := _replaced_by(_identity(entry), inherited)) is None:
            tables.append(entry)
        else:
            tables[place] = entry
            del inherited[place]
    return changed | {"space": {**space, "tables": tables}}


class _Identity(NamedTuple):
    #: A file's name without its folder, or a small table's headers. A DataFrame has none.
    name: str | frozenset[str]
    sheet: Any


def _identity(entry: Any) -> _Identity:
    keys = entry if isinstance(entry, Mapping) else {"table": entry}
    if file := next((keys[key] for key in ("table", "file", "path") if isinstance(keys.get(key), str)), None):
        return _Identity(PureWindowsPath(file).name.casefold(), keys.get("sheet"))
    headers = (header for header, column in keys.items() if isinstance(column, list) and header.casefold() != WEIGHT)
    return _Identity(frozenset(headers), None)


def _replaced_by(new: _Identity, inherited: Mapping[int, _Identity]) -> int | None:
    """The place of its namesake. Another sheet of the same workbook is another table."""
    namesakes = [place for place, old in inherited.items() if new.name and old.name == new.name]
    if len(namesakes) == 1 and None in (new.sheet, inherited[namesakes[0]].sheet):
        return namesakes[0]
    return next((place for place in namesakes if inherited[place].sheet == new.sheet), None)


def _about_inherited_scenarios(
    merged: Mapping[str, Any], sections: Mapping[str, Any], settings: Mapping[str, Any], file: str
) -> Iterator[Notice]:
    """They lie over this file too, and may undo its entries and its `set`."""
    undoing: dict[str, list[str]] = {}
    for scenario, entries in table_in(merged, "scenarios").items():
        its_settings = flattened(table_in(entries, "set"))
        for section in (*NAMED, "limit_states", "survived", "target", "calibration"):
            for name, entry in table_in(sections, section).items():
                rivals = NAMED if section in NAMED else [section]
                names = TARGET_VALUES if section == "target" and name in TARGET_VALUES else [name]
                is_written = any(has_entry(table_in(entries, rival), key) for rival in rivals for key in names)
                if is_written or settings_left(its_settings, {section: {name: entry}}) != its_settings:
                    undoing.setdefault(f"{section}.{name}", []).append(scenario)
        for name in settings:
            if name in its_settings or not settings_left({name: None}, entries):
                undoing.setdefault(f"set.{name}", []).append(scenario)
    for key, scenarios in undoing.items():
        yield Notice(
            "overridden",
            f"{file}: {key} does not apply in the inherited scenarios that have their own ({', '.join(scenarios)}); "
            "write [scenarios] here to replace them",
        )


def _about_an_inherited_sweep(
    base: Mapping[str, Any], merged: Mapping[str, Any], written: Mapping[str, Any], file: str
) -> Iterator[Notice]:
    """It replaces this file's value too."""
    still_swept = table_in(base, "sweep").keys() - flattened(table_in(written, "sweep")) if "sweep" in merged else ()
    for name in sorted(still_swept):
        if not settings_left({name: None}, written):
            message = (
                f"{file}: its {name} is replaced by the sweep of the study that it extends; write an empty [sweep] "
                "here to end that"
            )
            yield Notice("overridden", message)


def _about_inherited_settings(
    files: list[File], written: Mapping[str, Any], merged: Mapping[str, Any], file: str
) -> Iterator[Notice]:
    """Nothing says yet which table a column is in, so a cell that was set stays set."""
    spaces = [table_in(holder, "space") for holder in (written, *table_in(written, "groups").values())]
    earlier = {PureWindowsPath(name).name for other in files for name in _file_names(other.sections)}
    new = {PureWindowsPath(name).name for space in spaces for name in _file_names({"space": space})}
    if not (replaced := ", ".join(sorted(new & earlier))):
        return
    cells = [name for other in files for name in other.settings if "[" in name and name not in table_in(written, "set")]
    if cells:
        yield Notice(
            "overridden",
            f"{file}: it replaces {replaced}, but the study that it extends still sets "
            f"{', '.join(cells)}; to change those, or to confirm them, write them in set here",
        )
    for scenario, entries in table_in(merged, "scenarios").items() if "scenarios" not in written else ():
        if cells := [name for name in flattened(table_in(entries, "set")) if "[" in name]:
            yield Notice(
                "overridden",
                f"{file}: it replaces {replaced}, but the inherited scenario {scenario} still "
                f"sets {', '.join(cells)}; write [scenarios] here to replace that",
            )


def _about_namesakes(source: Source, merged: Mapping[str, Any], studies: list[str]) -> Iterator[Notice]:
    """A copy of a shipped file that lies beside the study, and has been edited, is easily thought to count."""
    used = _file_names(merged)
    for reference in dict.fromkeys([*studies, *used]):
        folder, _, name = reference.partition("/")
        with suppress(InputError):
            if folder == SHIPPED and name not in used and source.peek(name) not in (None, source.peek(reference)):
                advice = f'extends = "{name}"' if reference in studies else f'space.tables = ["{name}"] or the like'
                message = (
                    f"extends: the shipped {name} is used, and not the different one beside this study; for that, "
                    f"write {advice}"
                )
                yield Notice("ambiguous", message)
