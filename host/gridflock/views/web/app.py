"""The dashboard's HTTP routes."""

import asyncio
import mimetypes
import threading
import time
from importlib.util import find_spec
from pathlib import Path

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from gridflock.model.errors import InputError, SetupError
from gridflock.model.scenario import Event
from gridflock.views.web.feeds import Feed

_HOLD_S = 20  # how long a request for the next view may wait for it
_LARGEST_EVENT = 2000  # bytes
_JSON = "application/json"


class Routes:
    def __init__(self, feed: Feed) -> None:
        self.asked_s = 0.0  # when a page last asked for a view
        self.told_of_end = threading.Event()
        self._feed = feed
        self._last: tuple[tuple[int, int] | None, bytes] = None, b""

    def app(self) -> Starlette:
        # Some Windows machines call .js plain text, and browsers then refuse the modules.
        mimetypes.add_type("text/javascript", ".js")
        plotly = _plotly_script()
        return Starlette(
            routes=[
                Route("/api/opening", self._overview),
                Route("/api/view", self._view),
                Route("/api/event", self._event, methods=["POST"]),
                Route("/plotly.min.js", lambda request: FileResponse(plotly)),
                Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
            ]
        )

    async def _overview(self, request: Request) -> Response:
        return Response(self._feed.overview, media_type=_JSON)

    async def _view(self, request: Request) -> Response:
        """With `seen`, it waits for a later revision than that."""
        feed, until_s = self._feed, time.monotonic() + _HOLD_S
        try:
            index, seen = (int(request.query_params.get(key, -1)) for key in ("index", "seen"))
        except ValueError:
            return PlainTextResponse("index and seen are whole numbers", 400)
        while feed.revision == seen and not feed.ended and time.monotonic() < until_s:
            await asyncio.sleep(0.05)
        self.asked_s = time.monotonic()
        if feed.ended:
            self.told_of_end.set()
        if self._last[0] != (key := (feed.revision, index)):  # many pages cost as much as one
            try:
                self._last = key, feed.view(index)
            except InputError as error:
                return PlainTextResponse(str(error), 410)
        return Response(self._last[1], media_type=_JSON)

    async def _event(self, request: Request) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > _LARGEST_EVENT:
                    return PlainTextResponse("this is too long for an event", 413)
            self._feed.act(Event.model_validate_json(body))
        except ValidationError as error:
            problems = (": ".join([*map(str, e["loc"]), e["msg"]]) for e in error.errors())
            return PlainTextResponse("; ".join(problems), 400)
        except (InputError, ClientDisconnect) as error:
            return PlainTextResponse(str(error), 400)
        return Response(status_code=204)


def _plotly_script() -> Path:
    """The copy that Plotly's package carries, so that the page needs no internet."""
    spec = find_spec("plotly")
    script = (
        Path(spec.origin).parent / "package_data/plotly.min.js" if spec and spec.origin else None
    )
    if not script or not script.is_file():
        raise SetupError("the dashboard needs Plotly's plotly.min.js: pip install --upgrade plotly")
    return script
