"""The errors that a source is to remove: from nominal, or from the utility across a breaker."""

from math import pi

from flock_node.droop.exchange import METER, SYNCHROSCOPE
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.droop.exchange import Exchange
    from flock_node.droop.source import Source

_MOST_SLIP_HZ = const(0.1)
_CLOSING_SCANS = const(4)  # the angle is turned at a pace that would close it in so many
_OUTPUT_ACCURACY = const(0.01)  # of a source's reading, where that has to stand for the frequency


def find_errors(
    source: "Source", meter: "Sequence[float] | None", exchange: "Exchange", island: int, scan: int
) -> bool:
    """`meter` is this node's own, as a deviation and its sigma. Return whether it synchronises."""
    remote = [entry.values for entry in exchange.heard(METER, island) if entry.scan >= scan - 1]
    source.frequency_sigma_hz = _OUTPUT_ACCURACY * source.hz_per_p * abs(source.output[0])
    if meter or remote:
        source.frequency_error_hz, source.frequency_sigma_hz = (meter or remote[0])[:2]
    before = source.recent
    source.recent = now = (
        scan,
        source.frequency_error_hz,
        source.terminal_vm(source.output, source.held),
    )
    for entry in exchange.heard(SYNCHROSCOPE, island):
        slip_hz, source.vm_error, angle = entry.values[:3]
        if entry.scan == before[0]:  # the island has since moved as this source has
            slip_hz += now[1] - before[1]
            source.vm_error += now[2] - before[2]
        turns = angle / (2 * pi) + slip_hz * source.scan_s * (scan - entry.scan)
        turns -= round(turns) if abs(angle) <= pi else 0  # beyond that, it is to go the long way
        source.frequency_error_hz = slip_hz - wanted_slip_hz(turns, source.scan_s, source.settle_s)
        source.frequency_sigma_hz = 0.0
        return True
    return False


def wanted_slip_hz(turns: float, scan_s: float, settle_s: float) -> float:
    slip_hz = -turns / (_CLOSING_SCANS * (scan_s + settle_s))
    return min(max(slip_hz, -_MOST_SLIP_HZ), _MOST_SLIP_HZ)
