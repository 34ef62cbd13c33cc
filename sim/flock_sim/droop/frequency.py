"""How an island's generators share their total P, and the frequency at which they give it."""

from typing import NamedTuple

import numpy as np

from flock_sim.grid import Flags, Floats

LOWEST_SPEED = 0.95  # of the nominal frequency; load is shed sooner than let it fall further
_HIGHEST_SPEED = 1.5  # bounds the lines of generators that have no Pmin


class Sharing(NamedTuple):
    """`speed` is the frequency over the nominal one. The slopes are by the total."""

    p: Floats
    p_slope: Floats
    speed: float
    speed_slope: float


class Governors:
    """Each gives its set-point plus `gain` times the fall in speed, as far as its limits let it.

    Together they can give from `least` to `most`. Beyond that the outputs go on past their limits,
    so that a power flow can tell how much is missing. A `stiff` one takes every change alone.
    """

    def __init__(
        self, set_points: Floats, low: Floats, high: Floats, gain: Floats, stiff: Flags
    ) -> None:
        self._set_points, self._low, self._high, self._gain = set_points, low, high, gain
        self._stiff = stiff
        reach = np.concatenate([(low - set_points) / gain, (high - set_points) / gain])
        self._falls = np.unique(np.clip(reach, 1 - _HIGHEST_SPEED, 1 - LOWEST_SPEED))
        outputs = np.clip(set_points + np.outer(self._falls, gain), low, high)
        self._totals, self._range = outputs.sum(axis=1), outputs[-1] - outputs[0]
        self.least = -np.inf if stiff.any() else float(self._totals[0])
        self.most = np.inf if stiff.any() else float(self._totals[-1])

    def share(self, total: float) -> Sharing:
        if self._stiff.any():
            slope = self._stiff / self._stiff.sum()
            return Sharing(self._set_points + slope * (total - self._set_points.sum()), slope, 1, 0)
        fall = float(np.interp(total, self._totals, self._falls))
        p = np.clip(self._set_points + self._gain * fall, self._low, self._high)
        if self.least < total < self.most:
            after = int(np.searchsorted(self._totals, total))
            within = self._set_points + self._gain * self._falls[after - 1 : after + 1].mean()
            gain = self._gain * ((self._low < within) & (within < self._high))
            if stiffness := gain.sum():
                return Sharing(p, gain / stiffness, 1 - fall, -1 / stiffness)
        slope = self._range / self._range.sum()
        return Sharing(p + slope * (total - p.sum()), slope, 1 - fall, 0)
