"""Seeded random numbers that are the same on every interpreter."""

from flock_protocol.frames import fingerprint


class Lehmer:
    """Lehmer's generator with multiplier 48271. It is not for secrets."""

    def __init__(self, *seeds: int) -> None:
        self._state = fingerprint(repr(seeds).encode()) + 1

    def random(self) -> float:
        """Uniform on [0, 1), in steps that single precision holds exactly."""
        self._state = self._state * 48271 % 0x7FFFFFFF
        return (self._state >> 7) / 0x1000000
