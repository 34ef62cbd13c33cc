"""One scan of the closed loop, from the events that are due to the snapshot."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from flock_protocol.status import NONE
from flock_sim.grid import Floats
from gridflock.cluster.cluster import Cluster
from gridflock.cluster.reports import Report, total_traffic
from gridflock.loop.events import EventQueue
from gridflock.loop.frequency import FrequencyWatch
from gridflock.loop.health import DeviceHealth, plant_alarms
from gridflock.loop.limits import LimitWatch
from gridflock.loop.reported import Reported
from gridflock.loop.snapshot import NodeState, Note, Snapshot
from gridflock.loop.supervision import Supervisor
from gridflock.model.scenario import Scenario
from gridflock.model.text import printable
from gridflock.plants.gate import CommandGate, beyond_control
from gridflock.plants.port import Command, Observation, PlantPort

_DATED = (
    "has older firmware, so the nodes do not back off from limits, relieve broken ones or doubt "
    "forecasts: flash it again"
)


class ClosedLoop:
    """The host only moves readings and set-points; the nodes decide everything."""

    def __init__(
        self, scenario: Scenario, plant: PlantPort, cluster: Cluster, events: EventQueue
    ) -> None:
        self.reported = Reported(cluster)
        self.supervisor, self._devices = Supervisor(cluster, self.reported), DeviceHealth(cluster)
        self._gate = CommandGate(cluster.layout.grid, cluster.layout.base_mva, cluster.expiry_ms)
        self._frequency, self._limits = FrequencyWatch(cluster.layout.grid), LimitWatch()
        self.t_s = 0.0
        self._scenario, self._plant, self._cluster, self._events = scenario, plant, cluster, events
        self._notes: deque[Note] = deque()
        self._alarms: Sequence[str] = ()
        self._nodes: Sequence[NodeState] = ()
        self._fresh: list[Report] = []  # since the last snapshot
        self._steered: list[Command] = []  # the same
        self._finished: set[int] = set()  # the nodes that have reported this scan

    def note(self, level: Literal["info", "alarm"], text: str) -> None:
        self._notes.append(Note(self.t_s, level, printable(text)))

    def scan(self, index: int, until_ms: int) -> Snapshot:
        """Read the plant, and return once every node has reported or the time is up."""
        cluster = self._cluster
        self._begin(index)
        observation = self._read()
        self._follow_pins(observation)
        started_ms = cluster.runtime.now_ms()
        cluster.publish(observation)
        self._gate.observe(cluster.hub.scan, observation, started_ms)
        self.supervisor.observe(observation.live)
        self._finished = set()
        cluster.pump(until_ms, self._all_reported)
        solve_s = (cluster.runtime.now_ms() - started_ms) / 1000
        return self._snapshot(observation, solve_s if self._all_reported() else None)

    def idle(self, until_ms: int) -> None:
        self._cluster.pump(until_ms, self._steer)
        self._collect()

    def last_look(self, last: Snapshot) -> Snapshot:
        """The last scan, with the plant as its commands left it where that can be known."""
        if last.basis == "truth":
            last = replace(last, supplies=self._read().supplies)
        grid, flow, served = self._plant.truth() or (last.grid, last.flow, last.served)
        return replace(last, grid=grid, flow=flow, served=served)

    def _begin(self, index: int) -> None:
        self.t_s = round(index * self._scenario.scan_s, 9)
        for event in self._events.carry_out(self.t_s, self._cluster):
            self._notes.append(Note(self.t_s, "event", event.describe(), event))
        self._follow_assignments()

    def _read(self) -> Observation:
        self._plant.turn_knobs(self._knobs())
        return self._plant.read(self.t_s)

    def _follow_pins(self, seen: Observation) -> None:
        layout, settings = self._cluster.layout, self._cluster.settings
        control = None if settings.optimizer == "none" else settings.control
        pins = self._plant.pins(control)
        if layout.grid.is_dc:
            pins = layout.with_leads(pins, seen, settings.control)
        if pins is not None and not np.array_equal(pins, layout.pins, equal_nan=True):
            layout.pins = pins.copy()
            self._cluster.reconfigure()

    def _follow_assignments(self) -> None:
        hub = self._cluster.hub
        assignments = {**self._cluster.runtime.testbed.assignments, **self._scenario.boards}
        if assignments != hub.roster.assignments:
            hub.roster.assignments = assignments
            for device in hub.devices.values():
                hub.roster.place(device)

    def _knobs(self) -> Floats:
        """A board's potentiometer scales the loads of its area."""
        layout = self._cluster.layout
        knobs = np.ones(len(layout.grid.buses))
        for node, device in self._cluster.hub.roster.holders.items():
            if device.status and device.status.load_permille != NONE:
                knobs[layout.shares[node].buses] = device.status.load_permille / 1000
        return knobs

    def _steer(self) -> bool:
        """Apply the secondary control's set-points, but not its repeats. It is never done."""
        for report in self._cluster.take_steering():
            known = self.reported.steering.get(report.node)
            self._admit(report, report.commands)
            self.reported.steering[report.node] = report
            if not known or known.commands != report.commands:
                self._plant.apply(report.commands)
                self._steered += report.commands
        return False

    def _collect(self) -> None:
        self._steer()
        for report in self._cluster.take_reports():
            if self.reported.take(report):
                self._fresh.append(report)
                self.supervisor.take(report)
                self._apply(report)
                if report.scan == self._cluster.hub.scan:
                    self._finished.add(report.node)

    def _apply(self, report: Report) -> None:
        """Dated nodes act on a failed estimate."""
        self._admit(report, report.commands if report.consistent else [])
        droop = self._cluster.layout.grid.droop  # its sources' come by `_steer`, in their order
        self._plant.apply([c for c in report.commands if not (droop and droop.forms[c.generator])])

    def _admit(self, report: Report, commands: list[Command]) -> None:
        """The report keeps only those that pass the gate."""
        report.commands, refusals = self._gate.admit(commands, self._cluster.runtime.now_ms())
        report.refusals += refusals

    def _all_reported(self) -> bool:
        self._collect()
        return self._finished >= self._cluster.hub.roster.holders.keys() and bool(self._finished)

    def _snapshot(self, observation: Observation, solve_s: float | None) -> Snapshot:
        cluster, reported, truth = self._cluster, self.reported, self._plant.truth()
        reported.forget_absent()
        fresh, self._fresh = list({report.node: report for report in self._fresh}.values()), []
        commands, self._steered = [c for r in fresh for c in r.commands] + self._steered, []
        state = truth or reported.grid_state(observation)
        status, reason = self.supervisor.verdict(state)
        if status == "ok" and (lapse := self._plant.lapse()):
            status, reason = "unsupported", lapse
        self._log_nodes(reported.nodes())
        alarms = [reason] * (status != "ok") + self.supervisor.stall() + self._plant.alarms()
        alarms += reported.alarms() + self._devices.alarms() + plant_alarms(state, observation)
        estimate = reported.estimate(observation.live)
        alarms += self._limits.alarms(state, None if truth else estimate.vm_std)
        alarms += self._devices.unread_synchroscopes(observation)
        alarms += self._frequency.alarms(state, observation, cluster.settings.secondary)
        if cluster.settings.optimizer.startswith("user_") and cluster.settings.control == "p":
            current = [command for command in commands if command.scan == cluster.hub.scan]
            alarms += beyond_control(current, observation, cluster.layout.grid)
        self._log_alarms(list(map(printable, alarms)))
        return Snapshot(
            scan=cluster.hub.scan,
            t_s=self.t_s,
            basis="truth" if truth else "estimate",
            **state._asdict(),
            modes=observation.modes,
            status=status,
            reason=reason,
            estimate=estimate,
            set_points={c.generator: (c.p_mw, c.q_mvar, c.vm) for c in commands},
            nodes=self._nodes,
            traffic=total_traffic(fresh, "estimate", "dispatch", "traffic"),
            estimate_iterations=max((r.iterations("estimate") for r in fresh), default=0),
            dispatch_iterations=max((r.iterations("dispatch") for r in fresh), default=0),
            solve_s=solve_s,
            excluded=reported.excluded(),
            rests_on_pseudo=reported.rests_on_pseudo(),
            settings=cluster.settings,
            network=cluster.network,
            cut_links=sorted((min(pair), max(pair)) for pair in cluster.cut),
            alarms=self._alarms,
            supplies=observation.supplies,
            droop=observation.droop,
            armed=self._plant.armed,
            prices=reported.prices(observation.live),
            notes=[self._notes.popleft() for _ in range(len(self._notes))],
        )

    def _log_nodes(self, nodes: Sequence[NodeState]) -> None:
        for was, now in zip(self._nodes or nodes, nodes, strict=True):
            if was.up and not now.up:
                self.note("info", f"node {now.node} has gone")
            elif now.up and (was.name != now.name or not (self._nodes or now.emulated)):
                self.note("info", f"node {now.node} is up, on {now.name} ({now.board})")
            if now.node in self._cluster.dated and now.up and not (self._nodes and was.up):
                self.note("info", f"{now.name} {_DATED}")
            for absent in set(now.stands_in_for) - set(was.stands_in_for):
                self.note("info", f"node {now.node} stands in for node {absent}")
        self._nodes = nodes

    def _log_alarms(self, alarms: list[str]) -> None:
        for notice in self._cluster.runtime.notices():
            self.note("alarm", notice)
        for text in alarms:
            if text not in self._alarms:
                self.note("alarm", text)
        for text in self._alarms:
            if text not in alarms:
                self.note("info", f"cleared: {text}")
        self._alarms = alarms
