"""Which way an island is to turn, to come into phase with the utility.

The short way may be barred, since sources at Pmax cannot run fast, nor those at Pmin slow. The node
at the breaker decides, so that all the sources turn the same way.
"""

from math import pi

from flock_protocol import const

_PROGRESS = const(0.7)  # an angle that has shrunk to this share is closing
_PATIENT_SCANS = const(5)  # each with the plant's time to settle
_LEAST_PATIENCE_S = const(4)  # at the greatest slip, that closes most of any angle
_IN_PHASE = const(0.08)  # radians; a sync-check relay accepts at least that


class Approach:
    def __init__(self, scan_s: float, settle_s: float) -> None:
        self._patience = max(_PATIENT_SCANS * (scan_s + settle_s), _LEAST_PATIENCE_S) / scan_s
        self._is_long = False
        self._angle, self._mark, self._since = 0.0, 0.0, 0

    def angle_to_close(self, scan: int, angle: float) -> float:
        """The synchroscope's angle, or the same one a turn away."""
        if angle * self._angle <= 0:  # past zero or half a turn, so it can go on the short way
            self._is_long, self._mark, self._since = False, abs(angle), scan
        self._angle = angle
        left = abs(self._way())
        if left < max(_PROGRESS * self._mark, _IN_PHASE):
            self._mark, self._since = left, scan
        elif scan >= self._since + self._patience:
            self._is_long = not self._is_long
            self._mark, self._since = abs(self._way()), scan
        return self._way()

    def _way(self) -> float:
        return self._angle - self._is_long * (2 * pi if self._angle > 0 else -2 * pi)
