"""Work that is in no file yet is kept in the user's own folder for such things, at every change."""

import base64
import json
import os
import shutil
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from platformdirs import user_state_path

from ..errors import InputError
from .documents import Document

_RECORD = "work.json"


class Offer(NamedTuple):
    key: str
    name: str
    #: The file that it was opened from, if any.
    path: str
    when: str


class Unsaved:
    """A folder for each open study, which holds its text, its what-if and its uploaded files."""

    def __init__(self) -> None:
        self.folder = user_state_path("calibrate", appauthor=False) / "unsaved"

    def keep(self, document: Document) -> None:
        """Raises OSError. A study with nothing to lose is forgotten."""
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
            "path": str(document.path or ""),
            "text": draft.text,
            "tables": document.digests,
            "scenario": draft.scenario,
            "changes": draft.changes,
            "proposed": document.proposed,
            "on_disk": base64.b64encode(document.on_disk).decode(),
        }
        _write(folder / _RECORD, json.dumps(record).encode())

    def forget(self, key: str) -> None:
        shutil.rmtree(self.folder / key, ignore_errors=True)

    def offers(self, open_now: list[Document]) -> list[Offer]:
        """The latest first."""
        found, taken = [], {own.key for own in open_now}
        for file in self.folder.glob(f"*/{_RECORD}"):
            with suppress(OSError, ValueError, LookupError, TypeError):
                record, changed = json.loads(file.read_bytes()), file.stat().st_mtime
                when = time.strftime("%Y-%m-%d %H:%M", time.localtime(changed))
                found.append((changed, Offer(file.parent.name, record["name"], record["path"], when)))
        return [offer for _, offer in sorted(found, reverse=True) if offer.key not in taken]

    def restored(self, offer: Offer, served: Path | None, plugins: tuple[Path, ...]) -> Document:
        """It can read from its folder, and be saved there, only if that file is the one served again."""
        folder = self.folder / offer.key
        try:
            record = json.loads((folder / _RECORD).read_bytes())
            tables = {name: (folder / os.path.basename(own)).read_bytes() for name, own in record["tables"].items()}
            document = Document.of_text(offer.name, record["text"], plugins)
            document.add_tables(tables)
            document.change(scenario=record["scenario"], changes=record["changes"])
            document.proposed = record.get("proposed", {})
            if served is not None and str(served) == offer.path:
                document.path, document.on_disk = served, base64.b64decode(record["on_disk"])
                document.draft = replace(document.draft, home=served.parent)
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(f"this work cannot be read any more; what is left of it is in {folder}") from None
        return document


def _write(path: Path, content: bytes) -> None:
    (fresh := path.with_suffix(".new")).write_bytes(content)
    fresh.replace(path)
