"""Keeps the secondary control, which may speak many times in a scan, from flooding a device."""

import numpy as np

from flock_protocol.standalone import DROP
from flock_sim.grid import Floats
from gridflock.plants.port import Command

_MOST_WRITES = 2  # at once, for a generator in a scan: the secondary control's and the dispatch's
_LEAST_CHANGE = 1e-5  # of the grid's load


class Throttle:
    """A scan's first command always passes, since it renews a device's own timer."""

    def __init__(self, size_mva: float) -> None:
        self._least = _LEAST_CHANGE * np.array([size_mva, size_mva, DROP])
        self._passed: dict[int, list[Floats]] = {}
        self._held: dict[int, Command] = {}

    def passes(self, command: Command) -> bool:
        values = np.array([command.p_mw, command.q_mvar, command.vm])
        passed = self._passed.setdefault(command.generator, [])
        self._held.pop(command.generator, None)
        if passed and (np.abs(values - passed[-1]) < self._least).all():
            return False
        if len(passed) == _MOST_WRITES:
            self._held[command.generator] = command
            return False
        passed.append(values)
        return True

    def end_scan(self) -> list[Command]:
        """Each generator's last command, if it was held back."""
        held, self._held, self._passed = list(self._held.values()), {}, {}
        return held
