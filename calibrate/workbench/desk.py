"""The open studies, and what the page can ask of them."""

import base64
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from ..errors import InputError
from ..study.file.library import study_files
from . import answer, details, downloads, extra_runs, fitting, pins, result_files, what_if
from .documents import Document
from .lanes import Lane
from .unsaved import Unsaved
from .worker import STOPPED, Reply

#: Each job, and its lane. A change stops all but those of files, which are of the study as it then was.
_JOBS: dict[str, tuple[Callable[..., Reply], str]] = {
    "panel": (answer.panel, "answer"),
    "answer": (answer.answer, "answer"),
    "details": (details.details, "answer"),
    "explain": (details.explain, "answer"),
    "curves": (extra_runs.curves, "further"),
    "compare": (extra_runs.compare, "further"),
    "check": (extra_runs.check, "further"),
    "fit": (fitting.fit, "files"),
    "download": (result_files.download, "files"),
}


class UnknownRequest(Exception):
    pass


class Order(BaseModel):
    """The body of a request. It has no way to name a path or a plugin."""

    model_config = ConfigDict(extra="forbid")
    study: int = 0
    revision: int | None = None
    name: str = ""
    files: dict[str, str] = {}
    text: str | None = None
    scenario: str | None = None
    changes: dict[str, str] = {}
    overwrite: bool = False
    lane: Literal["further"] | None = None
    view: dict[str, Any] = {}

    def contents(self) -> dict[str, bytes]:
        return {name: base64.b64decode(content, validate=True) for name, content in self.files.items()}


class Desk:
    def __init__(self, study: str | None, plugins: tuple[Path, ...]) -> None:
        self.plugins, self.unsaved = plugins, Unsaved()
        self.documents = [] if study is None else [Document.served(study, plugins)]
        self.first = "library" if study is None else "0"
        self.lanes = {name: Lane() for _, name in _JOBS.values()}
        self._served = self.documents[0].path if self.documents else None
        #: The state of the plugins' code: as the lanes have it, and as each study's answer had it.
        self._code, self._code_shown = _code_state(plugins), dict[int, Any]()

    async def carry_out(self, action: str, order: Order) -> Reply:
        if action == "open":
            files = study_files(order.name) if order.name else order.contents()
            return self._added(Document.of_files(files, self.plugins))
        if action in ("restore", "discard"):
            return self._take_up(order.name, restore=action == "restore")
        if not 0 <= order.study < len(self.documents):
            raise UnknownRequest("No such study is open.")

        document = self.documents[order.study]
        if action == "state":
            return document.state()
        if action == "progress":
            return {job: self.lanes[lane].progress.get(order.study, "") for job, (_, lane) in _JOBS.items()}
        if action == "stop":
            for name in [order.lane] if order.lane else self.lanes:
                self.lanes[name].stop(order.study)
            return {}
        if action == "branch":  # another window has changed the study, so this one goes on with a copy
            _change(copy := document.copy(), "edit", order)
            return self._added(copy) | copy.state()
        if order.revision != document.revision:
            return STOPPED | {"outdated": True}
        if action in _JOBS:
            return await self._job(action, document, order)
        if action == "reopen":
            self.first = str(len(self.documents))
            return self._added(document.from_disk())

        draft = document.draft
        _change(document, action, order)
        for lane in ("answer", "further") if document.draft is not draft else ():
            self.lanes[lane].stop(order.study)
        self._keep(document)
        return document.state()

    def _added(self, document: Document) -> Reply:
        self.documents.append(document)
        self._keep(document)
        return {"study": len(self.documents) - 1}

    def _keep(self, document: Document) -> None:
        try:
            self.unsaved.keep(document)
        except OSError as error:
            document.notice += (
                f" Unsaved work cannot be kept in {self.unsaved.folder} ({error.strerror}): save or download it before "
                "you end the workbench."
            )

    def keep_all(self) -> None:
        """Another workbench may have taken up or discarded this one's work meanwhile."""
        for document in self.documents:
            self._keep(document)

    def _take_up(self, key: str, *, restore: bool) -> Reply:
        offer = next((own for own in self.unsaved.offers(self.documents) if own.key == key), None)
        if offer is None:
            raise InputError("this work has already been taken up or discarded")
        if not restore:
            self.unsaved.forget(key)
            return {}
        document = self.unsaved.restored(offer, self._served, self.plugins)
        document.key = key
        self.first = str(len(self.documents)) if document.path or self.first != "library" else self.first
        return self._added(document)

    async def _job(self, action: str, document: Document, order: Order) -> Reply:
        draft, what = document.draft, order.view.get("what") if action == "download" else None
        if what == "study":
            return {"file": draft.name, "bytes": downloads.study_text(draft).encode()}
        if what == "folder":
            return {"file": f"{Path(draft.name).stem}.zip", "bytes": downloads.zipped(draft)}

        if (code := _code_state(self.plugins)) != self._code:
            self._code = code
            for lane in self.lanes.values():
                lane.close()
        if self._code_shown.setdefault(order.study, code) != code:
            self._code_shown[order.study] = code
            return STOPPED | {"new_on_disk": "A plugin"}
        if changed := document.changed_files():
            return STOPPED | {"new_on_disk": changed[0].name}
        if action == "answer" and (proposed := _typed(order.view.get("proposed"))) != document.proposed:
            document.proposed = proposed
            self._keep(document)
        job, name = _JOBS[action]
        return await self.lanes[name].do(order.study, job, draft, order.view)


def _typed(fields: Any) -> dict[str, str]:
    return {name: text for name, text in fields.items() if text} if isinstance(fields, dict) else {}


def _code_state(plugins: tuple[Path, ...]) -> list[tuple[Path, int, int]]:
    """Of the plugins, and of the modules and packages beside them, which they may import."""
    folders, found = {path.parent for path in plugins}, []
    packages = [own.parent for folder in folders for own in folder.glob("*/__init__.py")]
    files = {*plugins, *(own for folder in folders for own in folder.glob("*.py"))}
    for path in sorted(files.union(*(own.rglob("*.py") for own in packages))):
        with suppress(OSError):
            found.append((path, path.stat().st_mtime_ns, path.stat().st_size))
    return found


def _change(document: Document, action: str, order: Order) -> None:
    draft, name = document.draft, order.name.strip()
    if action == "edit":
        text = draft.text if order.text is None else order.text
        document.change(text=text, scenario=order.scenario, changes=order.changes)
    elif action == "tables":
        document.add_tables(order.contents())
    elif action == "variable":
        text, document.notice = fitting.with_variable(draft, name, order.text or "")
        kept = {key: own for key, own in draft.changes.items() if not _is_of_variable(key, name)}
        document.change(text=text, changes=kept)
    elif action == "pin":
        document.change(text=draft.pinned(name), scenario=name, changes={})
        for cell, _ in what_if.by_row(draft.changes):
            document.notice = (
                f"{cell} is now pinned by its row's number, so do not sort that file or add rows above it."
            )
    elif action == "unpin":
        if draft.changes and draft.chosen() == order.name:
            raise InputError(f"the what-if on the page starts from '{order.name}'; pin it or undo it first")
        document.change(text=pins.removed(draft.text, draft.name, order.name))
    elif action == "save":
        document.save(overwrite=order.overwrite)
    else:
        raise UnknownRequest("There is no such request.")


def _is_of_variable(control: str, name: str) -> bool:
    """What was typed for the old variable's statistics would undo the new one's data."""
    *group, own = name.split(".")
    return json.loads(control)[:-1] == [*["groups"] * len(group), *group, "variables", own]
