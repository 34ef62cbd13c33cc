"""Serves the dashboard from a thread of its own, for a live run or a recording."""

import errno
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import uvicorn

from gridflock.loop.observer import RunInfo
from gridflock.loop.snapshot import Snapshot
from gridflock.model.errors import InputError, SetupError
from gridflock.views.recording.reader import Recording
from gridflock.views.web.app import Routes
from gridflock.views.web.feeds import Feed, LiveFeed, ReplayFeed
from gridflock.views.web.guard import Guard, is_loopback

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8750
TOKEN_VARIABLE = "GRIDFLOCK_WEB_TOKEN"
_SLOW_PAGE_S = 5


class Dashboard:
    """An observer for `run`. `announce` is given the page's address, which is then in `url`.

    With no `port` it takes 8750 if that is free, and otherwise any. A `host` beyond this machine
    makes the page ask for a token, which the address includes.
    """

    def __init__(
        self,
        *,
        port: int | None = None,
        host: str | None = None,
        announce: Callable[[str], None] = print,
    ) -> None:
        self.url = ""
        self._port, self._host, self._announce = port, host, announce

    def start(self, info: RunInfo) -> None:
        self._feed = LiveFeed(info)
        self._server = _WebServer(self._feed, self._host, self._port)
        self.url = self._server.url
        self._announce(self.url)

    def scan(self, snapshot: Snapshot) -> None:
        self._feed.add(snapshot.record)

    def close(self) -> None:
        self._server.close()


@contextmanager
def replay(
    recording: Recording, *, port: int | None = None, host: str | None = None
) -> Iterator[str]:
    """Serve a recording for as long as the block lasts. It gives the page's address."""
    with closing(_WebServer(ReplayFeed(recording), host, port)) as server:
        yield server.url


def choose_token(host: str) -> str | None:
    if not (token := os.environ.get(TOKEN_VARIABLE)):
        return None if is_loopback(host) else secrets.token_urlsafe(12)
    if not re.fullmatch(r"[A-Za-z0-9_-]{12,200}", token):
        raise InputError(f"{TOKEN_VARIABLE} must be 12 or more letters, digits, - or _")
    return token


class _WebServer:
    def __init__(self, feed: Feed, host: str | None, port: int | None) -> None:
        self._feed, self._routes = feed, Routes(feed)
        host = host or LOOPBACK
        token, app = choose_token(host), self._routes.app()
        self._listener = _listen(host, port)
        address, port = self._listener.getsockname()[:2]
        self.url = f"http://{_reachable(address)}:{port}/" + (f"?token={token}" if token else "")
        config = uvicorn.Config(
            Guard(app, token, port), loop="asyncio", ws="none", lifespan="off", log_config=None,
            log_level="critical", access_log=False, proxy_headers=False, server_header=False,
            limit_concurrency=500, timeout_graceful_shutdown=1,
        )  # fmt: skip
        self._uvicorn = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._uvicorn.run, args=([self._listener],), name="dashboard", daemon=True
        )
        feed.begin()
        self._thread.start()

    def close(self) -> None:
        self._feed.end()
        # A page that is between two requests should also learn of the end, even a slow one.
        if time.monotonic() - self._routes.asked_s < _SLOW_PAGE_S:
            self._routes.told_of_end.wait(_SLOW_PAGE_S)
            time.sleep(0.5)
        self._uvicorn.should_exit = True
        self._thread.join(5)
        self._listener.close()


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except (OSError, OverflowError, TypeError, UnicodeError) as error:
        number = getattr(error, "errno", None)
        if port is None and number == errno.EADDRINUSE:
            return _listen(host, 0)
        cause = os.strerror(number) if number and number > 0 else "no such address"
        where = host if port is None else f"{host}, port {port}"
        raise SetupError(f"the dashboard cannot listen on {where}: {cause}") from None


def _reachable(address: str) -> str:
    if address in ("0.0.0.0", "::"):
        return socket.gethostname()
    return f"[{address}]" if ":" in address else address
