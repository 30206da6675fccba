"""The studies that are open. They live in the server, so that a reload loses nothing."""

import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from .. import limits
from ..errors import InputError
from ..files.text import decode, read_bytes
from ..study.file.library import shipped, study_files
from ..study.file.source import digest, parse_toml
from . import saving
from .disk import Disk, text_of
from .draft import Draft, file_key
from .uploads import by_name, unpacked


class Base(NamedTuple):
    """What a document's edits started from."""

    #: The study's file, as it was opened or last saved.
    content: bytes = b""
    #: The hashes of the tables that came with it, from the library or in one upload.
    tables: Mapping[str, str] = {}
    #: It was saved from this document. If the file is then replaced, that work is on no disk any more.
    was_saved_here: bool = False


class _Revision(NamedTuple):
    """The base and the uploads at one revision. A window that is still at that revision holds the rest itself."""

    base: Base
    uploads: dict[str, bytes]
    digests: dict[str, str]


@dataclass(eq=False)
class Document:
    """An open study: its present draft, the count of its changes, and the file that it came from."""

    draft: Draft
    base: Base = field(default_factory=Base)
    #: The file that it was opened from, if any. It can be saved there only while that is served, and it has a `disk`.
    origin: str = ""
    disk: Disk | None = None
    #: Counts the changes. A request that names an earlier revision is from a window that has not seen the later ones.
    revision: int = 0
    #: The hash of each uploaded file, by name.
    digests: dict[str, str] = field(default_factory=dict)
    #: A message for the page to show with its next state.
    notice: str = ""
    #: The names of the tables that have changed on disk, in the order in which that was noticed.
    reread: list[str] = field(default_factory=list)
    changed_at: float = field(default_factory=time.time)
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    _earlier: dict[int, _Revision] = field(default_factory=dict)

    @classmethod
    def served(cls, study: str, plugins: tuple[Path, ...]) -> "Document":
        """Open the study that the command line names: a file, or else a shipped study."""
        if not Path(study).is_file() and study in shipped():
            return cls.of_files(study_files(study), plugins)
        return cls.from_disk(Disk(Path(study).resolve()), plugins)

    @classmethod
    def from_disk(cls, disk: Disk, plugins: tuple[Path, ...]) -> "Document":
        """Open the served file with the content that it has on disk."""
        path = disk.study
        content = read_bytes(path, limits.STUDY_BYTES)
        text, guessed = decode(content, path.name)
        notice = (
            f"{path.name} is not UTF-8, and was read as {guessed}. If names look wrong, save it as UTF-8 in an editor."
        )
        draft = Draft(path.name, text, home=path.parent, plugins=plugins)
        return cls(draft, Base(content), str(path), disk, notice=notice * bool(guessed))

    @classmethod
    def of_text(cls, name: str, text: str, plugins: tuple[Path, ...]) -> "Document":
        """Open a study's text that has no file."""
        document = cls(Draft(PureWindowsPath(name).name, "", plugins=plugins))
        document.change(text=text)
        return document

    @classmethod
    def of_files(cls, files: Mapping[str, bytes], plugins: tuple[Path, ...]) -> "Document":
        """Open a study and its tables, from the library or uploaded, loose or in a zip.

        Of several study files, exactly one must be extended by no other. That one is opened.
        """
        files = unpacked(files)
        studies = [name for name in files if name.casefold().endswith(".toml")]
        extended = {name for study in studies for name in _extended_by(files[study], study)} if studies[1:] else ()
        studies = [name for name in studies if file_key(PureWindowsPath(name).name) not in extended]
        if len(studies) != 1:
            raise InputError("choose one study (.toml), together with the files that it names, or a zip of them")
        document = cls.of_text(studies[0], decode(files[studies[0]], studies[0])[0], plugins)
        document.add_tables({name: content for name, content in files.items() if name != studies[0]})
        document.base = Base(files[studies[0]], document.digests)
        return document

    def branch(self, revision: int | None) -> "Document":
        """Return a copy for a window that is still at `revision`, without what was uploaded or saved since."""
        seen = self._earlier.get(-1 if revision is None else revision, self._present_revision())
        draft = replace(self.draft, uploads=seen.uploads)
        return Document(draft, seen.base, self.origin, self.disk, digests=seen.digests, reread=list(self.reread))

    def _present_revision(self) -> _Revision:
        return _Revision(self.base, self.draft.uploads, self.digests)

    def change(self, **changes: Any) -> None:
        """Replace these fields of the draft, and count a new revision."""
        if len(changes.get("text", "").encode(errors="replace")) > limits.STUDY_BYTES:
            raise InputError(f"the study is larger than the limit of {limits.STUDY_BYTES // 1_000_000} MB")
        self._earlier[self.revision] = self._present_revision()
        self.draft, self.revision, self.changed_at = replace(self.draft, **changes), self.revision + 1, time.time()

    def add_tables(self, files: Mapping[str, bytes]) -> None:
        """Add uploaded files.

        A file replaces an earlier one of the same name. Letter case and the encoding of accents make no difference.
        """
        incoming = by_name(files)
        replaced = set(map(file_key, incoming))
        uploads = {
            name: content for name, content in self.draft.uploads.items() if file_key(name) not in replaced
        } | incoming
        if sum(map(len, uploads.values())) > limits.UPLOAD_BYTES:
            raise InputError(f"the tables together are larger than the limit of {limits.UPLOAD_BYTES // 1_000_000} MB")
        self.notice = " ".join(
            filter(None, [self._notice_of_upload(name, content) for name, content in incoming.items()])
        )
        self.change(uploads=uploads)
        self.digests = {name: digest(incoming[name]) if name in incoming else self.digests[name] for name in uploads}

    def _notice_of_upload(self, name: str, content: bytes) -> str:
        """Return a notice if an upload takes the place of a file with other content, and otherwise ""."""
        if (earlier := self.draft.upload_for(name)) is not None:
            is_other = self.draft.uploads[earlier] != content
            return f"{name} takes the place of the {earlier} that was here before, so the answer may change." * is_other
        namesakes = [path for path in self.draft.files_on_disk() if file_key(path.name) == file_key(name)]
        if self.disk is None or all(self.disk.content(path) == content for path in namesakes):
            return ""
        return (
            f"The uploaded {name} now stands in for the study's own file of that name, so the answer may change. The "
            "file on disk is as it was, and Save asks before replacing it. To go back, remove the upload under Tables."
        )

    def remove_tables(self, *names: str) -> None:
        self.change(uploads={name: content for name, content in self.draft.uploads.items() if name not in names})
        self.digests = {name: self.digests[name] for name in self.draft.uploads}

    @property
    def _text_is_on_disk(self) -> bool:
        """Whether the served file holds exactly the present text."""
        content, text = self.disk.content(self.disk.study) if self.disk else None, self.draft.text
        return content is not None and (text_of(content) == text or content == saving.encoded(text, content)[0])

    @property
    def has_unsaved_work(self) -> bool:
        """Whether closing the document would lose a what-if, a proposal, an upload or an edit of the text."""
        is_as_opened = not self.base.was_saved_here and self.draft.text == text_of(self.base.content)
        has_own_tables = not self.digests.items() <= self.base.tables.items()
        return bool(self.draft.changes or self.draft.proposed or has_own_tables) or not (
            is_as_opened or self._text_is_on_disk
        )

    def notice_tables(self) -> bool:
        """Return whether any of the study's tables has changed on disk since the last call, and add it to `reread`."""
        if self.disk is None:
            return False
        old_stamps = self.draft.stamps
        new_stamps = self.disk.stamps(
            [*self.draft.files_on_disk(), *(path for path in old_stamps if not path.exists())]
        )
        if new_stamps != old_stamps:  # a new draft has no cached answer, and checks its what-if against the tables
            self.draft = replace(self.draft, stamps=new_stamps)
        changed = [path.name for path in old_stamps if new_stamps.get(path, old_stamps[path]) != old_stamps[path]]
        self.reread += changed
        return bool(changed)

    def standing(self) -> dict[str, Any]:
        """Return how the document compares with the files on disk.

        `saved` says whether they hold all of it. `on_disk` is "same", "changed" or "gone", for the study's file.
        """
        standing = {"saved": False, "on_disk": "same", "reread": self.reread}
        if self.disk is None:
            return standing
        content = self.disk.content(self.disk.study)
        if self._text_is_on_disk and content is not None:
            self.base = self.base._replace(content=content)  # whoever wrote it, this window has seen all of it
            standing["saved"] = all(
                self.disk.content(path) == upload for path, upload in self._tables_to_save()[0].items()
            )
        elif content != self.base.content:
            standing["on_disk"] = "gone" if content is None else "changed"
        return standing

    def state(self) -> dict[str, Any]:
        """Return all that the page shows of the document itself. A notice is given only once."""
        draft, notice, self.notice = self.draft, self.notice, ""
        named = {draft.upload_for(reference) for reference in draft.references()} if draft.uploads else ()
        return self.standing() | {
            "name": draft.name,
            "text": draft.text,
            "scenario": draft.scenario,
            "changes": draft.changes,
            "proposed": draft.proposed,
            "tables": list(draft.uploads),
            "unused": [name for name in draft.uploads if name not in named],
            "revision": self.revision,
            "notice": notice,
        }

    def served_disk(self) -> Disk:
        """Return the document's disk, or raise InputError if it has no served file."""
        if self.disk is None:
            raise InputError("this study has no file here; download it instead")
        return self.disk

    def save(self, *, overwrite: bool) -> None:
        """Save the text, and beside it the uploaded files that it names. From then on those are read from the disk."""
        disk, (tables, outside) = self.served_disk(), self._tables_to_save()
        self.standing()
        content, remark = disk.save(self.draft.text, self.base.content, tables, overwrite=overwrite)
        needed = set(map(self.draft.upload_for, outside))
        if written := {str(self.draft.upload_for(path.name)) for path in tables} - needed:
            self.remove_tables(*written)
            self.draft = replace(self.draft, stamps=self.draft.stamps | disk.stamps(tables))
        self.base = Base(content, was_saved_here=True)
        unsaved_notices = [
            f"The uploaded {name} was not saved, because it would lie outside the study's folder." for name in outside
        ]
        self.notice = " ".join(filter(None, [remark, *unsaved_notices]))

    def _tables_to_save(self) -> tuple[dict[Path, bytes], list[str]]:
        """Return the uploads that the text names, by their path, and the names that lie outside the study's folder."""
        tables, outside = {}, []
        for reference in self.draft.references() if self.draft.uploads else ():
            if (name := self.draft.upload_for(reference)) is None:
                continue
            if (place := self.draft.at_home(reference.replace("\\", "/"))) is None:
                outside.append(reference)
            else:
                tables[place] = self.draft.uploads[name]
        return tables, outside


def _extended_by(content: bytes, name: str) -> list[str]:
    """Return the `file_key` of the file that a study extends, in a list that is empty if it extends none."""
    parent = parse_toml(decode(content, name)[0], name).get("extends")
    return [file_key(PureWindowsPath(parent).name)] if isinstance(parent, str) else []
