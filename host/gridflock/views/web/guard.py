"""Decides who may see the dashboard and act on it."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    # Plotly writes its own styles into the page. Scripts and requests stay with this server.
    "content-security-policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Guard:
    """With a token, every request needs it. With none, it must be addressed to this machine."""

    def __init__(self, app: ASGIApp, token: str | None, port: int) -> None:
        self._app, self._token = app, token
        self._cookie = f"gridflock-{port}"  # browsers share cookies among a host's ports

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request = Request(scope)
        answer = self._admit(request) or self._check_origin(request) or self._app
        await answer(scope, receive, send_with_headers)

    def _admit(self, request: Request) -> Response | None:
        if self._token is None:
            # A site that points its own name at 127.0.0.1 would otherwise count as this origin.
            if is_loopback(_host_name(request)):
                return None
            return PlainTextResponse("Open this page as localhost or 127.0.0.1.", 403)
        if request.method == "GET" and self._is_token(request.query_params.get("token", "")):
            # Off the address bar, which the whole room can read.
            response = RedirectResponse("/", 303)
            response.set_cookie(self._cookie, self._token, httponly=True)
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._is_token(request.cookies.get(self._cookie, "")):
            return None
        return PlainTextResponse("Open the address that gridflock printed, with its token.", 401)

    def _is_token(self, given: str) -> bool:
        return hmac.compare_digest(ascii(given), ascii(self._token))

    def _check_origin(self, request: Request) -> Response | None:
        """Browsers name the origin of every POST. A script's request has none."""
        if request.method in ("GET", "HEAD"):
            return None
        host = request.headers.get("host")
        if request.headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            return PlainTextResponse("Actions from other origins are refused.", 403)
        if request.headers.get("content-type", "").partition(";")[0] != "application/json":
            return PlainTextResponse("Send the event as application/json.", 415)
        return None


def _host_name(request: Request) -> str:
    try:
        return urlsplit("//" + request.headers.get("host", "")).hostname or ""
    except ValueError:
        return ""
