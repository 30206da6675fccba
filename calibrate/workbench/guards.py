"""Only the page that `calibrate serve` printed the address of may use the server."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .. import limits

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_BASE64 = 1.4  # a file grows by a third on its way here


class Guards:
    """Middleware that refuses requests from elsewhere or of too great a size, and sets the security headers."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app, self.token = app, token
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    def _refusal(self, request: Request) -> tuple[int, str] | None:
        """Return the HTTP status and the message with which a request is refused, or None if it is allowed."""
        host = request.headers.get("host", "").lower()
        if host not in self.hosts:  # another site's name, pointed at this machine
            return 403, "The workbench answers only at 127.0.0.1 and localhost."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "The workbench answers only its own page."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self.token.encode()):
            return 403, "Open the whole address that 'calibrate serve' printed, with its token."
        if "transfer-encoding" in request.headers:
            return 411, "A request must state its length."
        if int(request.headers.get("content-length", 0)) > limits.UPLOAD_BYTES * _BASE64:
            return 413, f"That is more than the limit of {limits.UPLOAD_BYTES // 1_000_000} MB."
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(Request(scope))
        await (PlainTextResponse(refusal[1], refusal[0]) if refusal else self.app)(scope, receive, with_headers)
