"""What is still unobservable, kept up to date as readings are added one by one."""

from collections.abc import Sequence

import numpy as np

from flock_sim.grid import Flags, Grid
from flock_sim.network import Network
from flock_sim.readings import Reading
from gridflock.solvers.decoupled import halves
from gridflock.solvers.exact import PRIME, dot

NULL_VECTORS = 64  # each new reading uses one up; more of them mean fewer factorisations
WITNESSES = 2  # a random null vector misses an unknown about once in PRIME times


class RankTracker:
    def __init__(self, grid: Grid, network: Network, readings: Sequence[Reading]) -> None:
        self._halves, self._readings = halves(grid, network), list(readings)
        self._null = [half.null_vectors(readings, NULL_VECTORS) for half in self._halves]

    @property
    def observable(self) -> bool:
        both = zip(self._halves, self._null, strict=True)
        return not any(half.unknown_buses(null[:, :WITNESSES]).any() for half, null in both)

    def unobservable_branches(self) -> Flags:
        both = zip(self._halves, self._null, strict=True)
        unknown = [half.unknown_branches(null[:, :WITNESSES]) for half, null in both]
        return np.asarray(np.any(unknown, axis=0))

    def is_raised_by(self, reading: Reading) -> bool:
        return any(
            dot(row, null[:, :WITNESSES]).any()
            for half, null in zip(self._halves, self._null, strict=True)
            if (row := half.row(reading))
        )

    def add(self, reading: Reading) -> None:
        self._readings.append(reading)
        for side, half in enumerate(self._halves):
            null = self._null[side]
            moved = dot(half.row(reading), null)
            if not moved.any():
                continue
            if moved[-1] and null.shape[1] > WITNESSES:
                # Mix the last vector into the others, so that none of them moves this reading.
                shares = moved[:-1] * pow(int(moved[-1]), -1, PRIME) % PRIME
                self._null[side] = (null[:, :-1] - np.outer(null[:, -1], shares)) % PRIME
            else:
                self._null[side] = half.null_vectors(self._readings, NULL_VECTORS)
