"""A study as the page has it: its text, its tables, and the what-if that is laid over it."""

import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from .. import limits
from ..api.study import Study, from_source
from ..errors import InputError
from ..files.text import read_bytes
from ..study.file.schema import TABLE_KEYS
from ..study.file.source import Source, digest, parse_toml
from ..study.resolve.layers import laid_over
from ..study.resolve.scenarios import Scenario, scenario_names
from . import pins, statements, what_if

UNPINNED = "what-if"


def file_key(name: str) -> str:
    """On Windows and a Mac, names that differ in letter case or in how an accent is encoded are one."""
    return unicodedata.normalize("NFC", name).casefold()


@dataclass
class _Confined(Source):
    """Reads uploaded files by their name, and otherwise only from within the served study's folder."""

    draft: "Draft | None" = None

    def read(self, reference: str) -> bytes:
        assert self.draft is not None
        if (name := self.draft.upload_for(reference)) is not None:
            if other := next((own for own in self.files if self.draft.upload_for(own) == name), None):
                raise InputError(f"{reference} and {other} would be the same uploaded file; rename one")
            return self.draft.uploads[name]
        if (path := self.draft.at_home(reference)) is not None:
            return read_bytes(path, limits.TABLE_BYTES)
        raise InputError(
            f"{reference}: the workbench reads only uploaded files and the served study's own folder; "
            "drop the file on this page"
        )


@cache
def _with_plugins(paths: tuple[Path, ...]) -> Source:
    source = Source("", {})
    source.add_plugins(paths)
    return source


class Published(NamedTuple):
    """The text that holds everything on the page, that text as read, and the name that the shown scenario has in it."""

    text: str
    raw: dict[str, Any]
    shown: str | None


@dataclass(frozen=True)
class Draft:
    name: str
    text: str
    uploads: dict[str, bytes] = field(default_factory=dict)
    #: The served study's folder, and the plugins. Both come from the command line alone.
    home: Path | None = None
    plugins: tuple[Path, ...] = ()
    scenario: str | None = None
    changes: dict[str, str] = field(default_factory=dict)

    @cached_property
    def raw(self) -> dict[str, Any]:
        return parse_toml(self.text, self.name)

    def chosen(self) -> str | None:
        """The scenario that the what-if starts from."""
        names = scenario_names(self.raw)
        return self.scenario if self.scenario in names else next(iter(names), None)

    @property
    def edition(self) -> str:
        """It differs whenever a row's number may mean another row: for other tables, or other contents."""
        study = Scenario(self.raw, self.chosen()).study
        spaces = [statements.at(own, ("space",)) or {} for own in (study, *study.get("groups", {}).values())]
        entries = statements.inline([own[key] for own in spaces for key in TABLE_KEYS if key in own])
        return digest("".join([entries, *map(digest, self.files_named(entries).values())]).encode())[:8]

    def files_named(self, text: str) -> dict[str, bytes]:
        """The content of each file that some TOML names, by what it calls it."""
        source, found = self.source({}), {}
        for reference in statements.texts_in(text):
            with suppress(InputError, OSError, ValueError):  # most texts name no file
                found[reference] = source.read(reference.replace("\\", "/"))
        return found

    def files_on_disk(self) -> dict[Path, tuple[int, int]]:
        """The time and size of each that the text names."""
        found = {}
        for reference in statements.texts_in(self.text) if self.home else ():
            with suppress(OSError, ValueError):
                path = self.at_home(reference.replace("\\", "/"))
                if path is not None and path.is_file() and self.upload_for(reference) is None:
                    found[path] = path.stat().st_mtime_ns, path.stat().st_size
        return found

    def pinned(self, name: str) -> str:
        """The text, with the what-if as a scenario."""
        numbered = list(what_if.by_row(self.changes))
        now = self.edition if numbered else None  # it reads every table
        for cell, edition in numbered:
            if edition != now:
                raise InputError(
                    f"the tables have changed since {cell} was typed, and that may be another row now; undo that change"
                )
        return pins.added(self.text, self.name, name, what_if.entries(self.raw, self.chosen(), self.changes))

    @cached_property
    def published(self) -> Published:
        if not self.changes:
            return Published(self.text, self.raw, self.chosen())
        name, taken = UNPINNED, scenario_names(self.raw)
        while name in taken:
            name += "+"
        text = self.pinned(name)
        return Published(text, parse_toml(text, self.name), name)

    def whole(self, only: Collection[str | None] | None = None) -> Study:
        """The study with all its scenarios, or `only` some."""
        text, raw, _ = self.published
        if only is not None and "scenarios" in raw:
            raw = raw | {"scenarios": {name: own for name, own in raw["scenarios"].items() if name in only}}
        return self.loaded(raw, text)

    def shown(self) -> Study:
        return self.whole([self.published.shown])

    def without_draws(self, target: float | None = None) -> Study:
        """The scenario on the page, without intervals. With a `target`, a β that is set is for its period."""
        _, raw, shown = self.published

        def certain(sections: Mapping[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in sections.items() if key not in ("uncertainty", "scenarios")}

        if shown is None:
            return self.loaded(certain(raw))
        scenario = laid_over(certain(raw["scenarios"][shown]), {} if target is None else {"target": {"beta": target}})
        return self.loaded(certain(raw) | {"scenarios": {shown: scenario}})

    def loaded(self, raw: dict[str, Any], text: str | None = None) -> Study:
        source, plugins = self.source(raw), _with_plugins(self.plugins)
        source.text, source.functions = text, dict(plugins.functions)
        source.hashes = ({} if text is None else {self.name: digest(text.encode())}) | plugins.hashes
        return from_source(source)

    def source(self, raw: dict[str, Any]) -> Source:
        return _Confined(self.name, raw, draft=self)

    def upload_for(self, reference: str) -> str | None:
        name = PureWindowsPath(reference).name
        return (
            name
            if name in self.uploads
            else next((own for own in self.uploads if file_key(own) == file_key(name)), None)
        )

    def at_home(self, reference: str) -> Path | None:
        """None unless it lies within the served study's folder."""
        if self.home is None or reference.startswith("//") or "\0" in reference:
            return None
        path = (self.home / reference).resolve()
        return path if path.is_relative_to(self.home) else None
