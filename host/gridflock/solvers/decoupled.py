"""The linear model that decides observability: P and angles fix angles, Q and V fix magnitudes.

A current's magnitude counts for neither, as it leaves the flow's direction open. A DC grid has
only magnitudes, which P and V fix.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from flock_sim.grid import Flags, Grid, Ints
from flock_sim.network import Network
from flock_sim.readings import Reading
from gridflock.solvers.exact import PRIME, ExactGain, Row, reciprocal


class Half:
    """The angles' or the magnitudes' half of the model.

    Every row compares nodes: the buses, and after them zero volts or each island's clock. A bus's
    `datum` is the node that its angle or magnitude is stated from, and its `zero` the node that a
    meter there reads it from.
    """

    def __init__(self, grid: Grid, datum: Ints, zero: Ints, power: str, level: str) -> None:
        self.grid, self.datum, self.power, self.level = grid, datum, power, level
        self._zero = zero
        self.nodes = max(len(grid.buses), int(zero.max()) + 1)
        self._unknown: Flags = datum != np.arange(len(datum))
        self._near_open_line = set(grid.branches.from_bus[~grid.closed].tolist())
        self._near_open_line |= set(grid.branches.to_bus[~grid.closed].tolist())
        self._injection_rows: dict[int, Row] = {}

    @cached_property
    def _lines_at(self) -> list[list[tuple[int, float]]]:
        """Each bus's neighbours, with the reactance of the branch to each."""
        grid, closed = self.grid, self.grid.closed
        reactance = np.where(grid.branches.x != 0, grid.branches.x, grid.branches.r)
        columns = (part[closed].tolist() for part in (grid.from_rows, grid.to_rows, reactance))
        lines: list[list[tuple[int, float]]] = [[] for _ in range(self.nodes)]
        for start, end, x in zip(*columns, strict=True):
            lines[start].append((end, x))
            lines[end].append((start, x))
        return lines

    def unknowns(self, readings: Sequence[Reading]) -> int:
        """The buses', and the offset of each clock that these readings are read from."""
        rows = [self.grid.index[reading.bus] for reading in readings if reading.kind == self.level]
        return int(self._unknown.sum()) + len(np.setdiff1d(self._zero[rows], self.datum))

    def row(self, reading: Reading) -> Row:
        """Empty where the reading says nothing about this half."""
        bus = self.grid.index[reading.bus]
        if not self._is_injection(reading):
            other = self._compared_with(reading)
            return {} if other is None else _differences(bus, [(other, 1)])
        if bus not in self._injection_rows:
            self._injection_rows[bus] = _differences(bus, self._lines_at[bus])
        return self._injection_rows[bus]

    def null_vectors(self, readings: Sequence[Reading], count: int = 2) -> Ints:
        """Random changes of the nodes, one in each column, that move none of the readings."""
        readings = [reading for reading in readings if reading.kind in (self.power, self.level)]
        # Nodes that a reading compares directly move as one. Merging them leaves little to factor.
        group = self._merged(readings)
        start, end = self.grid.from_rows, self.grid.to_rows
        crossing = self.grid.closed & (group[start] != group[end])
        boundary = set(self.grid.buses.number[np.append(start[crossing], end[crossing])].tolist())
        labels, rows = group.tolist(), []
        for bus in sorted({r.bus for r in readings if r.bus in boundary and self._is_injection(r)}):
            node = self.grid.index[bus]
            lines = [(labels[other], x) for other, x in self._lines_at[node]]
            rows.append(_differences(labels[node], lines))
        return ExactGain(rows, max(labels) + 1).null_vectors(count)[group]

    def unknown_buses(self, null: Ints) -> Flags:
        return np.asarray((null[: len(self.datum)] != null[self.datum]).any(axis=1))

    def unknown_branches(self, null: Ints) -> Flags:
        differs = (null[self.grid.from_rows] != null[self.grid.to_rows]).any(axis=1)
        live = self._unknown[self.grid.from_rows] | self._unknown[self.grid.to_rows]
        return np.asarray(differs & live & self.grid.closed)

    def _is_injection(self, reading: Reading) -> bool:
        return reading.kind == self.power and reading.to is None

    def _compared_with(self, reading: Reading) -> int | None:
        if reading.kind == self.level:
            return int(self._zero[self.grid.index[reading.bus]])
        if reading.kind != self.power or reading.to is None:
            return None
        if reading.bus in self._near_open_line and not self.grid.closed[reading.branch(self.grid)]:
            return None
        return self.grid.index[reading.to]

    def _merged(self, readings: Sequence[Reading]) -> Ints:
        others = zip(readings, map(self._compared_with, readings), strict=True)
        pairs = [(self.grid.index[r.bus], other) for r, other in others if other is not None]
        ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(self.nodes, self.nodes))
        return np.asarray(connected_components(graph, directed=False)[1])


def halves(grid: Grid, network: Network) -> tuple[Half, ...]:
    """The angles' half and the magnitudes'. A dark bus is its own datum: it has no unknowns."""
    own = np.arange(len(grid.buses))
    reference = np.where(network.live, network.reference, own)
    clock = np.where(network.live, len(own) + grid.island, own)
    earth = np.where(network.live, len(own), own)
    if grid.is_dc:
        return (Half(grid, earth, earth, "p", "v"),)
    return Half(grid, reference, clock, "p", "angle"), Half(grid, earth, earth, "q", "v")


def unobservable_buses(grid: Grid, network: Network, readings: Sequence[Reading]) -> list[int]:
    """The numbers of the buses whose angle or magnitude the readings leave open."""
    unknown = [half.unknown_buses(half.null_vectors(readings)) for half in halves(grid, network)]
    return sorted(grid.buses.number[np.any(unknown, axis=0)].tolist())


def _differences(node: int, lines: list[tuple[int, float]]) -> Row:
    """The sum of the node's differences from others, each over a reactance."""
    row: Row = defaultdict(int)
    for other, x in lines:
        if other != node:
            susceptance = reciprocal(x)
            row[node] += susceptance
            row[other] -= susceptance
    return {column: entry % PRIME for column, entry in row.items() if entry % PRIME}
