"""The host's part in a run whose nodes read and command the plant themselves: it only looks on."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from flock_protocol.config import OFF
from flock_sim.meters import Sample
from flock_sim.network import build_network
from flock_sim.plant import generator_modes
from gridflock.cluster.cluster import Cluster
from gridflock.cluster.layout import Layout
from gridflock.cluster.reports import PlantState, Report
from gridflock.loop.closed_loop import ClosedLoop
from gridflock.loop.events import EventQueue
from gridflock.loop.snapshot import Snapshot
from gridflock.model.scenario import Scenario
from gridflock.plants.alarms import NOT_ARMED, dispute_alarms, generator_alarms, lapse
from gridflock.plants.port import Command, Observation, PlantPort

_BITS = np.array([1, 2, 4])  # for P, Q and V


class ReportedPlant(PlantPort):
    """The plant as the nodes last told of it. What none has told of is as the case has it."""

    real_time = True

    def __init__(self, layout: Layout, armed: bool) -> None:
        self.layout, self.meters, self.armed = layout, layout.meters, armed
        grid, network = layout.grid, build_network(layout.grid)
        units = grid.generators
        self._live, self._closed = network.live.copy(), grid.closed.copy()
        self._modes = generator_modes(grid, network)
        self._outputs = np.array([units.p_mw, units.q_mvar, units.vm], dtype=float)
        self._wanted, self._takes, self._disputed = np.zeros((3, len(units), 3), dtype=bool)
        self._following = np.zeros(len(units), dtype=np.int64)

    def take(self, node: int, state: PlantState) -> None:
        share, base, told = self.layout.shares[node], self.layout.base_mva, state.fields
        units = share.generators
        self._live[share.buses], self._closed[share.branches] = told["live"], told["closed"]
        self._modes[units], self._following[units] = told["mode"], told["following"]
        self._outputs[:, units] = np.array([told["p"], told["q"], told["vm"]]) * [
            [base],
            [base],
            [1],
        ]
        for flags, name in (
            (self._wanted, "wanted"),
            (self._takes, "takes"),
            (self._disputed, "disputed"),
        ):
            flags[units] = np.array(told[name], dtype=np.int64)[:, None] & _BITS

    def read(self, t_s: float) -> Observation:
        (p_mw, q_mvar, vm), on = self._outputs.copy(), self._modes != OFF
        switching = self._live.copy(), self._closed.copy(), self._modes.copy()
        return Observation(t_s, *switching, p_mw * on, q_mvar * on, vm, Sample.of(()))

    def apply(self, commands: Iterable[Command]) -> None:
        """The nodes have done so themselves."""

    def alarms(self) -> list[str]:
        alarms = generator_alarms(self.layout.grid, self._wanted, self._takes, self._following)
        alarms += dispute_alarms(self.layout.grid, self._disputed)
        return [NOT_ARMED] * (not self.armed and bool(self._wanted.any())) + alarms

    def lapse(self) -> str:
        return lapse(self._wanted, self._takes, self._following) if self.armed else ""


class Onlooker(ClosedLoop):
    """It takes a snapshot whenever every tree has reported a whole scan.

    The nodes' clock is not the host's, and each island has its own. So a snapshot may come half a
    period early or late, and the reports are numbered anew by the host's count.
    """

    _plant: ReportedPlant

    def __init__(
        self, scenario: Scenario, plant: ReportedPlant, cluster: Cluster, events: EventQueue
    ) -> None:
        super().__init__(scenario, plant, cluster, events)
        self._stamps: dict[int, tuple[tuple[int, int], int]] = {}  # by node: its epoch and scan

    def scan(self, index: int, until_ms: int) -> Snapshot:
        cluster = self._cluster
        self._begin(index)
        cluster.publish(self._plant.read(self.t_s))
        self._finished = set()
        cluster.pump(until_ms + cluster.scan_ms // 2, self._all_reported)
        solve_s = None
        if self._all_reported():
            solve_s = max(r.plant.elapsed_ms if r.plant else 0 for r in self._fresh) / 1000
        observation = self._plant.read(self.t_s)
        self.supervisor.observe(observation.live)
        return self._snapshot(observation, solve_s)

    def idle(self, until_ms: int) -> None:
        self._cluster.pump(until_ms - self._cluster.scan_ms // 2)

    def _collect(self) -> None:
        for report in self._cluster.take_reports():
            epoch, scan = self._stamps.get(report.node, (None, 0))
            if report.plant and (report.epoch != epoch or report.scan > scan):
                self._take(report, report.plant)

    def _take(self, report: Report, state: PlantState) -> None:
        cluster, before = self._cluster, self.reported.latest.get(report.node)
        self._stamps[report.node] = report.epoch, report.scan
        began = cluster.hub.scan - state.elapsed_ms // cluster.scan_ms
        report.scan = max(began, before.scan if before else 1)
        self.reported.take(report)
        self._fresh.append(report)
        self.supervisor.take(report)
        self._plant.take(report.node, state)
        self._finished.add(report.node)

    def _all_reported(self) -> bool:
        if not super()._all_reported():
            return False
        nodes, latest = self._cluster.hub.roster.holders, self.reported.latest
        sizes = Counter(self._stamps[node] for node in nodes)
        return all(sizes[self._stamps[node]] == latest[node].tree_size for node in nodes)
