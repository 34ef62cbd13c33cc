"""An outside plant's frequency meters and synchroscopes, by the grid's rows."""

import math
from collections.abc import Sequence

import numpy as np

from flock_sim.grid import Flags, Floats, Grid, Ints
from gridflock.model.errors import InputError
from gridflock.model.points import FrequencyReading
from gridflock.model.references import misplaced, missing_bus, no_synchroscope
from gridflock.plants.port import Synchroscope
from gridflock.plants.public import SynchroscopeReading

_RANGE_HZ = 0.5  # a meter that states no deviation has `noise` times this
_BAND = 0.1  # of the nominal frequency. A meter of a 60 Hz grid is absurd in a case for 50 Hz
_ANY_HZ = 1.0, 10_000.0  # where no nominal frequency is known


def weighted_means(groups: Ints, value: Floats, sigma: Floats, size: int) -> tuple[Floats, Floats]:
    """The mean of each group's known values, and its deviation. Both are NaN if it has none."""
    known = np.isfinite(value)
    weight = np.fmax(sigma[known], 1e-9) ** -2.0
    total = np.bincount(groups[known], weight, size)
    total = np.where(total > 0, total, np.nan)
    return np.bincount(groups[known], weight * value[known], size) / total, np.asarray(total**-0.5)


def by_island(grid: Grid, read_hz: Floats, sigma_hz: Floats) -> tuple[Floats, Floats]:
    """At each bus, what its island's meters give together."""
    mean_hz, mean_sigma_hz = weighted_means(grid.island, read_hz, sigma_hz, len(grid.buses))
    return mean_hz[grid.island], mean_sigma_hz[grid.island]


class FrequencyInstruments:
    """After each `take`, `silent` has the meters that gave no value, and `alarms` all else amiss.

    Without droop nothing rests on the frequency, so its meters raise no alarm.
    """

    def __init__(self, grid: Grid, noise: float) -> None:
        self._grid, self._sigma_hz = grid, noise * _RANGE_HZ
        self.hz, self.sigma_hz = np.full((2, len(grid.buses)), np.nan)
        self.synchroscopes: list[Synchroscope] = []
        self.silent: list[FrequencyReading] = []
        self.alarms: list[str] = []
        self.has_read = False
        self._low_hz, self._high_hz = _ANY_HZ
        if droop := grid.droop:
            ratings = np.nan_to_num(grid.generators.p_max_mw, posinf=0)
            reach_hz = max(_BAND * droop.frequency_hz, (droop.hz_per_mw * ratings).max())
            self._low_hz = max(droop.frequency_hz - reach_hz, droop.frequency_hz / 2)
            self._high_hz = 2 * droop.frequency_hz - self._low_hz

    def take(self, items: Sequence[object], live: Flags) -> None:
        self.silent, self.alarms = [], []
        meters = [m for m in items if isinstance(m, FrequencyReading) and self._is_sound(m, live)]
        rows = np.array([self._grid.index[meter.bus] for meter in meters], dtype=np.int64)
        value, stated = np.array([(m.value, m.sigma) for m in meters], float).reshape(-1, 2).T
        sigma = np.where(np.isfinite(stated) & (stated > 0), stated, self._sigma_hz)
        self.hz, self.sigma_hz = weighted_means(rows, value, sigma, len(live))
        self.has_read |= bool(meters)
        scopes = (self._across(item) for item in items if isinstance(item, SynchroscopeReading))
        self.synchroscopes = [scope for scope in scopes if scope]

    def _is_sound(self, meter: FrequencyReading, live: Flags) -> bool:
        grid = self._grid
        if cause := misplaced(grid, "f", meter.bus, None, 1):
            raise InputError(f"the plant gives a frequency that does not fit: {cause}")
        if not live[grid.index[meter.bus]]:
            return False
        if self._low_hz <= meter.value <= self._high_hz:
            return True
        if grid.droop and math.isnan(meter.value):
            self.silent.append(meter)
        elif grid.droop:
            nominal = f"{grid.droop.frequency_hz:g} Hz"
            self.alarms.append(f"{meter.describe()} is far from {nominal}, and is left out")
        return False

    def _across(self, given: SynchroscopeReading) -> Synchroscope | None:
        grid, name = self._grid, f"at bus {given.bus}"
        if cause := missing_bus(grid, given.bus) or no_synchroscope(grid):
            raise InputError(f"the plant gives a synchroscope that does not fit: {cause}")
        self.alarms.append(f"the breaker {name} waits for the island to synchronise")
        slips = abs(given.slip_hz) < self._high_hz - self._low_hz
        if not (slips and abs(given.vm) < 0.5 and math.isfinite(given.angle_deg)):
            self.alarms.append(f"the synchroscope {name} gives no value that can be used")
            return None
        angle_deg = math.remainder(given.angle_deg, 360)
        return Synchroscope(grid.index[given.bus], given.slip_hz, given.vm, angle_deg)
