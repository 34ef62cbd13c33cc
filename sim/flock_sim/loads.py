"""How the loads move in a run, and what is forecast for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flock_sim.grid import Floats

_DAY_S = 86_400


@dataclass(frozen=True, eq=False)
class Profile:
    """One whole cycle of a file, to interpolate and to repeat every `times_s[-1]` seconds.

    It begins at the start, runs to the file's end, and goes on from the file's beginning.
    """

    times_s: Floats
    share: Floats  # of the column's peak
    warnings: tuple[str, ...]


class ForecastCurve(NamedTuple):
    """`forecast` and its standard deviation `sigma` are in the units of the original column."""

    times_s: Floats  # from the first row
    forecast: Floats
    sigma: Floats


@dataclass(frozen=True)
class Loads:
    """All figures are shares of the case's own loads. `sigma` is for want of a `forecast`."""

    profile: Profile | None = None
    forecast: ForecastCurve | None = None
    sigma: float = 0.3

    def share(self, t_s: float) -> float:
        if not (profile := self.profile):
            return 1.0
        return float(np.interp(t_s % profile.times_s[-1], profile.times_s, profile.share))

    def expected(self, t_s: float) -> tuple[float, float]:
        """The expected share and its deviation. With no forecast, it is the same time yesterday."""
        if not self.forecast:
            expected = self.share(t_s - _DAY_S)
            return expected, self.sigma * max(abs(expected), 0.1)
        times_s, values, sigmas = self.forecast
        peak = float(np.abs(values).max()) or 1.0
        expected, sigma = (float(np.interp(t_s, times_s, curve)) for curve in (values, sigmas))
        return expected / peak, sigma / peak
