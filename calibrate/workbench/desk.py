"""The open studies, and what the page can ask of them."""

import base64
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from ..errors import InputError
from ..study.file.library import study_files
from . import answer, details, downloads, extra_runs, fitting, pinning, pins, replacing, result_files
from .documents import Document
from .draft import Draft
from .lanes import Lane
from .unsaved import Unsaved
from .worker import STOPPED, Reply

Job = tuple[Callable[..., Reply], str]
#: Each job, and its lane. A change to the study stops its jobs, except in the lane "files". Those are for the study
#: as it was when they were asked for.
_JOBS: dict[str, Job] = {
    "panel": (answer.panel, "answer"),
    "answer": (answer.answer, "answer"),
    "details": (details.details, "answer"),
    "explain": (details.explain, "answer"),
    "curves": (extra_runs.curves, "further"),
    "compare": (extra_runs.compare, "further"),
    "check": (extra_runs.check, "further"),
    "fit": (fitting.fit, "files"),
    "preview": (replacing.preview, "files"),
    "download": (result_files.download, "files"),
}
#: Changes to the text that are first tried on the study, so that none can break it.
_TRIED_CHANGES: dict[str, Job] = {"pin": (pinning.pin, "answer"), "variable": (replacing.write_variable, "files")}


class UnknownRequest(Exception):
    """The request names an action or a study that does not exist."""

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
    proposed: dict[str, str] | None = None
    overwrite: bool = False
    lane: Literal["further"] | None = None
    view: dict[str, Any] = {}

    def contents(self) -> dict[str, bytes]:
        """Return the uploaded files by name, decoded from base64."""
        return {name: base64.b64decode(content, validate=True) for name, content in self.files.items()}


class Desk:
    """Holds the open documents and the lanes, and carries out each request of the page."""

    def __init__(self, study: str | None, plugins: tuple[Path, ...]) -> None:
        self.plugins, self.unsaved = plugins, Unsaved()
        self.documents = [] if study is None else [Document.served(study, plugins)]
        self.first = "library" if study is None else "0"
        self.lanes = {name: Lane() for _, name in _JOBS.values()}
        self._disk = self.documents[0].disk if self.documents else None
        #: The state of the plugins' files: as the lanes have loaded them, and as each study's last answer used them.
        self._code, self._code_shown = _code_state(plugins), dict[int, Any]()

    def offers(self) -> list[Document]:
        """Return the unsaved work from earlier that can be restored, the latest first."""
        return self.unsaved.offers(self.documents, self._disk)

    async def carry_out(self, action: str, order: Order) -> Reply:
        """Carry out one request, and return the reply.

        A request to change or to solve a document is answered as `outdated` if its window has missed a revision.
        """
        if action == "open":
            files = study_files(order.name) if order.name else order.contents()
            return self._add_document(Document.of_files(files, self.plugins))
        if action in ("restore", "discard"):
            return self._restore_or_discard(order.name, restore=action == "restore")
        if not 0 <= order.study < len(self.documents):
            raise UnknownRequest("No such study is open.")

        document = self.documents[order.study]
        if action in ("state", "watch"):
            document.notice_tables()
            self.keep_all()
        if action == "state":
            return document.state()
        if action == "progress":
            return {job: self.lanes[lane].progress.get(order.study, "") for job, (_, lane) in _JOBS.items()}
        if action == "stop":
            for name in [order.lane] if order.lane else self.lanes:
                self.lanes[name].stop(order.study)
            return {}
        if action == "branch":  # another window has changed the study, so this one goes on with a copy
            _change_directly(copy := document.branch(order.revision), "edit", order)
            return self._add_document(copy) | copy.state()
        if order.revision != document.revision:
            return STOPPED | {"outdated": True}
        if action == "watch":
            return document.standing()
        if action in _JOBS:
            return await self._run_job(action, document, order)
        if action == "reopen":
            fresh = self._add_document(Document.from_disk(document.served_disk(), self.plugins))
            self.first = str(fresh["study"])
            return fresh
        return await self._apply_change(action, document, order)

    async def _apply_change(self, action: str, document: Document, order: Order) -> Reply:
        """Change a document, stop the jobs that this outdates, keep the unsaved work, and return the new state."""
        before = document.draft.without_proposal
        if action in _TRIED_CHANGES:
            job, lane = _TRIED_CHANGES[action]
            if lane == "answer":  # the change need not wait for an answer that it will outdate
                self.lanes[lane].stop(order.study)
            view = order.view | {"name": order.name.strip(), "entry": order.text or ""}
            reply = await self.lanes[lane].do(order.study, job, document.draft, view)
            if order.revision != document.revision:
                return STOPPED | {"outdated": True}
            if "change" not in reply:
                return reply
            document.change(**reply["change"])
            document.notice = reply["notice"]
        else:
            _change_directly(document, action, order)
        for lane in ("answer", "further") if document.draft.without_proposal != before else ():
            self.lanes[lane].stop(order.study)
        self._keep(document)
        self.keep_all()
        return document.state()

    def _add_document(self, document: Document) -> Reply:
        """Add a document to the open ones, and return the reply with its number."""
        self.documents.append(document)
        self._keep(document)
        return {"study": len(self.documents) - 1}

    def _keep(self, document: Document) -> None:
        """Store a document's unsaved work. If that fails, the page gets a notice."""
        try:
            self.unsaved.keep(document)
        except OSError as error:
            notice = (
                f" Unsaved work cannot be kept in {self.unsaved.folder} ({error.strerror}): save or download it before "
                "you end the workbench."
            )
            document.notice += notice * (notice not in document.notice)

    def keep_all(self) -> None:
        """Bring the store of unsaved work up to date for every open document.

        Work that was saved is unsaved again once another window or program replaces its file. Another workbench may
        also have restored or discarded this one's work meanwhile.
        """
        for document in self.documents:
            if document.has_unsaved_work != self.unsaved.has(document.key):
                self._keep(document)

    def _restore_or_discard(self, key: str, *, restore: bool) -> Reply:
        """Open the unsaved work that has this key as a new document, or discard it."""
        offer = next((offer for offer in self.offers() if offer.key == key), None)
        if offer is None:
            raise InputError("this work has already been taken up or discarded")
        if not restore:
            self.unsaved.forget(key)
            return {}
        document = self.unsaved.restored(offer, self.plugins)
        self.first = str(len(self.documents)) if document.disk or self.first != "library" else self.first
        reply = self._add_document(document)
        if self.unsaved.has(document.key) or not document.has_unsaved_work:
            self.unsaved.forget(key)
        return reply

    async def _run_job(self, action: str, document: Document, order: Order) -> Reply:
        """Run a job that leaves the study's text unchanged, and return its reply.

        If a plugin or a table has changed on disk, the reply says so instead.
        """
        download_kind = order.view.get("what") if action == "download" else None
        if action == "answer" and isinstance(order.view.get("proposed"), dict):  # the form of release 0.3
            document.draft = replace(document.draft, proposed=_filled_fields(order.view["proposed"]))
            self._keep(document)
        if download_kind in ("study", "folder"):
            draft = await self._with_proposal(document.draft, order)
            return downloads.study_file(draft) if download_kind == "study" else downloads.folder_file(draft)

        if (code := _code_state(self.plugins)) != self._code:
            self._code = code
            for lane in self.lanes.values():
                lane.close()
        if self._code_shown.setdefault(order.study, code) != code:
            self._code_shown[order.study] = code
            return STOPPED | {"new_on_disk": "A plugin"}
        if document.notice_tables():
            return STOPPED | {"new_on_disk": document.reread[-1], "reread": document.reread}
        job, lane_name = _JOBS[action]
        return await self.lanes[lane_name].do(order.study, job, document.draft, order.view)

    async def _with_proposal(self, draft: Draft, order: Order) -> Draft:
        """Return the draft with its proposed factors as a scenario in the text.

        That needs an answer. Without one the draft is returned as it is, and a download has the proposal as comments.
        """
        if not draft.proposed:
            return draft
        reply = await self.lanes["files"].do(order.study, pinning.everything, draft, order.view)
        return replace(draft, **reply.get("change", {}))


def _filled_fields(fields: dict[str, Any]) -> dict[str, str]:
    """Return the fields of a form that are not blank."""
    return {name: text for name, text in fields.items() if isinstance(text, str) and text.strip()}


def _code_state(plugins: tuple[Path, ...]) -> list[tuple[Path, int, int]]:
    """Return the path, time and size of each plugin, and of the modules beside it, which it may import."""
    folders, stamps = {path.parent for path in plugins}, []
    packages = [file.parent for folder in folders for file in folder.glob("*/__init__.py")]
    files = {*plugins, *(file for folder in folders for file in folder.glob("*.py"))}
    for path in sorted(files.union(*(package.rglob("*.py") for package in packages))):
        with suppress(OSError):
            stamps.append((path, path.stat().st_mtime_ns, path.stat().st_size))
    return stamps


def _change_directly(document: Document, action: str, order: Order) -> None:
    """Carry out a change that needs no trial on the study: an edit, an upload, a removal or saving."""
    draft = document.draft
    if action == "edit":
        text = draft.text if order.text is None else order.text
        proposed = draft.proposed if order.proposed is None else _filled_fields(order.proposed)
        document.change(text=text, scenario=order.scenario, changes=order.changes, proposed=proposed)
    elif action == "tables":
        document.add_tables(order.contents())
    elif action == "remove":
        document.remove_tables(order.name)
    elif action == "unpin":
        if draft.changes and draft.chosen() == order.name:
            raise InputError(f"the what-if on the page starts from '{order.name}'; pin it or undo it first")
        document.change(text=pins.removed(draft.text, draft.name, order.name))
    elif action == "save":
        document.save(overwrite=order.overwrite)
    else:
        raise UnknownRequest("There is no such request.")
