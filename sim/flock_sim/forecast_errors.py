"""The errors of simulated forecasts: each bus's own, and slow to change."""

import math

import numpy as np

from flock_sim.grid import Floats

PERIOD_S = 3600  # between independent draws
_STREAM = 1  # apart from the meters' noise, which is the seed's own stream


class ForecastErrors:
    """A standard normal error for each bus's P and Q, which depends on the seed and time alone."""

    def __init__(self, buses: int, seed: int) -> None:
        self._buses, self._seed = buses, seed

    def at(self, t_s: float) -> Floats:
        """A row for P and a row for Q."""
        period, part = divmod(t_s / PERIOD_S, 1)
        # A straight line between two draws would have only half their variance in the middle.
        turn = math.pi / 2 * part**2 * (3 - 2 * part)
        before, after = self._draw(int(period)), self._draw(int(period) + 1)
        return math.cos(turn) * before + math.sin(turn) * after

    def _draw(self, period: int) -> Floats:
        seed = np.random.SeedSequence(self._seed, spawn_key=(_STREAM, period))
        return np.random.default_rng(seed).standard_normal((2, self._buses))
