"""The devices' points as readings, states and set-points, with an alarm for each that fails."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, cast

from flock_node.standalone.freezing import FreezeWatch
from flock_protocol.standalone import (
    DROP,
    FIRST_PATIENCE_S,
    PATIENCE,
    REMEMBERED_SCANS,
    SLOW,
    SMALL_MOVE,
)
from flock_sim.readings import Kind, Reading
from gridflock.model.loaded import LoadedScenario
from gridflock.model.points import (
    OF_GENERATOR,
    OF_SYNCHROSCOPE,
    READINGS,
    SETTINGS,
    DeviceAddress,
    DevicePoint,
    FrequencyReading,
)
from gridflock.model.references import generator_row
from gridflock.plants.alarms import device_alarm, point_alarm
from gridflock.plants.public import (
    Breaker,
    GeneratorStatus,
    Indication,
    Plant,
    SetPoint,
    SynchroscopeReading,
)
from gridflock.plants.relay.devices import DeviceSet
from gridflock.plants.relay.link import Poll

_QUANTITIES: tuple[Literal["p", "q", "v"], ...] = "p", "q", "v"


class Relay(Plant):
    real_time = True

    def __init__(self, loaded: LoadedScenario, devices: DeviceSet) -> None:
        grid = self._grid = loaded.grid
        self._points, self._devices, self._scan_s = loaded.points, devices, loaded.scenario.scan_s
        self._load_mw = float(abs(grid.buses.pd_mw).sum()) or grid.base_mva
        self._by_device: dict[DeviceAddress, list[DevicePoint]] = {}
        self._generators: list[dict[str, DevicePoint]] = [{} for _ in grid.generators.bus]
        for point in self._points:
            self._by_device.setdefault(point.device, []).append(point)
        self._freezes = {device: FreezeWatch() for device in self._by_device}
        self._watched_s: dict[DeviceAddress, float] = {}
        self._scan = 0
        self._polls: dict[DeviceAddress, Poll] = {}  # of the devices that are sound
        self._values: dict[DevicePoint, float] = {}  # in our units
        self._sent: dict[DevicePoint, float] = {}
        self._moves: list[tuple[float, float]] = []  # of set-points: when, and by how many MW
        self._troubles: dict[DevicePoint, tuple[int, str, bool]] = {}
        self._slow_scan: dict[DeviceAddress, int] = {}
        self._asked_s = 0.0
        self._alarms: list[str] = []

    def read(self, t_s: float) -> list[Indication]:
        patience_s = max(PATIENCE * self._scan_s, FIRST_PATIENCE_S * (not self._scan))
        return self.interpret(*self._devices.poll(patience_s))

    def interpret(self, asked_s: float, polls: Mapping[DeviceAddress, Poll]) -> list[Indication]:
        self._scan, self._alarms = self._scan + 1, []
        self._watch_freezes(polls)
        self._asked_s = asked_s
        self._moves = [move for move in self._moves if asked_s - move[0] < self._devices.expiry_s]
        self._polls = {d: polls[d] for d in self._by_device if self._is_sound(d, polls.get(d))}
        self._values = {
            point: value * point.factor
            for poll in self._polls.values()
            for point, value in poll.values.items()
        }
        self._note_troubles()
        self._assign_to_generators()
        return [*self._readings(), *self._frequencies(), *self._breakers(), *self._statuses()]

    def apply(self, set_points: Sequence[SetPoint]) -> None:
        wanted: dict[DevicePoint, float] = {}
        for each in set_points:
            points = self._generators[generator_row(self._grid, each.bus, each.circuit)]
            given = zip(SETTINGS, (each.p_mw, each.q_mvar, each.vm), strict=True)
            wanted |= {points[kind]: value for kind, value in given if value is not None}
        for point, value in wanted.items():
            if move := abs(value - self._standing(point)):
                move *= self._load_mw / DROP if point.kind == "set-v" else 1
                self._moves.append((time.monotonic(), move))
        self._sent |= wanted
        for endpoint in dict.fromkeys(point.device.endpoint for point in wanted):
            points_there = [point for point in wanted if point.device.endpoint == endpoint]
            if endpoint.scheme == "udp":  # a vector has no way to leave a value out
                everything = self._by_device[points_there[0].device]
                points_there = [point for point in everything if point.kind in SETTINGS]
                self._sent |= {point: self._standing(point) for point in points_there}
            self._devices.write(endpoint, {p: self._sent[p] / p.factor for p in points_there})

    def alarms(self) -> list[str]:
        return self._alarms

    def _assign_to_generators(self) -> None:
        """A SunSpec device has only the points found on it, and a row of their own overrules."""
        found = [point for poll in self._polls.values() for point in poll.registers]
        for point in *found, *(point for point in self._points if point.register):
            if point.kind in OF_GENERATOR:
                row = generator_row(self._grid, point.bus, point.circuit)
                self._generators[row][point.kind] = point

    def _standing(self, point: DevicePoint) -> float:
        """The set-point that changes nothing: the last, else the output, else the case's."""
        row, units = generator_row(self._grid, point.bus, point.circuit), self._grid.generators
        value = float((units.p_mw, units.q_mvar, units.vm)[SETTINGS.index(point.kind)][row])
        output = self._value(self._generators[row].get(point.kind.replace("set", "output")))
        if output is not None and point.kind == "set-p":
            value = min(max(output, units.p_min_mw[row]), units.p_max_mw[row])
        elif output is not None:
            value = min(max(output, units.q_min_mvar[row]), units.q_max_mvar[row])
        return self._sent.get(point, float(value))

    def _value(self, point: DevicePoint | None) -> float | None:
        return self._values.get(point) if point else None

    def _moved_since(self, since_s: float) -> float:
        return sum(move for at_s, move in self._moves if at_s > since_s)

    def _watch_freezes(self, polls: Mapping[DeviceAddress, Poll]) -> None:
        steered = self._moved_since(self._asked_s) > 0
        for device, poll in polls.items():
            readings = [value for point, value in poll.values.items() if point.kind in READINGS]
            if readings and poll.started_s > self._watched_s.get(device, -math.inf):
                self._watched_s[device] = poll.started_s
                self._freezes[device].observe(readings, steered)

    def _is_sound(self, device: DeviceAddress, poll: Poll | None) -> bool:
        """With an alarm if it is not, or if it is slow."""
        points, has_droop = self._by_device[device], bool(self._grid.droop)
        if not poll or self._asked_s - poll.started_s >= self._devices.expiry_s:
            problem = (poll and poll.problem) or SLOW
        else:
            problem = poll.problem or "is frozen" * self._freezes[device].is_frozen()
        if problem or not poll:
            self._alarms.append(device_alarm(points, problem, False, has_droop))
            return False
        if poll.started_s < self._asked_s:
            self._slow_scan[device] = self._scan
        if self._scan - self._slow_scan.get(device, -math.inf) < REMEMBERED_SCANS:
            self._alarms.append(device_alarm(points, SLOW, True, has_droop))
        for point in points:
            # A set-point that cannot be read back may still be written.
            if point in poll.faults and point.kind not in (*SETTINGS, *["f"] * (not has_droop)):
                self._alarms.append(point_alarm(point, poll.faults[point]))
        return True

    def _note_troubles(self) -> None:
        for point, text, bars in self._devices.take_troubles():
            self._troubles[point] = self._scan, text, bars
        for point, (scan, text, _) in list(self._troubles.items()):
            if self._scan - scan < REMEMBERED_SCANS:
                self._alarms.append(point_alarm(point, text))
            else:
                del self._troubles[point]

    def _readings(self) -> Iterator[Reading]:
        for point in self._points:
            if point.kind in READINGS:
                value, sigma = self._values.get(point, math.nan), point.sigma
                poll = self._polls.get(point.device)
                moved = self._moved_since(poll.started_s) if poll else 0.0
                if moved > SMALL_MOVE * self._load_mw and point.kind in ("p", "q"):
                    sigma = math.hypot(sigma, moved)  # it may not show the latest set-points
                place = point.bus, point.to, point.circuit
                yield Reading(cast(Kind, point.kind), *place, value, sigma)

    def _frequencies(self) -> Iterator[FrequencyReading | SynchroscopeReading]:
        values = self._values
        across = {(p.kind, p.bus): values[p] for p in values if p.kind in OF_SYNCHROSCOPE}
        for point in self._points:
            value = values.get(point, math.nan)
            if point.kind == "f":
                yield FrequencyReading(point.bus, value=value, sigma=point.sigma)
            elif point.kind == "syncing" and point in values and _is_on(point, value):
                hz, vm, deg = (across.get((k, point.bus), math.nan) for k in OF_SYNCHROSCOPE[1:])
                yield SynchroscopeReading(point.bus, slip_hz=hz, vm=vm, angle_deg=deg)

    def _breakers(self) -> Iterator[Breaker]:
        for point in self._points:
            if point.kind == "breaker" and point.to is not None and point in self._values:
                closed = _is_on(point, self._values[point])
                yield Breaker(point.bus, point.to, closed=closed, circuit=point.circuit)

    def _statuses(self) -> Iterator[GeneratorStatus]:
        buses = self._grid.generators.bus.tolist()
        for row, points in enumerate(self._generators):
            state = self._value(points.get("running"))
            yield GeneratorStatus(
                buses[row],
                p_mw=self._value(points.get("output-p")),
                q_mvar=self._value(points.get("output-q")),
                vm=self._value(points.get("set-v")),
                running=None if state is None else _is_on(points["running"], state),
                takes=[kind for kind in _QUANTITIES if self._takes(points.get(f"set-{kind}"))],
                circuit=buses[: row + 1].count(buses[row]),
            )

    def _takes(self, point: DevicePoint | None) -> bool:
        if not point or point.device not in self._polls:
            return False
        is_barred = point in self._troubles and self._troubles[point][2]
        return point in self._polls[point.device].registers and not is_barred


def _is_on(point: DevicePoint, value: float) -> bool:
    """A negative scale is for a contact that reads 1 when open."""
    return (abs(value) >= 0.5) == (point.scale > 0)
