"""One scan, solved by a cluster that lives only for it."""

import logging
import math
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from flock_protocol.payloads import HUGE
from gridflock.boards.bridge import bridged
from gridflock.cluster.cluster import Cluster, open_runtime
from gridflock.cluster.layout import Layout
from gridflock.cluster.reports import Report
from gridflock.model.deployment import Deployment
from gridflock.model.errors import SetupError
from gridflock.model.scenario import Network
from gridflock.model.settings import Settings
from gridflock.plants.port import Observation
from gridflock.runtimes.base import Runtime

_BEAT_S = 4  # nothing waits for this on a clean network; it only scales the time-outs
_SIMULATED_BEAT_S = 0.1
_HOPS_PER_BEAT = 4
_PATIENCE_MS = 3_600_000


@dataclass(frozen=True)
class Solved:
    reports: list[Report]
    seconds: float
    network_s: float  # by the nodes' clock, which on the virtual runtime is simulated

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
                point = iteration, value if abs(value) < HUGE / 2 else math.nan  # as it was sent
                traces.setdefault(name, {}).setdefault(report.node, []).append(point)
        return traces


def solve_once(
    layout: Layout,
    observation: Observation,
    settings: Settings,
    deployment: Deployment,
    extra: Mapping[str, Path],
    network: Network | None = None,
) -> Solved:
    network = network or Network()
    runtime = open_runtime(deployment, settings.seed, extra)
    with closing(runtime), bridged(runtime, deployment.serial):
        cluster = Cluster(layout, settings, runtime, _beat_s(network, runtime), network)
        cluster.start(deployment.remote, logging.getLogger(__name__).warning)
        started, started_ms = time.perf_counter(), runtime.now_ms()
        started_ms += cluster.scan_ms // 100  # for which the nodes pause before any election
        cluster.publish(observation)
        latest: dict[int, Report] = {}
        while not (len(latest) == len(layout.shares) and _is_final(list(latest.values()))):
            cluster.pump(runtime.now_ms() + 1000, lambda: bool(cluster.hub.reports))
            reports = cluster.take_reports()
            latest.update((report.node, report) for report in reports)
            if not reports:
                cluster.raise_failures()
                if runtime.now_ms() > started_ms + _PATIENCE_MS:
                    raise SetupError("the nodes gave no result within an hour of their time")
        times_s = time.perf_counter() - started, (runtime.now_ms() - started_ms) / 1000
        return Solved([latest[node] for node in layout.shares], *times_s)


def _beat_s(network: Network, runtime: Runtime) -> float:
    """The time-outs suit the network, as a lab's would. Simulated work takes no time."""
    slowest_ms = max([network.delay_ms, *(link.delay_ms for link in network.link)])
    least_s = _SIMULATED_BEAT_S if runtime.simulated and network.loss else _BEAT_S
    return max(least_s, _HOPS_PER_BEAT * (slowest_ms + network.jitter_ms) / 1000)


def _is_final(reports: list[Report]) -> bool:
    """Trees that formed before every link was up have solved only parts of the grid."""
    sizes = Counter(report.epoch for report in reports)
    return all(r.whole and not r.stands_in_for and r.tree_size == sizes[r.epoch] for r in reports)
