"""What the page can ask for. A refusal that the user can mend is an ordinary reply, with `errors`."""

import base64
from collections.abc import Awaitable, Callable
from importlib import resources
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from .. import limits
from ..errors import InputError
from ..study.file.library import catalogue, shelves, study_files
from . import answer, details, extra_runs, pins
from .documents import ChangedOnDisk, Document
from .markup import render
from .worker import STOPPED, Lane, Reply, failure

#: Each job, and its lane. A change stops all but the downloads, which are of the study as it then was.
_JOBS: dict[str, tuple[Callable[..., Reply], str]] = {
    "panel": (answer.panel, "answer"),
    "answer": (answer.answer, "answer"),
    "details": (details.details, "answer"),
    "curves": (extra_runs.curves, "further"),
    "compare": (extra_runs.compare, "further"),
    "check": (extra_runs.check, "further"),
    "download": (extra_runs.download, "files"),
}


class _Order(BaseModel):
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
    def __init__(self, study: str | None, plugins: tuple[Path, ...], token: str) -> None:
        self.plugins, self.token = plugins, token
        self.documents = [] if study is None else [Document.served(study, plugins)]
        self.first = "library" if study is None else "0"
        self.lanes = {name: Lane() for _, name in _JOBS.values()}

    def routes(self) -> list[BaseRoute]:
        return [
            Route("/", self._page),
            Route("/tables.css", _shared_styles),
            Mount("/static", StaticFiles(directory=Path(__file__).parent / "static")),
            Route("/api/{action}", self._api, methods=["POST"]),
        ]

    async def _page(self, request: Request) -> Response:
        index = request.query_params.get("study", self.first)
        if index in map(str, range(len(self.documents))):
            document = self.documents[int(index)]
            return HTMLResponse(
                render("bench.html", token=self.token, index=index, document=document, limit=limits.UPLOAD_BYTES)
            )
        titles = {own["name"]: own["title"] for own in catalogue()}
        shown = {"shelves": shelves(), "titles": titles, "documents": self.documents, "limit": limits.UPLOAD_BYTES}
        return HTMLResponse(render("library.html", token=self.token, **shown))

    async def _api(self, request: Request) -> Response:
        action = request.path_params["action"]
        free: dict[str, Callable[[_Order], Awaitable[Reply]]] = {
            "open": self._open,
            "stop": self._stop,
            "progress": self._progress,
        }
        try:
            order = _Order.model_validate_json(await request.body())
            reply = await (free[action](order) if action in free else self._on_document(action, order))
        except ChangedOnDisk as error:
            reply = {"changed_on_disk": str(error)}
        except InputError as error:
            reply = failure(str(error))
        except (ValidationError, ValueError):
            raise HTTPException(400, "The workbench's page sends no such request.") from None
        if "bytes" in reply:
            reply = reply | {"bytes": base64.b64encode(reply["bytes"]).decode()}
        return JSONResponse(reply)

    async def _open(self, order: _Order) -> Reply:
        return self._added(Document.of_files(study_files(order.name) if order.name else order.contents(), self.plugins))

    def _added(self, document: Document) -> Reply:
        self.documents.append(document)
        return {"study": len(self.documents) - 1}

    async def _stop(self, order: _Order) -> Reply:
        for name in [order.lane] if order.lane else self.lanes:
            self.lanes[name].stop()
        return {}

    async def _progress(self, order: _Order) -> Reply:
        return {job: self.lanes[lane].progress for job, (_, lane) in _JOBS.items()}

    async def _on_document(self, action: str, order: _Order) -> Reply:
        if not 0 <= order.study < len(self.documents):
            raise HTTPException(404, "No such study is open.")
        document = self.documents[order.study]
        if action == "state":
            return document.state()
        if order.revision != document.revision:
            return STOPPED | {"outdated": True}
        draft = document.draft
        if action == "download" and order.view.get("what") == "study":  # even one that has mistakes
            return {"file": draft.name, "bytes": draft.published.text.encode()}
        if action in _JOBS:
            job, lane = _JOBS[action]
            return await self.lanes[lane].do(job, draft, order.view)
        if action == "reopen":
            self.first = str(len(self.documents))
            return self._added(document.from_disk())
        _change(document, action, order)
        for lane in ("answer", "further") if document.draft is not draft else ():
            self.lanes[lane].stop()
        return document.state()


def _change(document: Document, action: str, order: _Order) -> None:
    draft = document.draft
    if action == "edit":
        text = draft.text if order.text is None else order.text
        document.change(text=text, scenario=order.scenario, changes=order.changes)
    elif action == "tables":
        document.add_tables(order.contents())
    elif action == "pin":
        document.change(text=draft.pinned(order.name.strip()), scenario=order.name.strip(), changes={})
    elif action == "unpin":
        if draft.changes and draft.chosen() == order.name:
            raise InputError(f"the what-if on the page starts from '{order.name}'; pin it or undo it first")
        document.change(text=pins.removed(draft.text, order.name))
    elif action == "save":
        document.save(overwrite=order.overwrite)
    else:
        raise HTTPException(404)


async def _shared_styles(request: Request) -> Response:
    text = (resources.files("calibrate.reporting") / "templates/tables.css").read_text(encoding="utf-8")
    return Response(text, media_type="text/css")
