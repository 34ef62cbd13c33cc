"""What makes a command fit for the plant. The node's gate and the host's both judge by this."""

from flock_protocol import const
from flock_protocol.payloads import HUGE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    Triple = Sequence[float]  # P, Q and V, in per unit

# Why a command is refused. A limit is named by OUTSIDE plus 0 for P, 1 for Q or 2 for V.
FIT, NOT_FINITE, TOO_OLD, OTHER_TOPOLOGY, OUTSIDE = 0, 1, 2, 3, 4

EXPIRY_SCANS = 3

_LEAST_EXPIRY_MS = const(1000)  # however short the scan, no grid moves far in this time
_ROUNDING = const(1e-4)  # a solver's tolerance, in per unit; so little is clamped, and not refused


def expiry_ms(scans: int, scan_ms: int) -> int:
    """How long after its readings a command may still be applied."""
    return max(scans * scan_ms, _LEAST_EXPIRY_MS)


def judge(values: "Triple", present: "Triple", lows: "Triple", highs: "Triple") -> int:
    """A value that is outside its limits already may stay, or come nearer to them."""
    for index in range(3):
        value, now = values[index], present[index]
        if not -HUGE / 2 < value < HUGE / 2:  # which is what NaN and infinity become on the wire
            return NOT_FINITE
        if not min(lows[index], now) - _ROUNDING <= value <= max(highs[index], now) + _ROUNDING:
            return OUTSIDE + index
    return FIT


def clamp(values: "Triple", present: "Triple", lows: "Triple", highs: "Triple") -> list[float]:
    """Within the limits, but for a voltage that the generator holds already and is to keep."""
    clamped = [min(max(value, low), high) for value, low, high in zip(values, lows, highs)]
    if abs(values[2] - present[2]) < _ROUNDING / 100:
        clamped[2] = values[2]
    return clamped
