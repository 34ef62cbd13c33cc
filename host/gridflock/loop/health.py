"""What is wrong with the devices, in words for the user."""

from flock_protocol.sessions import dead_after_ms
from gridflock.boards.heap import heap_warning
from gridflock.cluster.cluster import Cluster
from gridflock.cluster.roster import Device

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


def device_alarms(cluster: Cluster) -> list[str]:
    hub = cluster.hub
    reasons, alarms = set(hub.dropped), []
    for device in hub.devices.values():
        if device.status:
            reasons.update(device.status.dropped)
            alarms += _alarms_of(cluster, device)
    return alarms + [text for reason, text in _WORRIES.items() if reason in reasons]


def _alarms_of(cluster: Cluster, device: Device) -> list[str]:
    status, node, alarms = device.status, device.node, []
    assert status
    if status.error:
        alarms.append(f"{device.name} reports: {status.error}")
    if device.asks_for is None and device.is_board:
        command = f"gridflock nodes --assign {device.name}=BUS"
        alarms.append(f"{device.name} has no bus of this grid: give it one with `{command}`")
    if node is None:
        return alarms
    if device.is_board and (
        warning := heap_warning(status.board, device.idle_heap, cluster.layout.area(node))
    ):
        alarms.append(f"{device.name}: {warning}")
    for rival in cluster.hub.roster.rivals(node):
        # A device that was reset lingers under its old address, but says nothing more.
        both_since_ms = max(rival.since_ms, device.since_ms)
        if rival.session.heard_ms > both_since_ms + dead_after_ms(cluster.scan_ms) // 3:
            alarms.append(
                f"two devices claim node {node}: {device.name} has it, {rival.name} waits"
            )
    return alarms
