"""Finds the devices that go on answering with the same old values. The host's relay shares this."""

from flock_protocol import const

_NOISY_SCANS = const(3)
_FROZEN_SCANS = const(5)


class FreezeWatch:
    """One device's. A simulator's readings may rightly stand still, so that is not enough.

    A device is frozen if its readings used to jitter of their own accord and have all stopped.
    One stuck value, or a device that never had noise, is left to the bad-data test.
    """

    def __init__(self) -> None:
        self._last: list[float] = []
        self._change: list[float] = []
        self._jitter = 0  # scans in which most readings turned round, less those in which few did
        self._still = 0

    def is_frozen(self) -> bool:
        return self._jitter >= _NOISY_SCANS and self._still >= _FROZEN_SCANS

    def observe(self, readings: list[float], steered: bool) -> None:
        """`steered` if a set-point has moved since the last readings, however little."""
        change = [now - before for now, before in zip(readings, self._last)]
        if len(readings) != len(self._last):
            change = []
        elif not any(change):
            self._still += 1
        elif self._still:  # it can pause, as a coarse or a slow meter does
            self._jitter = self._still = 0
        elif not steered:
            turns = sum(now * before < 0 for now, before in zip(change, self._change))
            self._jitter += 1 if 2 * turns >= len(readings) else -1
            self._jitter = min(max(self._jitter, 0), 3 * _NOISY_SCANS)
        self._last, self._change = readings, change
