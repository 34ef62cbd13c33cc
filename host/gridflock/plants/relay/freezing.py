"""Finds the devices that go on answering with the same old values."""

from collections.abc import Sequence

import numpy as np

_NOISY_SCANS = 3
_FROZEN_SCANS = 5


class FreezeWatch:
    """One device's. A simulator's readings may rightly stand still, so that is not enough.

    A device is frozen if its readings used to jitter of their own accord and have all stopped.
    One stuck value, or a device that never had noise, is left to the bad-data test.
    """

    def __init__(self) -> None:
        self._last = self._change = np.empty(0)
        self._jitter = 0  # scans in which most readings turned round, less those in which few did
        self._still = 0

    @property
    def is_frozen(self) -> bool:
        return self._jitter >= _NOISY_SCANS and self._still >= _FROZEN_SCANS

    def observe(self, readings: Sequence[float], steered: bool) -> None:
        """`steered` if a set-point has moved since the last readings, however little."""
        values = np.array(readings)
        if values.shape != self._last.shape:
            self._last, self._change = values, np.zeros_like(values)
            return
        change = values - self._last
        if not change.any():
            self._still += 1
        elif self._still:  # it can pause, as a coarse or a slow meter does
            self._jitter = self._still = 0
        elif not steered:
            turned = 2 * np.count_nonzero(change * self._change < 0) >= len(values)
            self._jitter = min(max(self._jitter + (1 if turned else -1), 0), 3 * _NOISY_SCANS)
        self._last, self._change = values, change
