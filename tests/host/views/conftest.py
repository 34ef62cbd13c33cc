import json
import os
import shutil
from contextlib import ExitStack
from dataclasses import replace

import pytest

from gridflock.views.recording.reader import read_recording
from gridflock.views.web.server import Dashboard

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(autouse=True)
def no_page_is_waited_for(monkeypatch):
    """A server in this process ends after its pages, so none is left to be told of the end."""
    monkeypatch.setattr("gridflock.views.web.server._SLOW_PAGE_S", 0)


@pytest.fixture(scope="session")
def version_1(data):
    """Never made again: every later release must open it as it is."""
    return data / "recordings" / "version-1.jsonl"


@pytest.fixture(scope="session")
def markup():
    return "<img src=x onerror=alert(1)>$x^$ & Süd"


@pytest.fixture
def renamed(version_1, tmp_path):
    """That recording, with a text wherever users' files and devices supply one."""

    def rename(text):
        header, *scans, end = map(json.loads, version_1.read_text().splitlines())
        header["case"]["name"] = header["scenario"]["case"] = text
        header["case"]["buses"]["name"] = [text] * 9
        for scan in scans:
            scan["nodes"] |= {key: [text] * 9 for key in ("name", "board", "error")}
            scan["alarms"] = [text]
            scan["log"] = [{"t_s": 0, "level": "alarm", "text": text}]
        path = tmp_path / "renamed.jsonl"
        path.write_text("".join(json.dumps(line) + "\n" for line in (header, *scans, end)))
        return read_recording(path)

    return rename


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="it needs playwright")
    with playwright.sync_playwright() as driver:
        names = "chromium", "chromium-browser", "google-chrome"
        program = next(filter(None, map(shutil.which, names)), driver.chromium.executable_path)
        if not os.path.exists(program):
            pytest.skip("the browser test needs Chromium on PATH")
        playwright.expect.set_options(timeout=90_000)
        yield driver.chromium.launch(executable_path=program, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a page, and in the end checks for console errors and for requests to elsewhere."""
    errors, requests, homes = [], [], []

    def open_page(url, width=1280, height=800, **options):
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(90_000)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda request: requests.append(request.url))
        homes.append(url)
        page.goto(url)
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert errors == []
    assert [url for url in requests if not url.startswith((*homes, "data:"))] == []


@pytest.fixture
def show(visit):
    """A live page at 1366 by 768 on a finished run's first scans. The test may add the others.

    The page's clock stands still, or a slow test would make it say that the scans have stopped.
    """
    with ExitStack() as stack:

        def start(watched, scans, **changes):
            dashboard = Dashboard(port=0, announce=str)
            dashboard.start(replace(watched.opening, **changes))
            stack.callback(dashboard.close)
            for snapshot in watched.snapshots[:scans]:
                dashboard.scan(snapshot)
            page = visit(dashboard.url, 1366, 768, reduced_motion="reduce")
            stack.callback(page.close)
            page.evaluate("() => { const now = performance.now(); performance.now = () => now; }")
            if scans:
                page.wait_for_selector("#controls")  # which come with the first scan
            return dashboard, page

        yield start
