"""What the dashboard and the recorder cost: time in each scan, the host's memory and the page's."""

import itertools
import json
import math
import shutil
import socket
import statistics
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import CDPSession, Request, sync_playwright

from bench.rows import EachScan, Row, row
from gridflock.loop.observer import Observer, RunInfo
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario
from gridflock.views.recording.recorder import Recorder
from gridflock.views.web.server import Dashboard

STALLED_PAGES = 20
LONG_RUN = 5_000  # scans
CYCLE = 40  # scans after which the page's story repeats, so that it is measured in the same state
WARM_VIEWS = 6 * CYCLE  # by then the browser has compiled the code that it runs most
MEASURED_VIEWS = 10 * CYCLE  # few enough that Plotly does not empty a growing store in between
DAY_VIEWS = 86_400

# The page rests between two views, which here would only make the measurement long.
_NO_REST = (
    "{ const wait = setTimeout; setTimeout = (then, ms, ...more) => wait(then, 0, ...more); }"
)
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def measure() -> list[Row]:
    alone, watched = (_scan_times_ms(pages) for pages in (0, STALLED_PAGES))
    growth_mb = _growth_mb()
    return [
        row(
            f"The microgrid over MQTT, with {STALLED_PAGES} stalled pages and one more closed in "
            "each scan",
            "No scan is delayed",
            "The observers take {:.1f} ms a scan and the nodes {:.0f} ms; ".format(*watched)
            + "with no page, {:.1f} and {:.0f} ms".format(*alone),
            sum(watched) < 1.25 * sum(alone),
        ),
        row(
            f"The host's memory over the last nine tenths of {LONG_RUN:,} scans, with the "
            "dashboard and a recording",
            "Flat, but for the result's list of scans",
            f"{growth_mb:+.1f} MB",
            growth_mb * 1e6 / LONG_RUN < 400,
        ),
        page_heap(),
    ]


def page_heap() -> Row:
    """Compiled code is counted apart: there is only so much to compile."""
    early, late = _page_heaps([WARM_VIEWS, WARM_VIEWS + MEASURED_VIEWS])
    each = (late["data"] - early["data"]) / MEASURED_VIEWS
    return row(
        f"The page's heap in Chromium, over {MEASURED_VIEWS} views after the first {WARM_VIEWS}",
        "Under 50 MB more in a day of one view a second",
        f"{each:+,.0f} bytes a view, or {each * DAY_VIEWS / 1e6:+.0f} MB a day, "
        f"on {early['data'] / 1e6:.1f} MB; compiled code goes from {early['code'] / 1e6:.1f} "
        f"to {late['code'] / 1e6:.1f} MB",
        each * DAY_VIEWS < 50e6,
    )


class _Story:
    """One cycle of scans with events and alarms, which a page is shown over and over."""

    def __init__(self) -> None:
        self.snapshots: list[Snapshot] = []
        events = [
            {"at_s": 8, "do": "kill-node", "bus": 6},
            {"at_s": 14, "do": "scale-load", "factor": 2},
            {"at_s": 22, "do": "scale-load", "factor": 1},
            {"at_s": 28, "do": "start-node", "bus": 6},
        ]
        scenario = Scenario.model_validate({"case": "microgrid9a", "event": events})
        run(scenario, duration_s=CYCLE, deployment=Deployment(runtime="virtual"), observers=[self])

    def start(self, info: RunInfo) -> None:
        self.info = info

    def scan(self, snapshot: Snapshot) -> None:
        self.snapshots.append(snapshot)

    def close(self) -> None:
        pass

    def at(self, index: int) -> Snapshot:
        snapshot, t_s = self.snapshots[index % CYCLE], float(index)
        notes = [replace(note, t_s=t_s) for note in snapshot.notes]
        return replace(snapshot, scan=index + 1, t_s=t_s, notes=notes)


def _page_heaps(after_views: list[int]) -> list[Counter[str]]:
    """A new scan answers each request of the page, which has the inspector open."""
    story, dashboard = _Story(), Dashboard(port=0, announce=lambda url: None)
    scans, heaps, views, until = map(story.at, itertools.count()), [], 0, after_views[0]

    def answer(request: Request | None = None) -> None:
        nonlocal views
        if views < until and (request is None or "api/view" in request.url):
            views += 1
            dashboard.scan(next(scans))

    dashboard.start(story.info)
    with closing(dashboard), sync_playwright() as driver:
        for snapshot in itertools.islice(scans, 20 * CYCLE):  # the charts and the log fill up
            dashboard.scan(snapshot)
        program = shutil.which("chromium") or driver.chromium.executable_path
        browser = driver.chromium.launch(executable_path=program, args=_OFFLINE)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.add_init_script(_NO_REST)
        page.goto(dashboard.url)
        page.wait_for_selector(".main-svg", timeout=0)
        page.get_by_role("button", name="Bus 5", exact=True).click(timeout=0)
        page.on("request", answer)
        session = page.context.new_cdp_session(page)
        for until in after_views:
            answer()
            while views < until:
                page.wait_for_timeout(200)
            page.wait_for_timeout(3000)  # for the last view to be drawn
            heaps.append(_heap_bytes(session))
        browser.close()
    return heaps


def _heap_bytes(session: CDPSession) -> Counter[str]:
    """What a heap snapshot holds after a full collection, elements included: "code" and "data"."""
    chunks: list[str] = []

    def keep(event: dict[str, str]) -> None:
        chunks.append(event["chunk"])

    session.on("HeapProfiler.addHeapSnapshotChunk", keep)
    session.send("HeapProfiler.collectGarbage")
    session.send("HeapProfiler.takeHeapSnapshot")
    session.remove_listener("HeapProfiler.addHeapSnapshotChunk", keep)
    heap = json.loads("".join(chunks))
    meta, sizes = heap["snapshot"]["meta"], Counter[str]()
    fields = meta["node_fields"]
    columns = (heap["nodes"][fields.index(f) :: len(fields)] for f in ("type", "name", "self_size"))
    for kind, name, size in zip(*columns, strict=True):
        if "NetworkResourcesData" not in heap["strings"][name]:  # the debugger's list of requests
            sizes["code" if meta["node_types"][0][kind] == "code" else "data"] += size
    return sizes


def _request(dashboard: Dashboard, path: str) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", urlsplit(dashboard.url).port))
    connection.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return connection


def _scan_times_ms(pages: int) -> tuple[float, float]:
    """Medians of the time in the observers, and of the time until the last node has reported."""
    dashboard, marks, solves = Dashboard(port=0, announce=lambda url: None), [], []

    def mark(snapshot: Snapshot) -> None:
        marks.append(1000 * time.perf_counter())

    def visit(snapshot: Snapshot) -> None:
        solves.append(math.inf if snapshot.solve_s is None else 1000 * snapshot.solve_s)
        for _ in range(pages if snapshot.scan == 1 else 0):
            stack.enter_context(_request(dashboard, "/plotly.min.js"))
        if pages:
            _request(dashboard, "/api/view").close()

    with ExitStack() as stack:
        recorder = Recorder(Path(stack.enter_context(tempfile.TemporaryDirectory()), "run"))
        observers: list[Observer] = [EachScan(mark), dashboard, recorder, EachScan(mark)]
        run("microgrid9a", duration_s=30, scan_s=0.5, observers=[*observers, EachScan(visit)])
    if math.isinf(statistics.median(solves)):
        raise RuntimeError("most scans did not end within their period")
    spent = (after - before for before, after in zip(marks[::2], marks[1::2], strict=True))
    return statistics.median(spent), statistics.median(solves)


def _growth_mb() -> float:
    dashboard, memory_mb = Dashboard(port=0, announce=lambda url: None), []

    def watch(snapshot: Snapshot) -> None:
        if snapshot.scan % 10 == 0:
            _request(dashboard, "/api/view").close()
        if snapshot.scan % (LONG_RUN // 10) == 0:
            memory_mb.append(psutil.Process().memory_info().rss / 1e6)

    keys = {"case": "microgrid9a", "areas": "2", "load": {"profile": "ercot_day"}, "scan_s": 4}
    with tempfile.TemporaryDirectory() as folder:
        observers: list[Observer] = [dashboard, Recorder(Path(folder, "run")), EachScan(watch)]
        virtual = Deployment(runtime="virtual")
        scenario = Scenario.model_validate(keys)
        run(scenario, duration_s=4 * LONG_RUN, deployment=virtual, observers=observers)
    return float(memory_mb[-1] - memory_mb[0])
