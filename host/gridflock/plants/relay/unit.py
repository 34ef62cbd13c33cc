"""One Modbus device for the relay: the firmware's own reading of it, over pymodbus."""

import time
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from dataclasses import astuple

from flock_node.modbus import LOST, DeviceError, registers
from flock_node.modbus.device import ModbusDevice, ModbusPoint
from gridflock.model.points import SETTINGS, DevicePoint, Register
from gridflock.plants.relay.link import Poll
from gridflock.plants.relay.wire import ModbusWire


class ModbusUnit:
    """`lone_buses` have one generator and no load. `report` hears of set-points' troubles."""

    def __init__(
        self,
        wire: ModbusWire,
        points: Sequence[DevicePoint],
        lone_buses: Collection[int],
        revert_s: int,
        report: Callable[[DevicePoint, str, bool], None],
    ) -> None:
        self._report = report
        self._points = {
            p: ModbusPoint(p.kind, coder(p.register) if p.register else None) for p in points
        }
        is_injection = any(not p.register and p.bus in lone_buses for p in points)
        unit, own = points[0].device.unit, list(self._points.values())
        self._device = ModbusDevice(_Blocking(wire), unit, own, is_injection, revert_s)

    def poll(self) -> Poll:
        started_s = time.monotonic()
        try:
            _finish(self._device.poll())
        except DeviceError as error:
            return Poll(started_s, str(error))
        values, faults, found = {}, {}, {}
        for point, read in self._points.items():
            if read.register:
                found[point] = Register(**vars(read.register))
            if read.value is not None:
                values[point] = read.value
            elif read.fault:
                faults[point] = read.fault
            if read.is_lost:
                self._report(point, LOST, False)
        return Poll(started_s, "", values, faults, found)

    def write(self, values: Mapping[DevicePoint, float]) -> None:
        for point, value in values.items():
            assert point.kind in SETTINGS
            try:
                _finish(self._device.write(self._points[point], value))
            except DeviceError as error:
                self._report(point, f"{error} when it is written", True)


def coder(register: Register) -> registers.Register:
    return registers.Register(*astuple(register))


class _Blocking:
    """The relay has a thread for each line, so its requests have no need to yield."""

    def __init__(self, wire: ModbusWire) -> None:
        self._wire = wire

    def read(
        self, unit: int, table: str, address: int, count: int
    ) -> Generator[None, None, list[int]]:
        yield from ()
        return self._wire.read(unit, table, address, count)

    def write(self, unit: int, address: int, words: Sequence[int]) -> Generator[None, None, None]:
        yield from ()
        self._wire.write(unit, address, list(words))


def _finish(steps: Generator[bool | None, None, None]) -> None:
    for _ in steps:
        pass
