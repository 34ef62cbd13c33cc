"""What a run gives back."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from flock_sim.plant import Plant
from gridflock.loop.closed_loop import ClosedLoop
from gridflock.loop.snapshot import Snapshot
from gridflock.studies.estimate_result import MeterName
from gridflock.studies.powerflow import GeneratorState, generator_states

_KEPT_NOTES = 1000
_KEPT_ENDLESS_SCANS = 10_000


@dataclass(frozen=True, slots=True)
class ScanSummary:
    """The plant at the moment of the readings, and the nodes' latest estimate against it."""

    t_s: float
    losses_mw: float
    nodes_up: int
    max_vm_error: float | None
    min_vm: float | None
    max_vm: float | None


@dataclass(frozen=True)
class LogLine:
    t_s: float
    level: str
    text: str


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """Losses and generators are the plant's. `log` keeps its last thousand lines.

    `alarms`, `bad_data` and `rests_on_pseudo` are as they stood at the end.
    """

    status: str
    reason: str
    generators: list[GeneratorState]
    initial_losses_mw: float
    losses_mw: float
    scans: list[ScanSummary]
    alarms: list[str]
    bad_data: list[MeterName]
    rests_on_pseudo: list[MeterName]
    log: list[LogLine]
    interrupted: bool


class Summary:
    """Keeps the little of each snapshot that the result needs."""

    def __init__(self, planned: int | None) -> None:
        """`planned` is the count of scans, or None for a run with no end."""
        self.scans: deque[ScanSummary] = deque(maxlen=planned or _KEPT_ENDLESS_SCANS)
        self._planned = planned
        self._log: deque[LogLine] = deque(maxlen=_KEPT_NOTES)

    def add(self, snapshot: Snapshot) -> None:
        self._last = snapshot
        if not self.scans:
            self._initial_losses_mw = snapshot.flow.losses_mw
        vm = np.abs(snapshot.flow.voltage[snapshot.flow.voltage != 0])
        extremes = (float(vm.min()), float(vm.max())) if len(vm) else (None, None)
        up = sum(node.up for node in snapshot.nodes)
        losses_mw, error = snapshot.flow.losses_mw, snapshot.max_vm_error
        self.scans.append(ScanSummary(snapshot.t_s, losses_mw, up, error, *extremes))
        self._log += (LogLine(note.t_s, note.level, note.text) for note in snapshot.notes)

    def result(self, loop: ClosedLoop, plant: Plant) -> RunResult:
        flow, last = loop.settle(), self._last
        status, reason, interrupted = "ok", "", len(self.scans) != self._planned
        if not flow.converged:
            status, reason = "not converged", "the plant's power flow has no solution"
        elif not interrupted and all(scan.max_vm_error is None for scan in self.scans):
            blind = any(report.unobservable for report in loop.view.latest.values())
            status = "unobservable" if blind else "not converged"
            reason = "; ".join(last.alarms) or "the nodes finished no scan; try a longer one"
        return RunResult(
            status=status,
            reason=reason,
            generators=generator_states(plant.grid, flow),
            initial_losses_mw=self._initial_losses_mw,
            losses_mw=flow.losses_mw,
            scans=list(self.scans),
            alarms=list(last.alarms),
            bad_data=[MeterName.of(meter) for meter in last.excluded],
            rests_on_pseudo=[MeterName.of(meter) for meter in last.rests_on_pseudo],
            log=list(self._log),
            interrupted=interrupted,
        )
