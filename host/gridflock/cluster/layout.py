"""Which part of the grid each node has, and its share of every scan, in the nodes' units."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flock_protocol import config
from flock_protocol.host_cpython import area_tables, pack_readings
from flock_protocol.resources import join_readings
from flock_sim.grid import Floats, Grid
from flock_sim.readings import Reading
from flock_sim.resources import Resources
from gridflock.cluster.dc import lead_voltages, least_base_mva, with_zero_vars, zero_vars
from gridflock.cluster.droop import droop_records
from gridflock.model.errors import InputError
from gridflock.model.points import DeviceAddress, DevicePoint
from gridflock.model.references import missing_bus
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
    points: list[DevicePoint] = field(default_factory=list)  # that the node itself reads or writes

    @property
    def devices(self) -> list[DeviceAddress]:
        return list(dict.fromkeys(point.device for point in self.points))


class Layout:
    """A node's number is the lowest of its buses'. `owner` maps each bus number to its node.

    `pins` has each generator's P, Q and V where it cannot be moved. Its node is told that value as
    both limits and as its output, and takes any difference from the meters for load.

    On a DC bench, `meters` ends with rows that no plant reads; see `cluster/dc.py`.
    """

    is_standalone = False

    def __init__(
        self,
        grid: Grid,
        areas: Mapping[int, int] | int,
        meters: Sequence[Reading],
        resources: Resources | None = None,
    ) -> None:
        meters = [*meters, *zero_vars(grid)]
        self.grid, self.meters, self.resources = grid, meters, resources or Resources()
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
        self.pins = np.full((len(grid.generators), 3), np.nan)
        self.first_set_points: Floats | None = None  # of the run, on a grid with droop
        self._tabled: tuple[Observation, Floats, list[dict[str, list[float]]]] | None = None
        self._angles = {row: np.radians(both).tolist() for row, *both in grid.angle_limits}
        self.base_mva = node_base_mva(grid)
        units = {"v": 1.0, "i": self.base_mva / grid.base_mva, "angle": 180 / math.pi}
        self._units = np.array([units.get(meter.kind, self.base_mva) for meter in meters])

    def told_control(self, control: str) -> str:
        """What the nodes are to move. On a DC bench, moving P takes the sources' voltages."""
        return "pq" if self.grid.is_dc else control

    def with_leads(self, pins: Floats | None, seen: Observation, control: str) -> Floats:
        """A plant's pins, if it has any, and under control "p" those of a DC bench's leads."""
        pins = np.full_like(self.pins, np.nan) if pins is None else pins.copy()
        if self.grid.is_dc and control == "p":
            leads = lead_voltages(self.grid, seen, self.pins[:, 2])
            pins[:, 2] = np.where(np.isnan(leads), pins[:, 2], leads)
        return pins

    def area(self, node: int) -> dict[str, Any]:
        """A node's buses, the lines that touch them, its generators and its meters."""
        share = self.shares[node]
        return area_tables(
            self.base_mva,
            buses=map(self._bus, share.buses),
            lines=(self._line(row, node) for row in share.branches),
            generators=map(self._generator, share.generators),
            meters=(self._meter(self.meters[slot]) for slot in share.meters),
        )

    def costs(self, node: int) -> dict[str, list[list[float | None]]]:
        """By id, each of its own generators' pieces: a start, and coefficients over the base."""
        base = self.base_mva
        return {
            str(row): [
                [start_mw / base if math.isfinite(start_mw) else None]
                + [value * base ** (power - 1) for power, value in enumerate(coefficients)]
                for start_mw, coefficients in cost.pieces
            ]
            for row in self.shares[node].generators
            if (cost := self.grid.costs[row])
        }

    def batteries(self, node: int) -> list[tuple[int, float, float]]:
        """Each of its own: the id, the energy in per unit times hours, and the efficiency."""
        return [
            (row, battery.energy_mwh / self.base_mva, battery.efficiency)
            for row, battery in self.resources.batteries.items()
            if row in self.shares[node].generators
        ]

    def nodes_of_link(self, bus: int, to: int) -> frozenset[int]:
        cause = missing_bus(self.grid, bus) or missing_bus(self.grid, to)
        if cause or self.owner[bus] == self.owner[to]:
            cause = cause or "one node owns both buses"
            raise InputError(f"the link from bus {bus} to {to} cannot be delayed: {cause}")
        return frozenset((self.owner[bus], self.owner[to]))

    def io(self, node: int) -> dict[str, Any] | None:
        """What a node needs in order to talk to its own devices, if it is to."""
        return None

    def readings(self, node: int, seen: Observation) -> bytes:
        share, tables = self.shares[node], self._tables_of(seen)
        rows = share.buses, share.branches, share.generators, share.meters
        readings = pack_readings(
            **{
                name: [column[row] for row in own]
                for table, own in zip(tables, rows, strict=True)
                for name, column in table.items()
            }
        )
        if not (self.resources or self.grid.droop):
            return readings
        records = [*self._supplies(share.generators, seen)]
        if seen.droop and self.first_set_points is not None:
            rows_of = share.buses, share.generators
            records += droop_records(
                self.grid, *rows_of, self.base_mva, seen.droop, self.first_set_points
            )
        return join_readings(records, readings)

    def _tables_of(self, seen: Observation) -> list[dict[str, list[float]]]:
        """Of the buses, lines, generators and meters. All the nodes of a scan share them."""
        if self._tabled and self._tabled[0] is seen and self._tabled[1] is self.pins:
            return self._tabled[2]
        sample, base, pins = seen.sample, self.base_mva, self.pins.T
        if self.grid.is_dc:
            sample = with_zero_vars(self.grid, self.meters, seen, base)
        p_mw, q_mvar, vm = np.where(np.isnan(pins), [seen.p_mw, seen.q_mvar, seen.vm], pins)
        arrays: list[dict[str, Any]] = [
            {"live": seen.live},
            {"closed": seen.closed},
            {"mode": seen.modes, "p": p_mw / base, "q": q_mvar / base, "vm": vm},
            {
                "source": sample.source,
                "value": sample.value / self._units,
                "sigma": sample.sigma / self._units,
            },
        ]
        tables = [{name: column.tolist() for name, column in table.items()} for table in arrays]
        self._tabled = seen, self.pins, tables
        return tables

    def _supplies(
        self, rows: list[int], seen: Observation
    ) -> Iterator[tuple[str, int, list[float]]]:
        for row in sorted(seen.supplies.keys() & rows):
            supply = seen.supplies[row]
            if supply.available_mw is not None:
                yield "available", row, [supply.available_mw / self.base_mva]
            if supply.price_per_mwh is not None:
                yield "price", row, [supply.price_per_mwh]
            if supply.charge is not None:
                yield "charge", row, [supply.charge, *supply.tariff]

    def _bus(self, row: int) -> dict[str, Any]:
        buses, base = self.grid.buses, self.base_mva
        pin = np.fmax.reduce(self.pins[self.grid.generator_rows == row, 2], initial=np.nan)
        vm_min, vm_max = _limits(buses.vm_min[row], buses.vm_max[row], pin)
        return {
            "number": int(buses.number[row]),
            "shunt_g": buses.gs_mw[row] / base, "shunt_b": buses.bs_mvar[row] / base,
            "vm_min": vm_min, "vm_max": vm_max,
        }  # fmt: skip

    def _line(self, row: int, node: int) -> dict[str, Any]:
        lines, scale = self.grid.branches, self.base_mva / self.grid.base_mva
        start, end, rate = int(lines.from_bus[row]), int(lines.to_bus[row]), lines.rate_mva[row]
        return {
            "id": row, "from_bus": start, "to_bus": end, "tap": float(lines.ratio[row]),
            "r": lines.r[row] * scale, "x": lines.x[row] * scale,
            "shunt_g": lines.g[row] / scale, "shunt_b": lines.b[row] / scale,
            "shift": math.remainder(math.radians(lines.shift_deg[row]), math.tau),
            "limit": rate / self.base_mva if math.isfinite(rate) else 0.0,
            "far_node": self.owner[end] if self.owner[start] == node else self.owner[start],
            "angles": self._angles.get(row, ()),
        }  # fmt: skip

    def _generator(self, row: int) -> dict[str, Any]:
        units, base = self.grid.generators, self.base_mva
        p_min, p_max = _limits(units.p_min_mw[row], units.p_max_mw[row], self.pins[row, 0])
        q_min, q_max = _limits(units.q_min_mvar[row], units.q_max_mvar[row], self.pins[row, 1])
        return {
            "id": row, "bus": int(units.bus[row]),
            "p_min": p_min / base, "p_max": p_max / base,
            "q_min": q_min / base, "q_max": q_max / base,
        }  # fmt: skip

    def _meter(self, meter: Reading) -> dict[str, int]:
        branch = meter.branch(self.grid)
        line = config.NO_LINE if branch is None else branch
        return {"kind": _KINDS[meter.kind], "bus": meter.bus, "line": line}


def _limits(low: float, high: float, pin: float) -> tuple[float, float]:
    return (float(low), float(high)) if math.isnan(pin) else (float(pin), float(pin))


def node_base_mva(grid: Grid) -> float:
    """The case's base, moved by powers of ten until the load is between 0.3 and 100 per unit."""
    load, base = float(np.hypot(grid.buses.pd_mw, grid.buses.qd_mvar).sum()), float(grid.base_mva)
    while 0 < load < 0.3 * base:
        base /= 10
    while load >= 100 * base:
        base *= 10
    return max(base, least_base_mva(grid)) if grid.is_dc else base
