"""Each node's share of a point list, for nodes that talk to their own devices."""

import socket
from collections import Counter
from dataclasses import astuple
from typing import Any, cast

import numpy as np

from flock_protocol import config
from flock_protocol.layouts import in_order
from flock_protocol.payloads import pack_numbers
from flock_protocol.standalone import PLAN
from flock_sim.grid import PV, SLACK
from flock_sim.meters import with_pseudo_injections
from flock_sim.readings import Kind, Reading
from gridflock.cluster.layout import Layout
from gridflock.model.errors import InputError
from gridflock.model.loaded import LoadedScenario
from gridflock.model.points import OF_GENERATOR, READINGS, DevicePoint, Endpoint
from gridflock.model.references import generator_row, lone_buses
from gridflock.model.text import quoted
from gridflock.plants.instruments import LEAST_NOISE, power_scales
from gridflock.plants.port import Observation
from gridflock.solvers.partition import partition

_ROLES = {SLACK: config.SLACK, PV: config.HOLDS_V}
_NOT_DC = 'a DC bench needs io = "host" under [plant]: by themselves, nodes run only an AC grid'


class StandaloneLayout(Layout):
    """A point belongs to the node of its `bus`. With `resumes`, a board keeps its plan in flash.

    Besides the listed meters, a node has a place for all that a board's pins could read.
    """

    is_standalone = True

    def __init__(self, loaded: LoadedScenario, resumes: bool) -> None:
        grid, points = loaded.grid, [point for point in loaded.points if point.kind != "f"]
        if grid.is_dc:
            raise InputError(_NOT_DC)
        areas = partition(grid, loaded.areas)
        read = [point for point in points if point.kind in READINGS]
        meters = [Reading(cast(Kind, p.kind), p.bus, p.to, p.circuit) for p in read]
        lowest = {areas[bus]: bus for bus in sorted(areas, reverse=True)}
        spare = [
            meter for meter in _pin_meters(loaded, sorted(lowest.values())) if meter not in meters
        ]
        super().__init__(grid, areas, with_pseudo_injections(grid, meters + spare))
        self._loaded, self._resumes = loaded, resumes
        self._slots = {point: slot for slot, point in enumerate(read)}
        for point in points:
            self.shares[self.owner[point.bus]].points.append(point)
        self._hosts = {at: _in_figures(at) for at in {point.device.endpoint for point in points}}
        self._users = Counter(at for node in self.shares for at in self._endpoints(node))

    def io(self, node: int) -> dict[str, Any]:
        share, grid, base = self.shares[node], self.grid, self.base_mva
        scenario, options = self._loaded.scenario, self._loaded.scenario.plant
        endpoints, devices, lone = self._endpoints(node), share.devices, lone_buses(grid)
        injections = {p.device for p in share.points if not p.register and p.bus in lone}
        tables: dict[str, list[dict[str, Any]]] = {
            "lines": [
                vars(at) | {"host": self._hosts[at], "is_shared": self._users[at] > 1}
                for at in endpoints
            ],
            "devices": [
                {
                    "line": endpoints.index(at.endpoint),
                    "unit": at.unit,
                    "is_injection": at in injections,
                }
                for at in devices
            ],
            "points": [
                self._point(node, p) | {"device": devices.index(p.device)} for p in share.points
            ],
            "units": list(map(self._unit, share.generators)),
        }
        size_mva, least_mva = power_scales(grid)
        loads = np.column_stack([grid.buses.pd_mw, grid.buses.qd_mvar])[share.buses] / base
        meters = (self.meters[slot] for slot in share.meters)
        plan = {name: [in_order(PLAN[name], row) for row in rows] for name, rows in tables.items()}
        return {
            "resumes": self._resumes,
            "plan": plan | {
                "closed": grid.closed[share.branches].astype(int).tolist(),
                "loads": loads.tolist(), "forecast": self._loaded.loads.expected(0),
                "known_zero": [slot for slot, meter in enumerate(meters) if meter.source == "zero"],
                "size": size_mva / base, "least": least_mva / base,
                "noise": max(scenario.meters.noise, LEAST_NOISE),
                "model_error": options.model_error,
                "settle_scans": options.settle_s / scenario.scan_s,
                "timeout_ms": max(round(1000 * options.timeout_s), 1),
                "revert_s": options.revert_after_s(scenario.scan_s),
            },
        }  # fmt: skip

    def readings(self, node: int, seen: Observation) -> bytes:
        """The host has nothing to give but the forecast of the loads."""
        return pack_numbers((), self._loaded.loads.expected(seen.t_s), False)

    def _endpoints(self, node: int) -> list[Endpoint]:
        return list(dict.fromkeys(device.endpoint for device in self.shares[node].devices))

    def _point(self, node: int, point: DevicePoint) -> dict[str, Any]:
        share, unit = self.shares[node], 1.0
        if point.kind in OF_GENERATOR:
            target = share.generators.index(generator_row(self.grid, point.bus, point.circuit))
            unit = self.base_mva if point.kind[-2:] in ("-p", "-q") else 1.0
        elif point.kind == "breaker" and point.to is not None:
            row = self.grid.branches_between(point.bus, point.to)[point.circuit - 1]
            target = share.branches.index(row)
        else:
            target, unit = share.meters.index(self._slots[point]), self._units[self._slots[point]]
        return {
            "kind": point.kind, "target": target,
            "factor": _short(point.factor / unit), "sigma": _short(point.sigma / unit),
            "register": astuple(point.register)[:-1] if point.register else (),
        }  # fmt: skip

    def _unit(self, row: int) -> dict[str, Any]:
        units, base = self.grid.generators, self.base_mva
        bus_type = int(self.grid.buses.type[self.grid.generator_rows[row]])
        return {
            "mode": _ROLES.get(bus_type, config.HOLDS_Q), "running": int(self.grid.running[row]),
            "is_lone": int(units.bus[row]) in lone_buses(self.grid),
            "p": units.p_mw[row] / base, "q": units.q_mvar[row] / base, "vm": float(units.vm[row]),
        }  # fmt: skip


def _in_figures(at: Endpoint) -> str:
    """Looking up a name would stall a board, perhaps for longer than its watchdog allows."""
    if at.scheme != "modbus-tcp" or ":" in at.host:
        return at.host
    try:
        return socket.gethostbyname(at.host)
    except (OSError, UnicodeError):
        raise InputError(f"found no IPv4 address for the device {quoted(at.host)}") from None


def _short(value: float) -> float:
    """Ten figures are beyond any meter, and the text stays on the node's heap."""
    return float(f"{value:.10g}")


def _pin_meters(loaded: LoadedScenario, buses: list[int]) -> list[Reading]:
    """The voltage and the flows at these buses. Every injection has a place already."""
    branches = loaded.grid.branches
    ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    pairs = dict.fromkeys(pair for each in ends for pair in (each, each[::-1]) if pair[0] in buses)
    kinds: tuple[Kind, Kind] = "p", "q"
    flows = [Reading(kind, bus, to) for bus, to in pairs for kind in kinds]
    return [Reading("v", bus) for bus in buses] + flows
