"""Whether the nodes are in control, and if they are not, why."""

import math

import numpy as np

from flock_protocol.status import NONE
from flock_sim.grid import Flags
from flock_sim.limits import worst_movable
from gridflock.cluster.cluster import Cluster
from gridflock.cluster.reports import Report
from gridflock.loop.reported import Reported
from gridflock.model.text import listed
from gridflock.plants.port import GridState

_GRACE_SCANS = 3  # beyond a command's life: a lost frame, an election and a cold start take as long
_NO_DISPATCH = "unsupported", "infeasible"


class Supervisor:
    """For each bus, it keeps the last scan in which the nodes had it in hand."""

    def __init__(self, cluster: Cluster, reported: Reported) -> None:
        self._cluster, self._reported = cluster, reported
        self._expiry_scans = math.ceil(cluster.expiry_ms / cluster.scan_ms)
        self._estimated, self._dispatched = np.zeros((2, len(cluster.layout.grid.buses)), np.int64)
        self._live: Flags = np.ones(len(self._estimated), dtype=bool)
        self._commanded: dict[tuple[int, int], int] = {}  # the trees that did so just now, and when
        self._broken_scans = 0
        self._stall = ""
        self.has_estimated = False

    def observe(self, live: Flags) -> None:
        """Nothing is owed to a bus while it is dark."""
        self._live = live
        self._estimated[~live] = self._dispatched[~live] = self._cluster.hub.scan

    def take(self, report: Report) -> None:
        """Only a sound estimate counts, and only if it comes in time to be acted on."""
        scan = self._cluster.hub.scan
        if report.consistent and scan - report.scan < self._expiry_scans:
            self._estimated[report.buses] = scan
        if report.commands:
            self._commanded[report.epoch] = scan
        self._commanded = {epoch: n for epoch, n in self._commanded.items() if n >= scan - 1}
        self.has_estimated |= report.consistent and bool(report.buses)
        if report.status("dispatch") in (None, "ok") or report.epoch in self._commanded:
            self._dispatched[report.buses] = scan

    def verdict(self, state: GridState) -> tuple[str, str]:
        """The status and its reason, once for each scan."""
        broken = self._left_broken(state)
        if not self._live.any():
            return "uncontrolled", "every bus is dark"
        if any(refusal.is_unsafe for refusal in self._reported.refusals()):
            return "unsafe", "the optimizer's commands are refused"
        if any(refusal.is_unsafe for refusal in self._reported.steering_refusals()):
            return "unsafe", "the secondary control's commands are refused"
        if any(report.alarms for report in self._reported.steering.values()):
            return "uncontrolled", "the secondary control is failing"
        if lost := self._overdue(self._estimated):
            why = "what is shown of it is old or unsound"
            return "uncontrolled", f"no current estimate of {lost}: {why}"
        if held := self._overdue(self._dispatched):
            statuses = {report.status("dispatch") for report in self._reported.latest.values()}
            status = next((s for s in _NO_DISPATCH if s in statuses), "not converged")
            return status, f"no dispatch for {held}: the generators keep their last set-points"
        return ("unsafe", f"the optimizer's dispatch breaks {broken}") if broken else ("ok", "")

    def stall(self) -> list[str]:
        """An alarm while scans do not finish. Its first culprit stands, to keep the log quiet."""
        hub, latest = self._cluster.hub, self._reported.latest
        waits = {
            node: device.status.waits_for
            for node, device in hub.roster.holders.items()
            if device.status and device.status.waits_for != NONE
            if hub.scan - (latest[node].scan if node in latest else 0) > self._expiry_scans
        }
        late = any(hub.scan - report.scan > self._expiry_scans for report in latest.values())
        if waits and not self._stall:
            self._stall = f"scans have stopped finishing: {_awaited(waits)}"
        elif not (waits or late):
            self._stall = ""
        return [self._stall] if self._stall else []

    def _left_broken(self, state: GridState) -> str:
        """A limit that another optimizer calls kept, for longer than a ramp takes.

        The sweep is left out: it names what it breaks, and trails only a load that keeps rising.
        """
        reports, worst = self._reported.latest.values(), None
        if self._cluster.settings.optimizer not in ("sweep", "none") and reports:
            claimed = all(report.status("dispatch") == "ok" for report in reports)
            worst = worst_movable(state.grid, state.flow) if claimed else None
        self._broken_scans = self._broken_scans + 1 if worst else 0
        ramp_scans = 1 / (self._cluster.settings.ramp or 1)
        return worst.describe() if worst and self._broken_scans > ramp_scans + _GRACE_SCANS else ""

    def _overdue(self, scans: np.ndarray) -> str:
        late = self._cluster.hub.scan - scans >= self._expiry_scans + _GRACE_SCANS
        if late[self._live].all():
            return "the grid" * bool(late.any())
        buses = self._cluster.layout.grid.buses.number[late].tolist()
        return f"bus {listed(buses)}" if buses else ""


def _awaited(waits: dict[int, int]) -> str:
    """Follow each node's wait to one that waits for nobody, or round a circle."""
    chain = [min(waits)]
    while chain[-1] in waits and waits[chain[-1]] not in chain:
        chain.append(waits[chain[-1]])
    if chain[-1] in waits:
        circle = chain[chain.index(waits[chain[-1]]) :]
        return f"nodes {listed(sorted(circle))} wait for each other"
    return f"the nodes wait for node {chain[-1]}"
