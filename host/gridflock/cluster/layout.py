"""Which part of the grid each node has, and its share of every scan, in the nodes' units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flock_protocol import config
from flock_protocol.payloads import pack_numbers
from flock_sim.grid import Grid
from flock_sim.readings import Reading
from gridflock.plants.port import Observation
from gridflock.solvers.partition import partition

_KINDS = {"v": config.V, "p": config.P, "q": config.Q, "i": config.CURRENT, "angle": config.ANGLE}


@dataclass
class Share:
    """Rows of the grid's tables, and slots in the list of meters."""

    buses: list[int] = field(default_factory=list)
    branches: list[int] = field(default_factory=list)
    generators: list[int] = field(default_factory=list)
    meters: list[int] = field(default_factory=list)


class Layout:
    """A node's number is the lowest of its buses'. `owner` maps each bus number to its node."""

    def __init__(
        self, grid: Grid, areas: Mapping[int, int] | int, meters: Sequence[Reading]
    ) -> None:
        self.grid, self.meters = grid, meters
        areas = partition(grid, areas)
        lowest: dict[int, int] = {}
        for bus in sorted(areas):
            lowest.setdefault(areas[bus], bus)
        self.owner = {bus: lowest[area] for bus, area in areas.items()}
        self.shares = {node: Share() for node in lowest.values()}
        for row, bus in enumerate(grid.buses.number.tolist()):
            self.shares[self.owner[bus]].buses.append(row)
        ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
        for row, pair in enumerate(ends):
            for node in {self.owner[bus] for bus in pair}:
                self.shares[node].branches.append(row)
        for row, bus in enumerate(grid.generators.bus.tolist()):
            self.shares[self.owner[bus]].generators.append(row)
        for slot, meter in enumerate(meters):
            self.shares[self.owner[meter.bus]].meters.append(slot)
        self.base_mva = node_base_mva(grid)
        units = {"v": 1.0, "i": self.base_mva / grid.base_mva, "angle": 180 / math.pi}
        self._units = np.array([units.get(meter.kind, self.base_mva) for meter in meters])

    def area(self, node: int) -> dict[str, Any]:
        """A node's buses, the lines that touch them, its generators and its meters."""
        share = self.shares[node]
        return {
            "base_mva": self.base_mva,
            "buses": [self._bus(row) for row in share.buses],
            "lines": [self._line(row, node) for row in share.branches],
            "generators": [self._generator(row) for row in share.generators],
            "meters": [self._meter(self.meters[slot]) for slot in share.meters],
        }

    def readings(self, node: int, seen: Observation) -> bytes:
        share, sample, base = self.shares[node], seen.sample, self.base_mva
        ints = [int(seen.live[row]) for row in share.buses]
        ints += [int(seen.closed[row]) for row in share.branches]
        ints += seen.modes[share.generators].tolist() + sample.source[share.meters].tolist()
        floats = []
        for row in share.generators:
            floats += [seen.p_mw[row] / base, seen.q_mvar[row] / base, seen.vm[row]]
        pairs = np.array([sample.value[share.meters], sample.sigma[share.meters]])
        floats += (pairs / self._units[share.meters]).T.ravel().tolist()
        return pack_numbers(ints, floats, False)

    def _bus(self, row: int) -> list[Any]:
        buses = self.grid.buses
        shunt = buses.gs_mw[row] / self.base_mva, buses.bs_mvar[row] / self.base_mva
        return [int(buses.number[row]), *_plain(*shunt, buses.vm_min[row], buses.vm_max[row])]

    def _line(self, row: int, node: int) -> list[Any]:
        lines, scale = self.grid.branches, self.base_mva / self.grid.base_mva
        start, end = int(lines.from_bus[row]), int(lines.to_bus[row])
        shift = math.remainder(math.radians(lines.shift_deg[row]), math.tau)
        limit = lines.rate_mva[row] / self.base_mva if math.isfinite(lines.rate_mva[row]) else 0
        series = lines.r[row] * scale, lines.x[row] * scale
        shunt = lines.g[row] / scale, lines.b[row] / scale
        far_node = self.owner[end] if self.owner[start] == node else self.owner[start]
        return [row, start, end, *_plain(*series, *shunt, lines.ratio[row], shift, limit), far_node]

    def _generator(self, row: int) -> list[Any]:
        table = self.grid.generators
        limits = table.p_min_mw, table.p_max_mw, table.q_min_mvar, table.q_max_mvar
        return [row, int(table.bus[row]), *_plain(*(n[row] / self.base_mva for n in limits))]

    def _meter(self, meter: Reading) -> list[int]:
        branch = meter.branch(self.grid)
        return [_KINDS[meter.kind], meter.bus, config.NO_LINE if branch is None else branch]


def _plain(*values: float) -> list[float | None]:
    return [float(value) if math.isfinite(value) else None for value in values]


def node_base_mva(grid: Grid) -> float:
    """The case's base, moved by powers of ten until the load is between 0.3 and 100 per unit."""
    load, base = float(np.hypot(grid.buses.pd_mw, grid.buses.qd_mvar).sum()), float(grid.base_mva)
    while 0 < load < 0.3 * base:
        base /= 10
    while load >= 100 * base:
        base *= 10
    return base
