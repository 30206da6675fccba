"""The addresses of the server: its two pages, their files, and the requests that they make."""

import base64
import mimetypes
from importlib import resources
from pathlib import Path

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from .. import limits
from ..errors import InputError
from ..study.file.library import catalogue, shelves
from .cards import card_of
from .desk import Desk, Order, UnknownRequest
from .disk import ChangedOnDisk
from .markup import render
from .worker import OUT_OF_MEMORY, failure


def routes(desk: Desk, token: str) -> list[BaseRoute]:
    """Return the server's routes. The pages pass the `token` on with each request."""
    for suffix, kind in ((".js", "text/javascript"), (".css", "text/css")):
        mimetypes.add_type(kind, suffix)  # Windows' registry may say text/plain, which no browser would run

    async def page(request: Request) -> Response:
        """Serve the page of an open study, or else the library."""
        index, offers = request.query_params.get("study", desk.first), list(map(card_of, desk.offers()))
        shared = {"token": token, "limit": limits.UPLOAD_BYTES}
        if index in map(str, range(len(desk.documents))):
            document = desk.documents[int(index)]
            offers = [offer for offer in offers if (offer.name, offer.path) == (document.draft.name, document.origin)]
            return HTMLResponse(render("bench.html", index=index, document=document, offers=offers, **shared))
        titles, cards = {entry["name"]: entry["title"] for entry in catalogue()}, list(map(card_of, desk.documents))
        return HTMLResponse(
            render("library.html", shelves=shelves(), titles=titles, cards=cards, offers=offers, **shared)
        )

    async def api(request: Request) -> Response:
        """Carry out a request of the page. A refusal that the user can mend is an ordinary reply, with `errors`."""
        try:
            reply = await desk.carry_out(request.path_params["action"], Order.model_validate_json(await request.body()))
        except ChangedOnDisk as error:
            reply = {"changed_on_disk": str(error)}
        except InputError as error:
            reply = failure(str(error))
        except MemoryError:
            reply = failure(OUT_OF_MEMORY)
        except UnknownRequest as error:
            raise HTTPException(404, str(error)) from None
        except (ValidationError, ValueError):
            raise HTTPException(400, "The workbench's page sends no such request.") from None
        if "bytes" in reply:
            reply = reply | {"bytes": base64.b64encode(reply["bytes"]).decode()}
        return JSONResponse(reply)

    return [
        Route("/", page),
        Route("/tables.css", _shared_styles),
        Mount("/static", StaticFiles(directory=Path(__file__).parent / "static")),
        Route("/api/{action}", api, methods=["POST"]),
    ]


async def _shared_styles(request: Request) -> Response:
    """Serve the styles that the page shares with the report and the explorer."""
    folder = resources.files("calibrate.reporting") / "templates"
    text = "".join((folder / name).read_text(encoding="utf-8") for name in ("tables.css", "screen.css"))
    return Response(text, media_type="text/css")
