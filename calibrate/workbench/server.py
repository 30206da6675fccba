"""Starts the workbench on this machine's loopback address."""

import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path

import uvicorn
from starlette.applications import Starlette

from ..errors import InputError
from ..study.file.source import Source
from .desk import Desk
from .guards import Guards
from .routes import routes

_LOOPBACK = "127.0.0.1"


def serve(study: str | None, port: int, plugins: Sequence[Path], *, browse: bool) -> None:
    """Serve the workbench until it is interrupted. The first line of standard output is its address.

    A `port` of 0 takes any free one. With `browse`, the page is opened in the user's browser.
    """
    token = secrets.token_urlsafe(24)
    desk = Desk(study, tuple(path.resolve() for path in plugins))
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError:
        raise InputError(f"--port {port}: it is in use or not allowed; choose another, or leave it out") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with redirect_stdout(sys.stderr):
        Source("", {}).add_plugins(plugins)  # a faulty one is refused here, and not on the page
    port = listener.getsockname()[1]
    address = f"http://{_LOOPBACK}:{port}/?token={token}"
    print(address, flush=True)
    print("The workbench is at that address until you press Ctrl+C.", file=sys.stderr)
    if offers := desk.offers():
        latest = offers[0].draft.name
        print(f"There is unsaved work from before, the latest on {latest}: see Other studies.", file=sys.stderr)
    desk.lanes["answer"].idle_process()
    if browse:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    app = Guards(Starlette(routes=routes(desk, token)), port, token)
    config = uvicorn.Config(app, log_level="warning", lifespan="off", ws="none", proxy_headers=False)
    try:
        with suppress(KeyboardInterrupt):
            _Server(config, desk).run(sockets=[listener])
    finally:
        for lane in desk.lanes.values():
            lane.close()
        desk.keep_all()


class _Server(uvicorn.Server):
    """Uvicorn's server, which also stops the desk's jobs when it shuts down."""

    def __init__(self, config: uvicorn.Config, desk: Desk) -> None:
        super().__init__(config)
        self.desk = desk

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Stop all jobs first, so that requests which wait for long work do not delay the shutdown."""
        for lane in self.desk.lanes.values():
            lane.stop()
        await super().shutdown(sockets)
