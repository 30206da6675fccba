"""The studies that are open. They live in the server, so that a reload loses nothing."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from .. import limits
from ..errors import InputError
from ..files.text import decode, read_bytes
from ..study.file.library import shipped, study_files
from .draft import Draft

_BOM = "\ufeff"


class ChangedOnDisk(InputError):
    pass


@dataclass
class Document:
    draft: Draft
    #: Counts the changes. A request that names an earlier revision is about inputs that no longer hold.
    revision: int = 0
    #: The served file, and its bytes when it was last read or written.
    path: Path | None = None
    on_disk: bytes = b""

    @classmethod
    def served(cls, study: str, plugins: tuple[Path, ...]) -> "Document":
        if not Path(study).is_file() and study in shipped():
            return cls.of_files(study_files(study), plugins)
        path = Path(study).resolve()
        content = read_bytes(Path(study), limits.STUDY_BYTES)
        draft = Draft(path.name, decode(content, study)[0], home=path.parent, plugins=plugins)
        return cls(draft, path=path, on_disk=content)

    @classmethod
    def of_files(cls, files: Mapping[str, bytes], plugins: tuple[Path, ...]) -> "Document":
        """A study and its tables, from the library or uploaded."""
        studies = [name for name in files if name.casefold().endswith(".toml")]
        if len(studies) != 1:
            raise InputError("choose one study (.toml), together with the spreadsheets that it names")
        document = cls(Draft(PureWindowsPath(studies[0]).name, "", plugins=plugins))
        document.change(text=decode(files[studies[0]], studies[0])[0])
        document.add_tables({name: content for name, content in files.items() if name != studies[0]})
        return document

    def change(self, **changes: Any) -> None:
        if len(changes.get("text", "").encode(errors="replace")) > limits.STUDY_BYTES:
            raise InputError(f"the study is larger than the limit of {limits.STUDY_BYTES // 1_000_000} MB")
        self.draft, self.revision = replace(self.draft, **changes), self.revision + 1

    def add_tables(self, files: Mapping[str, bytes]) -> None:
        uploads = self.draft.uploads | {PureWindowsPath(name).name: content for name, content in files.items()}
        if sum(map(len, uploads.values())) > limits.UPLOAD_BYTES:
            raise InputError(f"the tables together are larger than the limit of {limits.UPLOAD_BYTES // 1_000_000} MB")
        self.change(uploads=uploads)

    def state(self) -> dict[str, Any]:
        draft = self.draft
        saved = self.path is not None and decode(self.on_disk, draft.name)[0] == draft.text
        keys = {"name": draft.name, "text": draft.text, "scenario": draft.scenario, "changes": draft.changes}
        return keys | {"revision": self.revision, "saved": saved, "tables": list(draft.uploads)}

    def _served(self) -> Path:
        if self.path is None:
            raise InputError("this study has no file here; download it instead")
        return self.path

    def save(self, *, overwrite: bool) -> None:
        """As UTF-8, with the file's own line ends. It is replaced in one step, so a failure leaves it whole."""
        path, text = self._served(), self.draft.text
        text = _BOM * self.on_disk.startswith(_BOM.encode()) + text
        content = (text.replace("\n", "\r\n") if b"\r\n" in self.on_disk else text).encode()
        try:
            if not overwrite and path.exists() and path.read_bytes() != self.on_disk:
                raise ChangedOnDisk(f"{path.name} has changed on disk since it was opened here")
            if path.exists() and not os.access(path, os.W_OK):
                raise PermissionError(0, "it is read-only")
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                (fresh := Path(folder) / path.name).write_bytes(content)
                if path.exists():
                    shutil.copymode(path, fresh)
                fresh.replace(path)
        except OSError as error:
            raise InputError(f"{path.name} cannot be written ({error.strerror}); download the study instead") from None
        self.on_disk = content

    def from_disk(self) -> "Document":
        """The file as it is now. This document keeps its edits, and is no longer the file's."""
        fresh = Document.served(str(self._served()), self.draft.plugins)
        self.path = None
        return fresh
