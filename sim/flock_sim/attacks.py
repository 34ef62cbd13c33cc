"""Attacks on the simulated meters: offsets, frozen and replayed readings, and false data."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flock_sim.grid import Complexes, Floats
from flock_sim.readings import MeterModel


@dataclass
class _Replay:
    """It records for `length_s` from its first reading, and then plays that again and again."""

    length_s: float
    times_s: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def show(self, value: float, t_s: float) -> float:
        if not self.times_s or t_s < self.times_s[0] + self.length_s:
            self.times_s.append(t_s)
            self.values.append(value)
            return value
        start_s = self.times_s[0]
        at_s = start_s + ((t_s - start_s) % self.length_s if self.length_s else 0)
        return self.values[int(np.searchsorted(self.times_s, at_s + 1e-9)) - 1]


class Attacks:
    """`offset` is by meter, in its own unit. `vm_shift` and `va_shift_deg` are by bus.

    The shifts are a false-data injection: every meter is given what it would read more if the state
    were shifted so. The readings then fit that state as well as they fitted the true one.
    """

    def __init__(self, meters: int, buses: int) -> None:
        self.offset = np.zeros(meters)
        self.vm_shift, self.va_shift_deg = np.zeros((2, buses))
        self._replays: dict[int, _Replay] = {}

    def replay(self, slots: Sequence[int], length_s: float) -> None:
        """With no length, a meter is frozen at its next reading."""
        self._replays |= {slot: _Replay(length_s) for slot in slots}

    def end(self, slots: Sequence[int]) -> None:
        self.offset[list(slots)] = 0
        for slot in slots:
            self._replays.pop(slot, None)

    def spoil(self, value: Floats, model: MeterModel, voltage: Complexes, t_s: float) -> Floats:
        value = value + self.offset
        if self.vm_shift.any() or self.va_shift_deg.any():
            angle = np.angle(voltage) + np.radians(self.va_shift_deg)
            shifted = (np.abs(voltage) + self.vm_shift) * np.exp(1j * angle) * (voltage != 0)
            value += model.values(shifted) - model.values(voltage)
        for slot, replay in self._replays.items():
            value[slot] = replay.show(value[slot], t_s)
        return value
