"""Keeps work that is in no file yet. It is written to the user's state folder at every change."""

import base64
import json
import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from platformdirs import user_state_path

from ..errors import InputError
from .disk import Disk
from .documents import Base, Document
from .draft import Draft

_RECORD = "work.json"
_DAMAGED = (OSError, ValueError, LookupError, TypeError, AttributeError)


class Unsaved:
    """The store of unsaved work.

    Each open study has a folder with its text, its what-if, its proposed factors and its uploaded files.
    """

    def __init__(self) -> None:
        self.folder = user_state_path("calibrate", appauthor=False) / "unsaved"

    def has(self, key: str) -> bool:
        return os.path.isfile(self.folder / key / _RECORD)

    def keep(self, document: Document) -> None:
        """Store a document's unsaved work, or remove its folder if it has none. This may raise OSError."""
        if not document.has_unsaved_work:
            return self.forget(document.key)
        draft, folder = document.draft, self.folder / document.key
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(exist_ok=True)
        for name, content in draft.uploads.items():
            if not (file := folder / document.digests[name]).exists():
                _write(file, content)
        record: dict[str, Any] = {
            "name": draft.name,
            "path": document.origin,
            "text": draft.text,
            "tables": document.digests,
            "scenario": draft.scenario,
            "changes": draft.changes,
            "proposed": draft.proposed,
            "on_disk": base64.b64encode(document.base.content).decode(),
            "came_with": dict(document.base.tables),
            "was_saved_here": document.base.was_saved_here,
            "changed_at": document.changed_at,
        }
        _write(folder / _RECORD, json.dumps(record).encode())

    def forget(self, key: str) -> None:
        shutil.rmtree(self.folder / key, ignore_errors=True)

    def offers(self, open_now: Collection[Document], served: Disk | None = None) -> list[Document]:
        """Return the stored documents that are not open, the latest first. `restored` reads their uploads."""
        offers, taken = [], {document.key for document in open_now}
        for file in self.folder.glob(f"*/{_RECORD}"):
            with suppress(*_DAMAGED):
                offers += [] if file.parent.name in taken else [_read(file, served)]
        return sorted(offers, key=lambda offer: -offer.changed_at)

    def restored(self, offer: Document, plugins: tuple[Path, ...]) -> Document:
        """Return an offer as a document to open, with its uploads.

        It gets a key of its own, because the workbench that kept the offer may still be running.
        """
        folder = self.folder / offer.key
        try:
            uploads = {name: (folder / os.path.basename(file)).read_bytes() for name, file in offer.digests.items()}
        except _DAMAGED:
            raise InputError(f"this work cannot be read any more; what is left of it is in {folder}") from None
        draft = replace(offer.draft, uploads=uploads, plugins=plugins)
        return Document(draft, offer.base, offer.origin, offer.disk, digests=offer.digests, changed_at=offer.changed_at)


def _read(file: Path, served: Disk | None) -> Document:
    """Return the document that a record holds, without its uploads.

    It can read from the study's folder, and be saved there, only if that same study is being served.
    """
    record = json.loads(file.read_bytes())
    disk = served if served is not None and str(served.study) == record["path"] else None
    draft = Draft(
        record["name"],
        record["text"],
        home=disk.study.parent if disk else None,
        scenario=record["scenario"],
        changes=dict(record["changes"]),
        proposed=dict(record.get("proposed", {})),
    )
    # Release 0.3 kept less. Its text is then taken for the user's own work, which is the safe reading.
    base = Base(base64.b64decode(record["on_disk"]), record.get("came_with", {}), record.get("was_saved_here", True))
    changed_at = float(record.get("changed_at", file.stat().st_mtime))
    return Document(
        draft, base, record["path"], disk, digests=dict(record["tables"]), changed_at=changed_at, key=file.parent.name
    )


def _write(path: Path, content: bytes) -> None:
    """Write a file in one step, so that it is never seen half written."""
    (fresh := path.with_suffix(".new")).write_bytes(content)
    fresh.replace(path)
