"""How the loads move in a run, and what is forecast for them."""

import numpy as np

from gridflock.scenario import Scenario

_DAY_S = 86_400


class Loads:
    """All figures are shares of the case's own loads."""

    def __init__(self, scenario: Scenario) -> None:
        load, meters = scenario.load, scenario.meters
        self.warnings: tuple[str, ...] = ()
        self._sigma = meters.pseudo_sigma
        self._profile = self._forecast = None
        if load.profile:
            from gridflock.readers.series import read_profile

            self._profile = read_profile(load.profile, load.column, load.start)
            self.warnings = self._profile.warnings
        if meters.forecast:
            from gridflock.planning.forecast_file import read_forecast

            self._forecast = read_forecast(meters.forecast)

    def share(self, t_s: float) -> float:
        profile = self._profile
        if not profile:
            return 1.0
        return float(np.interp(t_s % profile.times_s[-1], profile.times_s, profile.share))

    def forecast(self, t_s: float) -> tuple[float, float]:
        """The expected share and its deviation. With no file, it is the same time yesterday."""
        if not self._forecast:
            expected = self.share(t_s - _DAY_S)
            return expected, self._sigma * max(abs(expected), 0.1)
        times_s, values, sigmas = self._forecast
        peak = float(np.abs(values).max()) or 1.0
        expected, sigma = (float(np.interp(t_s, times_s, curve)) for curve in (values, sigmas))
        return expected / peak, sigma / peak
