"""What the dashboard and the recorder cost the loop: time in each scan, and memory."""

import socket
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from bench.rows import EachScan, Row, row
from gridflock.loop.observer import Observer
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario
from gridflock.views.recording.recorder import Recorder
from gridflock.views.web.server import Dashboard

STALLED_PAGES = 20
LONG_RUN = 5_000  # scans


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
    ]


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
        solves.append(1000 * (snapshot.solve_s or 1))
        for _ in range(pages if snapshot.scan == 1 else 0):
            stack.enter_context(_request(dashboard, "/plotly.min.js"))
        if pages:
            _request(dashboard, "/api/view").close()

    with ExitStack() as stack:
        recorder = Recorder(Path(stack.enter_context(tempfile.TemporaryDirectory()), "run"))
        observers: list[Observer] = [EachScan(mark), dashboard, recorder, EachScan(mark)]
        run("microgrid9a", duration_s=30, scan_s=0.5, observers=[*observers, EachScan(visit)])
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
