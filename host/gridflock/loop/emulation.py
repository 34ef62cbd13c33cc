"""Our simulator behind Modbus registers, with one device for each bus."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from math import isfinite, nan

import numpy as np

from flock_node.modbus import DeviceError
from flock_protocol import config
from flock_sim.grid import Floats
from gridflock.model.errors import InputError
from gridflock.model.loaded import LoadedScenario
from gridflock.model.points import (
    OF_SYNCHROSCOPE,
    SETTINGS,
    STATES,
    DeviceAddress,
    DevicePoint,
    Endpoint,
    Register,
)
from gridflock.model.references import generator_row, no_synchroscope, not_on_dc
from gridflock.plants.port import Command, DroopReadings
from gridflock.plants.relay.unit import coder
from gridflock.plants.simulator import Simulator

_NOT_A_NUMBER = [0x7FC0, 0]
_MOST_UNITS = 247
_REFRESH = 0.25  # of a scan: how long the readings stand, unless a set-point is written
_TABLES = dict.fromkeys(STATES, "discrete") | dict.fromkeys(SETTINGS, "holding")


class EmulatedDevices:
    """`points` are on no port until they are given one. Events on the nodes are passed over."""

    def __init__(self, loaded: LoadedScenario) -> None:
        plan, grid = loaded.scenario, loaded.grid
        if len(grid.buses) > _MOST_UNITS:
            raise InputError(f"{grid.name} has more buses than Modbus has units, {_MOST_UNITS}")
        self._grid, self._refresh_s = grid, _REFRESH * plan.scan_s
        meters = [meter for meter in loaded.meters if meter.source == "real"]
        self._simulator = Simulator(grid, meters, plan.meters.noise, plan.seed, loaded.loads)
        on_plant = (e for e in plan.event if e.do == "reset" or e.acts_on_plant)
        self._events = deque(sorted(on_plant, key=lambda event: event.at_s))
        for event in self._events:
            if cause := self._simulator.refusal(event):
                raise InputError(f"{event.describe()}: {cause}")
        self._rows = dict(self._map())  # each point's slot, bus, branch or generator
        self.points = list(self._rows)
        self._settings: list[list[float]] = []
        self._reset_settings()
        self._words: dict[tuple[int, str], list[int]] = {}
        self._read_s: float | None = None

    def read(self, unit: int, table: str, t_s: float) -> list[int]:
        """A whole table, from address 0."""
        if self._read_s is None or t_s - self._read_s >= self._refresh_s:
            self._simulate(t_s)
        return self._words.get((unit, table), [])

    def write(self, unit: int, holding: list[int]) -> bool:
        """Take a unit's whole table of set-points, unless one of them is not a possible value."""
        settings = [row.copy() for row in self._settings]
        for point, row in self._rows.items():
            if point.device.unit == unit and point.kind in SETTINGS and (at := point.register):
                try:
                    value = coder(at).decode(holding[at.address : at.address + 2]) * point.factor
                except DeviceError:
                    return False
                if point.kind == "set-v" and not 0.5 <= value <= 1.5:
                    return False
                settings[row][SETTINGS.index(point.kind)] = value
        self._settings, self._read_s = settings, None
        return True

    def _reset_settings(self) -> None:
        units = self._grid.generators
        self._settings = [list(row) for row in zip(units.p_mw, units.q_mvar, units.vm, strict=True)]

    def _simulate(self, t_s: float) -> None:
        while self._events and self._events[0].at_s <= t_s:
            self._simulator.act(event := self._events.popleft())
            if event.do == "reset":
                self._reset_settings()
        self._simulator.apply(
            Command(n, p, q, vm, 0) for n, (p, q, vm) in enumerate(self._settings)
        )
        seen, self._read_s, self._words = self._simulator.read(t_s), t_s, {}
        states = {
            "breaker": seen.closed, "running": seen.modes != config.OFF,
            "output-p": seen.p_mw, "output-q": seen.q_mvar,
        } | (_by_bus(seen.droop) if seen.droop else {})  # fmt: skip
        for point, row in self._rows.items():
            assert point.register
            if point.kind in SETTINGS:
                value = self._settings[row][SETTINGS.index(point.kind)]
            elif point.kind in states:
                value = float(states[point.kind][row])
            else:
                value = seen.sample.value[row] if seen.sample.source[row] == config.REAL else nan
            table, words = point.register.table, _NOT_A_NUMBER
            if table == "discrete":
                words = [int(value)]
            elif isfinite(value):
                words = coder(point.register).encode(value / point.factor)
            self._words.setdefault((point.device.unit, table), []).extend(words)

    def _map(self) -> Iterator[tuple[DevicePoint, int]]:
        grid = self._grid
        places: list[tuple[str, int, int | None, int, int]] = [
            (m.kind, m.bus, m.to, m.circuit, n) for n, m in enumerate(self._simulator.meters)
        ]
        ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
        places += [("breaker", *pair, grid.circuit_of(n), n) for n, pair in enumerate(ends)]
        for bus, count in Counter(grid.generators.bus.tolist()).items():
            for circuit in range(1, count + 1):
                row, kinds = generator_row(grid, bus, circuit), ("running", "output-p", "output-q")
                places += [(kind, bus, None, circuit, row) for kind in (*kinds, *SETTINGS)]
        if grid.droop:
            metered = dict.fromkeys(grid.generators.bus[grid.forming].tolist())
            places += [("f", bus, None, 1, grid.index[bus]) for bus in metered]
        for bus in self._synchronised_buses():
            places += [(kind, bus, None, 1, grid.index[bus]) for kind in OF_SYNCHROSCOPE]
        places = [place for place in places if not not_on_dc(grid, place[0].rpartition("-")[2])]
        by_number = all(1 <= bus <= _MOST_UNITS for bus in grid.index)
        used: Counter[tuple[int, str]] = Counter()
        for kind, bus, to, circuit, row in sorted(places, key=lambda place: place[1]):
            table = _TABLES.get(kind, "input")
            register = Register(table, used[bus, table])
            used[bus, table] += register.width
            device = DeviceAddress(
                Endpoint("modbus-tcp", ""), bus if by_number else grid.index[bus] + 1
            )
            yield self._in_lab_units(DevicePoint(kind, bus, to, circuit, device, register)), row

    def _synchronised_buses(self) -> list[int]:
        """Those at which the scenario may ask a breaker to join an island to the utility."""
        if not self._grid.droop or no_synchroscope(self._grid):
            return []
        ends = [bus for e in self._events if e.do == "close-line" for bus in (e.bus, e.to)]
        return [bus for bus in dict.fromkeys([self._grid.droop.utility, *ends]) if bus is not None]

    def _in_lab_units(self, point: DevicePoint) -> DevicePoint:
        base_kv = float(self._grid.buses.base_kv[self._grid.index[point.bus]])
        units = {
            "v": ("V", 0.001 / base_kv) if base_kv > 0 else ("pu", 1.0), "p": ("kW", 0.001),
            "q": ("kvar", 0.001), "i": ("pu", 1.0), "angle": ("deg", 1.0), "f": ("Hz", 1.0),
        }  # fmt: skip
        unit, per_unit = units.get(point.kind.rpartition("-")[2], ("", 1.0))
        return replace(point, unit=unit, per_unit=per_unit)


def _by_bus(seen: DroopReadings) -> dict[str, Floats]:
    """A synchroscope reads 0 while no breaker waits, and so does the frequency of a dark bus."""
    across = np.zeros((len(OF_SYNCHROSCOPE), len(seen.frequency_hz)))
    for scope in seen.synchroscopes:
        across[:, scope.bus] = 1, scope.slip_hz, scope.vm, scope.angle_deg
    return {
        "f": np.nan_to_num(seen.frequency_hz),
        **dict(zip(OF_SYNCHROSCOPE, across, strict=True)),
    }
