"""One scan, solved by a flock that lives only for it."""

import sys
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from gridflock.deployment import Deployment
from gridflock.errors import SetupError
from gridflock.scenario import Network
from gridflock.testbed.flock import Flock, open_runtime
from gridflock.testbed.layout import Layout, Scan
from gridflock.testbed.reports import Report
from gridflock.testbed.settings import Settings

_BEAT_S = 4  # nothing waits for this on a clean network; it only scales the time-outs
_PATIENCE_MS = 3_600_000


@dataclass(frozen=True)
class Solved:
    reports: list[Report]
    seconds: float

    def status(self, phase: str) -> str:
        """The first failure of any island, or "ok"."""
        found = (report.status(phase) for report in self.reports)
        return next((status for status in found if status not in (None, "ok")), "ok")

    def iterations(self, phase: str) -> int:
        return max(report.iterations(phase) for report in self.reports)

    def alarms(self) -> str:
        return "; ".join(dict.fromkeys(text for report in self.reports for text in report.alarms))

    def traces(self) -> dict[str, dict[int, list[tuple[int, float]]]]:
        """By name and then by node, each iteration's figure."""
        traces: dict[str, dict[int, list[tuple[int, float]]]] = {}
        for report in self.reports:
            for name, iteration, value in report.traces:
                traces.setdefault(name, {}).setdefault(report.node, []).append((iteration, value))
        return traces


def solve_once(
    layout: Layout,
    scan: Scan,
    settings: Settings,
    deployment: Deployment,
    extra: Mapping[str, Path],
    network: Network | None = None,
) -> Solved:
    with closing(open_runtime(deployment, settings.seed, extra)) as runtime:
        flock = Flock(layout, settings, runtime, _BEAT_S, network or Network())
        flock.start(deployment.remote, lambda text: print(text, file=sys.stderr))
        started, deadline_ms = time.perf_counter(), runtime.now_ms() + _PATIENCE_MS
        flock.publish(scan)
        latest: dict[int, Report] = {}
        while not (len(latest) == len(layout.shares) and _is_final(list(latest.values()))):
            flock.pump(runtime.now_ms() + 1000, lambda: bool(flock.hub.reports))
            reports = flock.take_reports()
            latest.update((report.node, report) for report in reports)
            if not reports:
                flock.raise_failures()
                if runtime.now_ms() > deadline_ms:
                    raise SetupError("the nodes gave no result within an hour of their time")
        return Solved([latest[node] for node in layout.shares], time.perf_counter() - started)


def _is_final(reports: list[Report]) -> bool:
    """Trees that formed before every link was up have solved only parts of the grid."""
    sizes = Counter(report.epoch for report in reports)
    return all(r.whole and not r.wards and r.tree_size == sizes[r.epoch] for r in reports)
