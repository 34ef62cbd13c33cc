"""One scan of the closed loop, from the events that are due to the snapshot."""

from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np

from flock_protocol.status import NONE
from flock_sim.grid import Floats
from flock_sim.meters import MeterBank
from flock_sim.plant import Plant
from flock_sim.powerflow import Flow
from gridflock.children import printable
from gridflock.errors import InputError
from gridflock.loop.events import apply_event, check_against
from gridflock.loop.health import device_alarms
from gridflock.loop.loads import Loads
from gridflock.loop.snapshot import NodeState, Note, Snapshot
from gridflock.loop.view import View
from gridflock.scenario import Event, Scenario
from gridflock.testbed.flock import Flock
from gridflock.testbed.layout import Scan
from gridflock.testbed.reports import Report, total_traffic

_MAX_QUEUED = 200


class ClosedLoop:
    """The host only moves readings and set-points; the nodes decide everything."""

    def __init__(
        self, scenario: Scenario, plant: Plant, bank: MeterBank, loads: Loads, flock: Flock
    ) -> None:
        self.view = View(flock)
        self.t_s = 0.0
        self._scenario, self._plant, self._bank, self._loads = scenario, plant, bank, loads
        self._flock = flock
        self._planned = deque(sorted(scenario.event, key=lambda event: event.at_s))
        self._submitted: deque[Event] = deque()
        self._notes: deque[Note] = deque(Note(0, "alarm", text) for text in loads.warnings)
        self._alarms: Sequence[str] = ()
        self._nodes: Sequence[NodeState] = ()
        self._fresh: list[Report] = []  # since the last snapshot
        self._reported: set[int] = set()  # the nodes that have finished this scan

    def submit(self, event: Event) -> None:
        check_against(self._flock.layout, [event])
        if len(self._submitted) >= _MAX_QUEUED:
            raise InputError("too many events are waiting for the next scan")
        self._submitted.append(event)

    def note(self, level: Literal["info", "alarm"], text: str) -> None:
        self._notes.append(Note(self.t_s, level, printable(text)))

    def scan(self, index: int, until_ms: int) -> Snapshot:
        """Read the meters, and return once every node has reported or the time is up."""
        flock, plant, bank = self._flock, self._plant, self._bank
        self.t_s = round(index * self._scenario.scan_s, 9)
        self._apply_events()
        self._follow_assignments()
        flow = self.settle()
        sample = bank.read(plant.grid, plant.network, flow, self._loads.forecast(self.t_s))
        started_ms = flock.runtime.now_ms()
        flock.publish(Scan.of_plant(plant, bank, sample))
        self._reported = set()
        flock.pump(until_ms, self._all_reported)
        in_time = self._all_reported()
        return self._snapshot((flock.runtime.now_ms() - started_ms) / 1000 if in_time else None)

    def idle(self, until_ms: int) -> None:
        self._flock.pump(until_ms)
        self._collect()

    def settle(self) -> Flow:
        return self._plant.settle(self._loads.share(self.t_s) * self._knobs())

    def _apply_events(self) -> None:
        due = []
        while self._planned and self._planned[0].at_s <= self.t_s:
            due.append(self._planned.popleft())
        while self._submitted:
            due.append(self._submitted.popleft().model_copy(update={"at_s": self.t_s}))
        for event in due:
            self._notes.append(Note(self.t_s, "event", event.describe(), event))
            apply_event(event, self._plant, self._bank, self._flock)

    def _follow_assignments(self) -> None:
        hub = self._flock.hub
        assignments = {**self._flock.runtime.assignments(), **self._scenario.boards}
        if assignments != hub.roster.assignments:
            hub.roster.assignments = assignments
            for device in hub.devices.values():
                hub.roster.place(device)

    def _knobs(self) -> Floats:
        """A board's potentiometer scales the loads of its area."""
        layout = self._flock.layout
        knobs = np.ones(len(layout.grid.buses))
        for node, device in self._flock.hub.roster.holders.items():
            if device.status and device.status.load_permille != NONE:
                knobs[layout.shares[node].buses] = device.status.load_permille / 1000
        return knobs

    def _collect(self) -> None:
        for report in self._flock.take_reports():
            if self.view.take(report):
                self._fresh.append(report)
                for generator, set_point in report.set_points.items():
                    self._plant.command(generator, *set_point)
                if report.scan == self._flock.hub.scan:
                    self._reported.add(report.node)

    def _all_reported(self) -> bool:
        self._collect()
        return self._reported >= self._flock.hub.roster.holders.keys() and bool(self._reported)

    def _snapshot(self, solve_s: float | None) -> Snapshot:
        flock, view, flow = self._flock, self.view, self._plant.flow
        view.forget_absent()
        fresh, self._fresh = list({report.node: report for report in self._fresh}.values()), []
        estimate = view.estimate(flow.voltage != 0)
        errors = np.abs(estimate.vm - np.abs(flow.voltage))
        errors = errors[~np.isnan(errors)]
        self._log_nodes(view.nodes())
        self._log_alarms()
        return Snapshot(
            scan=flock.hub.scan,
            t_s=self.t_s,
            grid=self._plant.grid,
            flow=flow,
            estimate=estimate,
            max_vm_error=float(errors.max()) if len(errors) else None,
            set_points={row: point for r in fresh for row, point in r.set_points.items()},
            nodes=self._nodes,
            traffic=total_traffic(fresh, "estimate", "dispatch", "traffic"),
            estimate_iterations=max((r.iterations("estimate") for r in fresh), default=0),
            dispatch_iterations=max((r.iterations("dispatch") for r in fresh), default=0),
            solve_s=solve_s,
            excluded=view.excluded(),
            rests_on_pseudo=view.rests_on_pseudo(),
            settings=flock.settings,
            network=flock.network,
            cut_links=sorted((min(pair), max(pair)) for pair in flock.cut),
            alarms=self._alarms,
            notes=[self._notes.popleft() for _ in range(len(self._notes))],
        )

    def _log_nodes(self, nodes: Sequence[NodeState]) -> None:
        for was, now in zip(self._nodes or nodes, nodes, strict=True):
            if was.up and not now.up:
                self.note("info", f"node {now.node} has gone")
            elif now.up and (was.name != now.name or not (self._nodes or now.emulated)):
                self.note("info", f"node {now.node} is up, on {now.name} ({now.board})")
            for ward in set(now.wards) - set(was.wards):
                self.note("info", f"node {now.node} stands in for node {ward}")
        self._nodes = nodes

    def _log_alarms(self) -> None:
        for notice in self._flock.runtime.notices():
            self.note("alarm", notice)
        alarms = [printable(text) for text in self.view.alarms() + device_alarms(self._flock)]
        if not self._plant.flow.converged:
            alarms.append("the voltage has collapsed: the power flow has no solution")
        elif dark := int((self._plant.flow.voltage == 0).sum()):
            alarms.append(f"{dark} of the buses {'are' if dark > 1 else 'is'} dark")
        for text in alarms:
            if text not in self._alarms:
                self.note("alarm", text)
        for text in self._alarms:
            if text not in alarms:
                self.note("info", f"cleared: {text}")
        self._alarms = alarms
