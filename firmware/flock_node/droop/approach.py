"""Which way an island is to turn, to come into phase with the utility.

The short way may be barred, since sources at Pmax cannot run fast, nor those at Pmin slow. The node
at the breaker decides, so that all the sources turn the same way.
"""

from math import pi

from flock_node.droop.synchronising import wanted_slip_hz
from flock_protocol import const

_STILL = const(0.3)  # an angle that turns at less than this share of the wanted pace has stalled
_PATIENT_SCANS = const(4)  # in a row, each with the plant's time to settle
_LEAST_PATIENCE_S = const(2)
_IN_PHASE = const(0.08)  # radians; a sync-check relay accepts at least that


class Approach:
    def __init__(self, scan_s: float, settle_s: float) -> None:
        self._scan_s, self._settle_s = scan_s, settle_s
        self._patience = max(_PATIENT_SCANS * (scan_s + settle_s), _LEAST_PATIENCE_S) / scan_s
        self._is_long = False
        self._angle = 0.0
        self._scan = self._moved_scan = 0

    def angle_to_close(self, scan: int, angle: float) -> float:
        """The synchroscope's angle, or the same one a turn away."""
        slip_hz = wanted_slip_hz(self._way() / (2 * pi), self._scan_s, self._settle_s)
        wanted = 2 * pi * abs(slip_hz) * self._scan_s * (scan - self._scan)
        if angle * self._angle <= 0:  # past zero or half a turn, so it can go on the short way
            self._is_long, self._moved_scan = False, scan
        elif abs(angle) < _IN_PHASE or abs(angle - self._angle) > _STILL * wanted:
            self._moved_scan = scan
        elif scan >= self._moved_scan + self._patience:
            self._is_long, self._moved_scan = not self._is_long, scan
        self._angle, self._scan = angle, scan
        return self._way()

    def _way(self) -> float:
        return self._angle - self._is_long * (2 * pi if self._angle > 0 else -2 * pi)
