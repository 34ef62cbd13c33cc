"""What is wrong with the devices and the plant, in words for the user."""

import numpy as np

from flock_protocol.config import SLACK
from flock_protocol.sessions import dead_after_ms
from flock_protocol.topics import HOST
from flock_sim.limits import overloads_mw
from gridflock.boards.heap import heap_warning
from gridflock.cluster.cluster import Cluster
from gridflock.cluster.roster import Device
from gridflock.model.text import listed
from gridflock.plants.port import GridState, Observation

SHEDDING = "load is shed, since the power flow has no solution with all of it"

# Repeats, late frames and those of an old epoch are a network's ordinary weather.
_WORRIES = {
    "unsigned": "frames arrive signed with another key; if they are a board's, flash it again",
    "wrong version": "frames arrive from another version of gridflock",
    "retained": "the broker holds stale retained messages for this testbed; they are ignored",
    "not finite": "frames that carry NaN or infinity arrive, and are dropped",
    "malformed": "malformed frames arrive, and are dropped",
    "truncated": "truncated frames arrive, and are dropped",
    "oversized": "frames arrive that are too large for a node; try smaller areas",
}
_CURTAILED_MW = 1e-9
_REMEMBERED_SCANS = 10  # how long an alarm outlasts a cause that comes and goes
_AFTER_RESET = "before the last reset"  # a board says so for as long as it runs


class DeviceHealth:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._counts: dict[tuple[int, str], int] = {}  # of dropped frames, by address and reason
        self._last_scan: dict[str, int] = {}  # in which each reason's count rose

    def alarms(self) -> list[str]:
        cluster, hub, alarms = self._cluster, self._cluster.hub, self._cluster.unable()
        counts = {(HOST, reason): count for reason, count in hub.dropped.items()}
        for device in hub.devices.values():
            if device.status:
                counts |= {(device.address, why): n for why, n in device.status.dropped.items()}
                alarms += _alarms_of(cluster, device)
        for (address, reason), count in counts.items():
            if count > self._counts.get((address, reason), 0) and reason in _WORRIES:
                self._last_scan[reason] = hub.scan
        self._counts = counts
        recent = {
            why for why, scan in self._last_scan.items() if hub.scan - scan < _REMEMBERED_SCANS
        }
        alarms += [text for reason, text in _WORRIES.items() if reason in recent]
        if silent := [node for node in cluster.absent() if self._is_unheard(node)]:
            alarms.append(f"node {listed(silent)} is not heard, though nobody unplugged it")
        return alarms

    def unread_synchroscopes(self, seen: Observation) -> list[str]:
        """A stand-in gets no reading of a missing node's instruments."""
        layout, rows = self._cluster.layout, seen.droop.synchroscopes if seen.droop else ()
        nodes = {layout.owner[int(layout.grid.buses.number[each.bus])] for each in rows}
        return [
            f"the island cannot synchronise without node {node}, which reads across the breaker"
            for node in sorted(nodes.intersection(self._cluster.absent()))
        ]

    def _is_unheard(self, node: int) -> bool:
        roster, now_ms = self._cluster.hub.roster, self._cluster.hub.now_ms
        return not (
            node in roster.holders or node in roster.unplugged or roster.is_starting(node, now_ms)
        )


def plant_alarms(state: GridState, seen: Observation) -> list[str]:
    grid, alarms = state.grid, []
    if not grid.droop and seen.modes.any() and not seen.live.any():
        alarms.append("the voltage has collapsed: the power flow has no solution")
    elif dark := int((~seen.live).sum()):
        alarms.append(f"{dark} of the buses {'are' if dark > 1 else 'is'} dark")
    # Under droop there are several causes to shed or curtail, and the plant names its own.
    if not grid.droop and (state.served[seen.live] < 1).any():
        alarms.append(SHEDDING)
    units = grid.generators
    is_short = state.flow.p_mw < units.p_mw - _CURTAILED_MW
    if not grid.droop and (grid.running & (seen.modes < SLACK) & is_short).any():
        alarms.append(
            "generation is curtailed, since the power flow has no solution with all of it"
        )
    for row in np.flatnonzero(overloads_mw(grid, state.flow)):
        limit = f"its Pmax of {units.p_max_mw[row]:.4g} MW"
        alarms.append(f"the generator at bus {units.bus[row]} is overloaded, beyond {limit}")
    return alarms


def _alarms_of(cluster: Cluster, device: Device) -> list[str]:
    status, node, alarms = device.status, device.node, []
    assert status
    known_ms = cluster.hub.now_ms - device.since_ms
    is_past = (
        status.error.startswith(_AFTER_RESET) and known_ms > _REMEMBERED_SCANS * cluster.scan_ms
    )
    if status.error and not is_past:
        alarms.append(f"{device.name} reports: {status.error}")
    is_able = status.sequence >= cluster.hub.roster.least_sequence
    if device.asks_for is None and device.is_board and is_able:
        command = f"gridflock nodes --assign {device.name}=BUS"
        alarms.append(f"{device.name} has no bus of this grid: give it one with `{command}`")
    if node is None:
        return alarms
    if device.is_board and (
        warning := heap_warning(
            status.board,
            device.idle_heap,
            cluster.layout.area(node),
            cluster.layout.is_standalone,
            cluster.settings.objective == "cost",
            bool(cluster.layout.batteries(node)),
            cluster.layout.grid.droop is not None,
        )
    ):
        alarms.append(f"{device.name}: {warning}")
    for rival in cluster.hub.roster.rivals(node):
        # A device that was reset lingers under its old address, but says nothing more.
        both_since_ms = max(rival.since_ms, device.since_ms)
        if rival.session.heard_ms > both_since_ms + dead_after_ms(cluster.scan_ms) // 3:
            alarms.append(f"node {node} is claimed twice: {device.name} has it, {rival.name} waits")
    return alarms
