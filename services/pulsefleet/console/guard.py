"""What stands between other web sites and the console."""

import ipaddress
from collections.abc import Mapping
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 64 * 2**10

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'none'; base-uri 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _split(url: str) -> tuple[str, str]:
    """The host name, and the host with its port."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return "", ""
    return parts.hostname or "", parts.netloc.lower()


class Guard:
    """Refuses changes from another origin and oversized bodies; sets the browser's defences.

    A site that points its own name at the console (DNS rebinding) gets no cookie, so with
    accounts it reaches only the sign-in page. Without accounts, only loopback names are served.
    """

    def __init__(self, app: ASGIApp, authenticated: bool, large: Mapping[str, int]) -> None:
        self._large = large  # The paths that take more than MAX_BODY_BYTES.
        self._app = app
        self._authenticated = authenticated

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        limit, received = self._large.get(scope["path"], MAX_BODY_BYTES), 0

        async def receive_bounded() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, f"the request may hold {limit // 1024:,} KiB at most")
            return message

        refusal = self._refusal(scope["method"], Headers(scope=scope))
        app = JSONResponse({"detail": refusal}, 403) if refusal else self._app
        await app(scope, receive_bounded, send_guarded)

    def _refusal(self, method: str, headers: Headers) -> str | None:
        name, host = _split("//" + headers.get("host", ""))
        if not self._authenticated and not is_loopback(name):
            return "this console has no users, so it answers only as localhost or 127.0.0.1"
        if method in ("GET", "HEAD"):
            return None
        if "sec-fetch-site" in headers:
            foreign = headers["sec-fetch-site"] not in ("same-origin", "none")
        else:
            foreign = "origin" in headers and _split(headers["origin"])[1] != host
        return "changes cannot be made from another site" if foreign else None
