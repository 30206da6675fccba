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
    """Return the form in which file names are compared.

    On Windows and a Mac, names that differ only in letter case or in how an accent is encoded are the same file.
    """
    return unicodedata.normalize("NFC", name).casefold()


@dataclass
class _ConfinedSource(Source):
    """A source that reads only uploaded files, shipped files, and files within the served study's folder."""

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
            if other := next((earlier for earlier in self.files if self.draft.upload_for(earlier) == name), None):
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
    """Return an empty source that holds the plugins' functions. They are loaded once in each process."""
    source = Source("", {})
    source.add_plugins(paths)
    return source


class Published(NamedTuple):
    """The study's text with the what-if as a scenario, that text parsed, and the name of the scenario on the page."""

    text: str
    raw: dict[str, Any]
    shown: str | None


@dataclass(frozen=True)
class Draft:
    """The content of an open study at one moment. It is immutable, and is sent to a worker with each job."""

    name: str
    text: str
    uploads: dict[str, bytes] = field(default_factory=dict)
    #: The served study's folder, and the plugins. Both come from the command line alone.
    home: Path | None = None
    plugins: tuple[Path, ...] = ()
    #: The scenario that the user has selected, and the what-if: the typed text, by the name of its control.
    scenario: str | None = None
    changes: dict[str, str] = field(default_factory=dict)
    #: The factors that are typed beside the optimum.
    proposed: dict[str, str] = field(default_factory=dict)
    #: The time and size of the tables that it reads from the disk. With them, equal drafts have the same answer.
    stamps: dict[Path, Stamp] = field(default_factory=dict)

    @property
    def without_proposal(self) -> "Draft":
        return replace(self, proposed={})

    @cached_property
    def raw(self) -> dict[str, Any]:
        """The parsed text, laid over all the studies that it extends."""
        return self._read(self.text)

    def _read(self, text: str) -> dict[str, Any]:
        return extended(self.source({}), parse_toml(text, self.name), self.name)

    def references(self, text: str | None = None) -> list[str]:
        """Return the strings that may name a file, in this study and in those that it extends.

        Shipped files are left out. `text` stands in for the draft's own text.
        """
        references = statements.texts_in(self.text if text is None else text)
        with suppress(InputError):
            if "extends" in self.text and isinstance(ancestry := self.raw.get("extends"), Ancestry):
                references += [*ancestry.contents, *ancestry.tables]
        return [reference for reference in dict.fromkeys(references) if shipped_file(reference) is None]

    def chosen(self) -> str | None:
        """Return the name of the scenario that the what-if starts from, or None if the study has no scenarios."""
        names = scenario_names(self.raw)
        return self.scenario if self.scenario in names else next(iter(names), None)

    @property
    def edition(self) -> str:
        """A short hash of the tables of components. It changes whenever a row's number may mean another row."""
        study = Scenario(self.raw, self.chosen()).study
        spaces = [statements.at(section, ("space",)) or {} for section in (study, *study.get("groups", {}).values())]
        entries = statements.inline(
            [space[key] for space in spaces for key in (*TABLE_KEYS, *RESHAPING) if key in space]
        )
        return digest(
            "".join([entries, *map(digest, self.files_named(statements.texts_in(entries)).values())]).encode()
        )[:8]

    def files_named(self, references: Iterable[str]) -> dict[str, bytes]:
        """Return the content of each reference that names a readable file."""
        source, contents = self.source({}), {}
        for reference in references:
            with suppress(InputError, OSError, ValueError):  # most texts name no file
                contents[reference] = source.read(reference.replace("\\", "/"))
        return contents

    def files_on_disk(self) -> list[Path]:
        """Return the files in the study's folder that the text names, and that no upload stands in for."""
        paths = []
        for reference in self.references() if self.home else ():
            with suppress(OSError, ValueError):
                path = self.at_home(reference.replace("\\", "/"))
                if path is not None and path.is_file() and self.upload_for(reference) is None:
                    paths.append(path)
        return paths

    def unused_name(self, wanted: str) -> str:
        """Return a name that no scenario has yet: the wanted one, with as many "+" as that needs."""
        return self.unused_name(wanted + "+") if wanted in scenario_names(self.raw) else wanted

    def pinned(self, name: str) -> str:
        """Return the study's text with the what-if added as a scenario of this name."""
        numbered_cells = list(what_if.by_row(self.changes))
        present_edition = self.edition if numbered_cells else None  # it reads every table
        for cell, edition in numbered_cells:
            if edition != present_edition:
                raise InputError(
                    f"the tables have changed since {cell} was typed, and that may be another row now; undo that change"
                )
        return pins.added(self.text, self.name, name, what_if.entries(self.raw, self.chosen(), self.changes), self.raw)

    @cached_property
    def published(self) -> Published:
        """The study as it is solved and downloaded, with any what-if as a scenario."""
        if not self.changes:
            return Published(self.text, self.raw, self.chosen())
        name = self.unused_name(UNPINNED)
        text = self.pinned(name)
        return Published(text, self._read(text), name)

    def whole(self, only: Collection[str | None] | None = None) -> Study:
        """Return the study with all its scenarios, the what-if included, or with `only` some of them."""
        text, raw, _ = self.published
        return self.loaded(raw, text, only)

    def shown(self) -> Study:
        """Return the study with only the scenario that the page shows."""
        return self.whole([self.published.shown])

    def without_draws(self, target: float | None = None) -> Study:
        """Return the study with only the scenario on the page, and without [uncertainty].

        A `target` becomes the scenario's own β, so that a β which is set later is for the scenario's period.
        """
        _, raw, shown = self.published

        def certain(sections: Mapping[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in sections.items() if key not in ("uncertainty", "scenarios")}

        if shown is None:
            return self.loaded(certain(raw))
        scenario = laid_over(certain(raw["scenarios"][shown]), {} if target is None else {"target": {"beta": target}})
        others = {name: certain(sections) for name, sections in raw["scenarios"].items()}
        return self.loaded(certain(raw) | {"scenarios": others | {shown: scenario}}, only=[shown])

    def loaded(self, raw: dict[str, Any], text: str | None = None, only: Collection[str | None] | None = None) -> Study:
        """Return the `Study` for these parsed sections, with the draft's files and plugins.

        Scenarios beyond `only` are not run. They are still read where today's code depends on them.
        """
        left_out = set[str]()
        if only is not None and "scenarios" in raw:
            written = scenario_names(self.raw)
            is_in_doubt = "baseline" not in raw and len(written) > 1 and _READS_TODAY.search(self._all_texts)
            needed = written if is_in_doubt else [raw.get("baseline")]
            raw = raw | {
                "scenarios": {name: sections for name, sections in raw["scenarios"].items() if name in (*only, *needed)}
            }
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
        """The study's text, joined to the texts of the studies that it extends."""
        beneath = self.raw.get("extends", Ancestry()).contents.values()
        return "\n".join([self.text, *(content.decode(errors="replace") for content in beneath)])

    def source(self, raw: dict[str, Any]) -> Source:
        """Return a source for these sections that reads only the files which the workbench may read."""
        return _ConfinedSource(self.name, raw, draft=self)

    def upload_for(self, reference: str) -> str | None:
        """Return the name of the upload that a reference stands for, or None. Its folders are ignored."""
        name = PureWindowsPath(reference).name
        return (
            name
            if name in self.uploads
            else next((upload for upload in self.uploads if file_key(upload) == file_key(name)), None)
        )

    def at_home(self, reference: str) -> Path | None:
        """Return the path that a reference names, or None unless it lies within the served study's folder."""
        if self.home is None or reference.startswith("//") or "\0" in reference:
            return None
        path = (self.home / reference).resolve()
        return path if path.is_relative_to(self.home) else None
