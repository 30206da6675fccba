"""A study as the page has it: its text, its tables, the what-if that is laid over it, and the proposed factors."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from .. import limits
from ..analyses.calibration.job_cache import SharedCurves
from ..api.study import Study, from_source
from ..errors import InputError
from ..files.text import read_bytes
from ..study.file.schema import RESHAPING, TABLE_KEYS
from ..study.file.source import Source, digest, parse_toml, shipped_file
from ..study.resolve.extends import extended
from ..study.resolve.layers import Ancestry, laid_over
from ..study.resolve.scenarios import Scenario, scenario_names
from . import pins, statements, what_if
from .disk import Stamp

UNPINNED = "what-if"
_READS_TODAY = re.compile(r"""["']current["']|\btoday\s*\(""")
_CURVES: SharedCurves = {}


def file_key(name: str) -> str:
    """On Windows and a Mac, names that differ in letter case or in how an accent is encoded are one."""
    return unicodedata.normalize("NFC", name).casefold()


@dataclass
class _Confined(Source):
    """Reads uploaded files by their name, and otherwise only from within the served study's folder."""

    draft: "Draft | None" = None

    def real_name(self, reference: str) -> str:
        assert self.draft is not None
        is_on_disk = shipped_file(reference) is None and self.draft.upload_for(reference) is None
        path = self.draft.at_home(reference) if is_on_disk else None
        return path.relative_to(self.draft.home).as_posix() if path and self.draft.home else reference

    def read(self, reference: str, limit: int = limits.TABLE_BYTES) -> bytes:
        assert self.draft is not None
        if (path := shipped_file(reference)) is not None:
            return read_bytes(path, limit)
        if (name := self.draft.upload_for(reference)) is not None:
            if other := next((own for own in self.files if self.draft.upload_for(own) == name), None):
                raise InputError(f"{reference} and {other} would be the same uploaded file; rename one")
            return self.draft.uploads[name]
        if (path := self.draft.at_home(reference)) is not None:
            return read_bytes(path, limit)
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
    #: The factors that are typed beside the optimum.
    proposed: dict[str, str] = field(default_factory=dict)
    #: Of the tables that it reads from the disk. With them, equal drafts have the same answer.
    stamps: dict[Path, Stamp] = field(default_factory=dict)

    @property
    def without_proposal(self) -> "Draft":
        return replace(self, proposed={})

    @cached_property
    def raw(self) -> dict[str, Any]:
        """With all that it extends."""
        return self._read(self.text)

    def _read(self, text: str) -> dict[str, Any]:
        return extended(self.source({}), parse_toml(text, self.name), self.name)

    def references(self, text: str | None = None) -> list[str]:
        """The texts that may name a file: its own, and those of the studies that it extends."""
        references = statements.texts_in(self.text if text is None else text)
        with suppress(InputError):
            if "extends" in self.text and isinstance(ancestry := self.raw.get("extends"), Ancestry):
                references += [*ancestry.contents, *ancestry.tables]
        return [reference for reference in dict.fromkeys(references) if shipped_file(reference) is None]

    def chosen(self) -> str | None:
        """The scenario that the what-if starts from."""
        names = scenario_names(self.raw)
        return self.scenario if self.scenario in names else next(iter(names), None)

    @property
    def edition(self) -> str:
        """It differs whenever a row's number may mean another row: for other tables, or other contents."""
        study = Scenario(self.raw, self.chosen()).study
        spaces = [statements.at(own, ("space",)) or {} for own in (study, *study.get("groups", {}).values())]
        entries = statements.inline([own[key] for own in spaces for key in (*TABLE_KEYS, *RESHAPING) if key in own])
        return digest(
            "".join([entries, *map(digest, self.files_named(statements.texts_in(entries)).values())]).encode()
        )[:8]

    def files_named(self, references: Iterable[str]) -> dict[str, bytes]:
        """The content of each of these that is a file."""
        source, found = self.source({}), {}
        for reference in references:
            with suppress(InputError, OSError, ValueError):  # most texts name no file
                found[reference] = source.read(reference.replace("\\", "/"))
        return found

    def files_on_disk(self) -> list[Path]:
        """Those that the text names, and that no upload stands in for."""
        paths = []
        for reference in self.references() if self.home else ():
            with suppress(OSError, ValueError):
                path = self.at_home(reference.replace("\\", "/"))
                if path is not None and path.is_file() and self.upload_for(reference) is None:
                    paths.append(path)
        return paths

    def unused_name(self, wanted: str) -> str:
        """For a scenario."""
        return self.unused_name(wanted + "+") if wanted in scenario_names(self.raw) else wanted

    def pinned(self, name: str) -> str:
        """The text, with the what-if as a scenario."""
        numbered = list(what_if.by_row(self.changes))
        now = self.edition if numbered else None  # it reads every table
        for cell, edition in numbered:
            if edition != now:
                raise InputError(
                    f"the tables have changed since {cell} was typed, and that may be another row now; undo that change"
                )
        return pins.added(self.text, self.name, name, what_if.entries(self.raw, self.chosen(), self.changes), self.raw)

    @cached_property
    def published(self) -> Published:
        if not self.changes:
            return Published(self.text, self.raw, self.chosen())
        name = self.unused_name(UNPINNED)
        text = self.pinned(name)
        return Published(text, self._read(text), name)

    def whole(self, only: Collection[str | None] | None = None) -> Study:
        """The study with all its scenarios, or `only` some."""
        text, raw, _ = self.published
        return self.loaded(raw, text, only)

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
        others = {name: certain(sections) for name, sections in raw["scenarios"].items()}
        return self.loaded(certain(raw) | {"scenarios": others | {shown: scenario}}, only=[shown])

    def loaded(self, raw: dict[str, Any], text: str | None = None, only: Collection[str | None] | None = None) -> Study:
        """Scenarios beyond `only` are not run. They are still read where today's code depends on them."""
        left_out = set[str]()
        if only is not None and "scenarios" in raw:
            written = scenario_names(self.raw)
            is_in_doubt = "baseline" not in raw and len(written) > 1 and _READS_TODAY.search(self._all_texts)
            needed = written if is_in_doubt else [raw.get("baseline")]
            raw = raw | {"scenarios": {name: own for name, own in raw["scenarios"].items() if name in (*only, *needed)}}
            left_out = raw["scenarios"].keys() - only
        source, plugins = self.source(raw), _with_plugins(self.plugins)
        source.left_out = left_out
        source.text, source.functions = text, dict(plugins.functions)
        source.hashes = ({} if text is None else {self.name: digest(text.encode())}) | plugins.hashes
        study = from_source(source)
        study._curves = _CURVES
        return study

    @property
    def _all_texts(self) -> str:
        beneath = self.raw.get("extends", Ancestry()).contents.values()
        return "\n".join([self.text, *(content.decode(errors="replace") for content in beneath)])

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
