"""What the central estimator minimises: the readings' residuals, each over its sigma."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from flock_sim.grid import Complexes, Floats, Grid
from flock_sim.network import Network
from flock_sim.readings import MeterModel, Reading, power_kinds


class WeightedModel:
    """Residuals and their Jacobian, each row divided by its sigma.

    Angles are read against a clock, so each island that has such readings has an unknown offset.
    The Jacobian has a column for each of the `offsets`, and then those of the `unknowns`.
    """

    def __init__(self, grid: Grid, network: Network, readings: Sequence[Reading]) -> None:
        self._grid, self._network = grid, network
        self.meters = meters = MeterModel(grid, network, readings)
        # The Jacobian's columns that are estimated: live buses' angles, then their magnitudes.
        free = network.live & (network.reference != np.arange(len(network.live))) & (not grid.is_dc)
        self.unknowns = np.flatnonzero(np.append(free, network.live))
        self._values = np.fromiter([reading.value for reading in readings], float)
        if grid.is_dc:  # an ammeter has a sign there, and the model has none
            self._values = np.where(meters.is_kind["i"], np.abs(self._values), self._values)
        self._weights = 1 / np.fromiter([reading.sigma for reading in readings], float)
        self._angles = np.flatnonzero(meters.is_kind["angle"])
        islands = network.reference[meters.rows[self._angles]]
        references, self._clock = np.unique(islands, return_inverse=True)
        self.offsets = len(references)
        place = np.full(2 * len(free), -1, np.int32)
        place[self.unknowns] = self.offsets + np.arange(len(self.unknowns))
        columns = place[meters.columns]
        # An angle's slope by its bus's magnitude is always 0, so that entry serves for its clock.
        self._by_clock = meters.starts[self._angles] + 1
        columns[self._by_clock] = self._clock
        self._kept = np.flatnonzero(columns >= 0)
        self._columns = columns[self._kept]
        self._starts = np.append(0, np.cumsum(columns >= 0))[meters.starts].astype(np.int32)
        self._entry_weights = np.repeat(self._weights, np.diff(self._starts))

    def residuals(self, voltage: Complexes) -> Floats:
        """With the offsets that fit these voltages best."""
        errors: Floats = self._values - self.meters.values(voltage)
        for clock in range(self.offsets):
            slots = self._angles[self._clock == clock]
            errors[slots] = _about_their_mean(errors[slots], self._weights[slots] ** 2)
        return np.asarray(errors * self._weights)

    def jacobian(self, voltage: Complexes) -> Any:
        slopes = self.meters.slopes(voltage)
        slopes[self._by_clock] = 180 / np.pi
        entries = slopes.take(self._kept) * self._entry_weights, self._columns.copy(), self._starts
        return csr_array(entries, (len(self._values), self.offsets + len(self.unknowns)))

    def is_plainly_observable(self) -> bool:
        """A quick test that most full sets of meters pass. One that fails may still be observable.

        Flow meters tie buses into groups. If the branches between groups have a positive reactance
        and an injection meter at each end, those meters are a Laplacian, which fixes the groups.
        """
        grid, meters, live = self._grid, self.meters, self._network.live
        has_voltmeter = np.zeros(len(live), bool)
        has_voltmeter[grid.island[meters.rows[meters.is_kind["v"]]]] = True
        if not has_voltmeter[grid.island[live]].all():
            return False
        start, end, lit = grid.from_rows, grid.to_rows, grid.closed & live[grid.from_rows]
        is_positive = (grid.branches.r if grid.is_dc else grid.branches.x) > 0
        for is_power in (meters.is_kind[kind] for kind in power_kinds(grid)):
            injects = np.zeros(len(live), bool)
            injects[meters.rows[is_power & (meters.branches < 0)]] = True
            weak = lit & ~(injects[start] & injects[end] & is_positive)
            if weak.any():
                tied = meters.branches[is_power & (meters.branches >= 0)]
                tied = tied[grid.closed[tied]]
                graph = coo_array((np.ones(len(tied)), (start[tied], end[tied])), (len(live),) * 2)
                group = connected_components(graph, directed=False)[1]
                if (group[start[weak]] != group[end[weak]]).any():
                    return False
        return True


def _about_their_mean(angles_deg: Floats, weights: Floats) -> Floats:
    """Angles less their weighted mean, wherever on the circle they lie."""
    centred = np.exp(1j * np.radians(angles_deg))
    unwrapped = np.angle(centred * np.exp(-1j * np.angle(weights @ centred)), deg=True)
    return np.asarray(unwrapped - np.average(unwrapped, weights=weights))
