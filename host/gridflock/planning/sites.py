"""The places where a meter could go, and what it would read there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from flock_sim.grid import Complexes, Floats, Grid, Ints
from flock_sim.network import Network
from flock_sim.readings import Kind, MeterModel, Reading, power_kinds
from gridflock.planning.inputs import MeterPlace

POWERS: tuple[Kind, Kind] = ("p", "q")
# A meter's error does not vanish with its reading: below this share of the grid's largest power,
# its deviation stays the same.
LOWEST_RANGE = 0.1
ZERO_INJECTION_SIGMA = 1e-5  # of the grid's largest power


@dataclass(frozen=True, eq=False)
class Site:
    """One meter: a bus's voltage, a bus's injection, or the flow into a branch."""

    readings: tuple[Reading, ...]
    row: int  # of its bus
    branch: int | None
    feeds: int  # how many buses lie beyond it, seen from the slack

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return tuple(reading.kind for reading in self.readings)

    @property
    def is_voltage(self) -> bool:
        return self.kinds == ("v",)

    def describe(self) -> str:
        return "P and " * (len(self.readings) > 1) + self.readings[-1].describe()


def with_meters(readings: Sequence[Reading], sites: Sequence[Site]) -> list[Reading]:
    """Add the sites' readings. Each takes the place of a forecast of the same quantity."""
    new = [reading for site in sites for reading in site.readings]
    measured = set(map(MeterPlace.of, new))
    kept = (r for r in readings if r.source != "pseudo" or MeterPlace.of(r) not in measured)
    return [*kept, *new]


class Survey:
    """A grid at an operating point, as a planner of meters sees it."""

    def __init__(self, grid: Grid, network: Network, voltage: Complexes) -> None:
        self.grid, self.network, self.voltage = grid, network, voltage
        self._powers = power_kinds(grid)
        ends = grid.from_rows[grid.closed], grid.to_rows[grid.closed]
        self._graph: Any = coo_array((np.ones(len(ends[0])), ends), (len(voltage),) * 2).tocsr()

    @cached_property
    def references(self) -> Ints:
        return np.unique(self.network.reference[self.network.live])

    @cached_property
    def largest_power(self) -> float:
        """The largest injection in MVA, or 1 p.u. on a grid where nothing flows."""
        largest = np.abs(self.voltage * (self.network.y_bus @ self.voltage).conj()).max()
        return float(self.grid.base_mva * (largest if largest > 1e-9 else 1))

    def hops_from(self, rows: Ints | int) -> Floats:
        hops = dijkstra(self._graph, False, rows, unweighted=True, min_only=True)
        return np.asarray(hops)

    def measure(self, readings: Sequence[Reading], noise: float) -> list[Reading]:
        """The readings with their true values, and deviations of `noise` times those."""
        values = MeterModel(self.grid, self.network, readings).values(self.voltage).tolist()
        floors = [LOWEST_RANGE * self.largest_power * (r.kind in POWERS) for r in readings]
        return [
            replace(reading, value=value, sigma=noise * max(abs(value), floor))
            for reading, value, floor in zip(readings, values, floors, strict=True)
        ]

    def free_sites(self, readings: Sequence[Reading], noise: float) -> list[Site]:
        """Every site that would add something to the readings. A forecast leaves a site free."""
        taken = {MeterPlace.of(reading) for reading in readings if reading.source != "pseudo"}
        sites = self._all_sites()
        measured = self.measure([reading for site in sites for reading in site.readings], noise)
        free = {meter: r for r in measured if (meter := MeterPlace.of(r)) not in taken}
        return [
            replace(site, readings=missing)
            for site in sites
            if (missing := tuple(free[m] for m in map(MeterPlace.of, site.readings) if m in free))
        ]

    def forecasts(self, readings: Sequence[Reading], share: float) -> list[Reading]:
        """Pseudo-measurements of the injections that the readings lack, each unsure by `share`."""
        present = {MeterPlace.of(reading) for reading in readings}
        lacking = [
            reading for reading in self.injections() if MeterPlace.of(reading) not in present
        ]
        floor = ZERO_INJECTION_SIGMA * self.largest_power
        return [
            replace(reading, sigma=max(share * abs(reading.value), floor), source="pseudo")
            for reading in self.measure(lacking, share)
        ]

    def injections(self) -> list[Reading]:
        """All but the slacks', which follow from the others and have no forecast of their own."""
        rows = np.setdiff1d(np.flatnonzero(self.network.live), self.references)
        buses = self.grid.buses.number[rows].tolist()
        return [Reading(kind, bus) for bus in buses for kind in self._powers]

    def _all_sites(self) -> list[Site]:
        grid, numbers = self.grid, self.grid.buses.number.tolist()
        beyond, depth, sites = self._buses_beyond(), self.hops_from(self.references), []
        for row in np.flatnonzero(self.network.live).tolist():
            injection = tuple(Reading(kind, numbers[row]) for kind in self._powers)
            sites.append(Site((Reading("v", numbers[row]),), row, None, beyond[row]))
            sites.append(Site(injection, row, None, beyond[row]))
        for branch in np.flatnonzero(grid.closed & self.network.live[grid.from_rows]).tolist():
            ends = int(grid.from_rows[branch]), int(grid.to_rows[branch])
            near, far = ends if depth[ends[0]] <= depth[ends[1]] else ends[::-1]
            circuit = grid.circuit_of(branch)
            flow = tuple(
                Reading(kind, numbers[near], numbers[far], circuit) for kind in self._powers
            )
            sites.append(Site(flow, near, branch, beyond[far]))
        return sites

    def _buses_beyond(self) -> list[int]:
        """The size of each bus's subtree in a breadth-first tree from its slack."""
        beyond = [1] * len(self.voltage)
        for reference in self.references:
            order, parent = breadth_first_order(self._graph, reference, directed=False)
            for row in order[:0:-1]:
                beyond[parent[row]] += beyond[row]
        return beyond
