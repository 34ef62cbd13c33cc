"""The frequency meters and synchroscopes of a grid with droop."""

import numpy as np

from flock_sim.droop.sync_check import Across
from flock_sim.grid import Floats, Grid

_RANGE_HZ, _RANGE_DEG = 0.5, 10.0  # a meter's deviation is `noise` times its range
_EXACT_NOISE = 0.002  # exact readings still need weights
_STREAM = 2  # apart from the other meters' noise, and from the forecasts' errors


class FrequencyMeters:
    """Every bus of an AC grid has one, as any meter of AC power reads the frequency too."""

    def __init__(self, grid: Grid, noise: float, seed: int) -> None:
        self._is_metered = np.full(len(grid.buses), not grid.is_dc)
        self._noise = noise
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))

    def read(self, frequency_hz: Floats | None) -> tuple[Floats, Floats]:
        """Each bus's reading and its deviation. Both are NaN where it is dark or has no meter."""
        error = self._noise * _RANGE_HZ * self._random.standard_normal(len(self._is_metered))
        true = np.nan if frequency_hz is None else frequency_hz
        value = np.where(self._is_metered, true + error, np.nan)
        return value, np.where(np.isnan(value), np.nan, (self._noise or _EXACT_NOISE) * _RANGE_HZ)

    def read_across(self, true: Across) -> Across:
        errors = self._noise * self._random.standard_normal(3) * (_RANGE_HZ, 1, _RANGE_DEG)
        return Across(true.bus, *(errors + true[1:]).tolist())
