"""The studies that are open. They live in the server, so that a reload loses nothing."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from .. import limits
from ..errors import InputError
from ..files.text import decode, read_bytes
from ..study.file.library import shipped, study_files
from ..study.file.source import digest
from . import saving, statements
from .draft import Draft, file_key


class ChangedOnDisk(InputError):
    pass


@dataclass(eq=False)
class Document:
    draft: Draft
    #: Counts the changes. A request that names an earlier revision is about inputs that no longer hold.
    revision: int = 0
    #: The served file, and its bytes when it was last read or written.
    path: Path | None = None
    on_disk: bytes = b""
    #: Of each uploaded file.
    digests: dict[str, str] = field(default_factory=dict)
    #: The text and the uploads that exist outside the workbench too.
    safe: tuple[str, dict[str, str]] | None = None
    #: For the page to show with its next state.
    notice: str = ""
    #: The factors that are typed beside the optimum.
    proposed: dict[str, str] = field(default_factory=dict)
    _files_seen: dict[Path, tuple[int, int]] = field(default_factory=dict)
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def served(cls, study: str, plugins: tuple[Path, ...]) -> "Document":
        if not Path(study).is_file() and study in shipped():
            return cls.of_files(study_files(study), plugins)
        path = Path(study).resolve()
        content = read_bytes(Path(study), limits.STUDY_BYTES)
        text, guessed = decode(content, study)
        notice = (
            f"{path.name} is not UTF-8, and was read as {guessed}. If names look wrong, save it as UTF-8 in an editor."
        )
        draft = Draft(path.name, text, home=path.parent, plugins=plugins)
        return cls(draft, path=path, on_disk=content, safe=(text, {}), notice=notice * bool(guessed))

    @classmethod
    def of_text(cls, name: str, text: str, plugins: tuple[Path, ...]) -> "Document":
        document = cls(Draft(PureWindowsPath(name).name, "", plugins=plugins))
        document.change(text=text)
        return document

    @classmethod
    def of_files(cls, files: Mapping[str, bytes], plugins: tuple[Path, ...]) -> "Document":
        """A study and its tables, from the library or uploaded."""
        studies = [name for name in files if name.casefold().endswith(".toml")]
        if len(studies) != 1:
            raise InputError("choose one study (.toml), together with the spreadsheets that it names")
        document = cls.of_text(studies[0], decode(files[studies[0]], studies[0])[0], plugins)
        document.add_tables({name: content for name, content in files.items() if name != studies[0]})
        document.safe = document.draft.text, document.digests
        return document

    def copy(self) -> "Document":
        return replace(self, key=uuid.uuid4().hex)

    def change(self, **changes: Any) -> None:
        if len(changes.get("text", "").encode(errors="replace")) > limits.STUDY_BYTES:
            raise InputError(f"the study is larger than the limit of {limits.STUDY_BYTES // 1_000_000} MB")
        self.draft, self.revision = replace(self.draft, **changes), self.revision + 1

    def add_tables(self, files: Mapping[str, bytes]) -> None:
        """One replaces an earlier upload whose name differs only in letter case, or in how an accent is encoded."""
        new = {PureWindowsPath(name).name: content for name, content in files.items()}
        replaced = set(map(file_key, new))
        uploads = {name: own for name, own in self.draft.uploads.items() if file_key(name) not in replaced} | new
        if sum(map(len, uploads.values())) > limits.UPLOAD_BYTES:
            raise InputError(f"the tables together are larger than the limit of {limits.UPLOAD_BYTES // 1_000_000} MB")
        self.change(uploads=uploads)
        self.digests = {name: digest(new[name]) if name in new else self.digests[name] for name in uploads}

    @property
    def _is_safe(self) -> bool:
        return self.safe == (self.draft.text, self.digests)

    @property
    def has_unsaved_work(self) -> bool:
        return bool(self.draft.changes or self.proposed) or not self._is_safe

    def changed_files(self) -> list[Path]:
        """Its tables that have changed on disk since this was last asked."""
        before, now = self._files_seen, self.draft.files_on_disk()
        self._files_seen = before | now
        changed = [path for path, own in now.items() if before.get(path, own) != own]
        if changed:
            self.draft = replace(self.draft)  # the copy has not yet checked its what-if against the tables
        return changed

    def state(self) -> dict[str, Any]:
        draft, notice, self.notice = self.draft, self.notice, ""
        keys: dict[str, Any] = {
            "name": draft.name,
            "text": draft.text,
            "scenario": draft.scenario,
            "changes": draft.changes,
            "proposed": self.proposed,
        }
        named = {draft.upload_for(own) for own in statements.texts_in(draft.text)} if draft.uploads else set()
        keys |= {"tables": list(draft.uploads), "unused": [name for name in draft.uploads if name not in named]}
        return keys | {"revision": self.revision, "saved": self.path is not None and self._is_safe, "notice": notice}

    def _served(self) -> Path:
        if self.path is None:
            raise InputError("this study has no file here; download it instead")
        return self.path

    def save(self, *, overwrite: bool) -> None:
        """The text, and beside it the uploaded files that it names."""
        path, (content, may_garble) = self._served(), saving.encoded(self.draft.text, self.on_disk)
        try:
            tables, remarks = self._tables_to_save()
            if not overwrite and path.exists() and path.read_bytes() != self.on_disk:
                raise ChangedOnDisk(f"{path.name} has changed on disk since it was opened here")
            if not overwrite and (others := [own.name for own in tables if own.exists()]):
                raise ChangedOnDisk(f"{others[0]} on disk differs from the one that was uploaded")

            if may_garble:
                remarks.append(f"It is now UTF-8; the file as it was is {saving.keep_copy(path, self.on_disk).name}.")
            for place, table in tables.items():
                place.parent.mkdir(parents=True, exist_ok=True)
                saving.write(place, table)
            saving.write(path, content)
        except OSError as error:
            raise InputError(f"{path.name} cannot be written ({error.strerror}); download the study instead") from None
        self.on_disk, self.safe, self.notice = content, (self.draft.text, self.digests), " ".join(remarks)

    def _tables_to_save(self) -> tuple[dict[Path, bytes], list[str]]:
        tables, remarks = {}, []
        for reference in statements.texts_in(self.draft.text):
            if (name := self.draft.upload_for(reference)) is None:
                continue
            place, content = self.draft.at_home(reference.replace("\\", "/")), self.draft.uploads[name]
            if place is None:
                remarks.append(f"The uploaded {name} was not saved, because {reference} is outside the study's folder.")
            elif not (place.is_file() and place.read_bytes() == content):
                tables[place] = content
        return tables, remarks

    def from_disk(self) -> "Document":
        """The file as it is now. This document keeps its edits, and is no longer the file's."""
        fresh = Document.served(str(self._served()), self.draft.plugins)
        self.path = None
        return fresh
