"""One Modbus device: its map, the requests that read it, and what was last written to it."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence

from gridflock.model.points import SETTINGS, DevicePoint, Register
from gridflock.plants.relay.link import NOT_IMPLEMENTED, DeviceError, Poll
from gridflock.plants.relay.registers import Span, decode, encode, plan_reads, spans_of, split
from gridflock.plants.relay.sunspec import SunSpecMap, discover
from gridflock.plants.relay.wire import ModbusWire, RefusedError

_MOST_EXPONENT = 10  # SunSpec's bound on a scale factor
_KEPT_WITHIN = 0.01  # a device may round what it is given

Answers = dict[Span, list[int] | DeviceError]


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
        self._wire, self._points, self._lone_buses = wire, points, lone_buses
        self._revert_s, self._report, self._unit = revert_s, report, points[0].device.unit
        self._registers: dict[DevicePoint, Register] = {}
        self._sunspec = SunSpecMap()
        self._blocks: list[list[Span]] = []
        self._answers: Answers = {}
        self._written: dict[DevicePoint, float] = {}  # as the bare numbers

    def poll(self) -> Poll:
        started_s = time.monotonic()
        try:
            if not self._blocks:
                self._map()
            self._answers = self._read_blocks()
        except DeviceError as error:
            self._blocks, self._answers = [], {}  # it may come back with other models
            return Poll(started_s, str(error))
        values, faults = {}, {}
        for point, register in self._registers.items():
            try:
                number = self._number(register, spans_of(register)[0])
                values[point] = number * self._multiplier(register)
            except DeviceError as error:
                faults[point] = str(error)
                continue
            if point.kind == "running" and not point.register:
                values[point] = float(number in self._sunspec.running_states)
            written = self._written.pop(point, number)
            if not math.isclose(number, written, rel_tol=_KEPT_WITHIN):
                self._report(point, "has lost its set-point, as after a restart", False)
        return Poll(started_s, "", values, faults, self._registers)

    def write(self, values: Mapping[DevicePoint, float]) -> None:
        for point, value in values.items():
            assert point.kind in SETTINGS
            try:
                if not (register := self._registers.get(point)):
                    raise DeviceError("is not on the device")
                words = encode(register, value / self._multiplier(register))
                writes = [(register.address, words)]
                if not point.register:
                    writes = self._sunspec.writes(point.kind, words, self._revert_s)
                for address, part in writes:
                    self._wire.write(self._unit, address, part)
                self._written[point] = decode(register, words)
            except DeviceError as error:
                self._report(point, f"{error} when it is written", True)

    def _map(self) -> None:
        if asked := [point for point in self._points if not point.register]:
            self._sunspec = discover(self._read_or_none, asked[0].bus in self._lone_buses)
        found = ((p, p.register or self._sunspec.registers.get(p.kind)) for p in self._points)
        self._registers = {point: register for point, register in found if register}
        self._blocks = plan_reads(span for at in self._registers.values() for span in spans_of(at))

    def _read_or_none(self, address: int, count: int) -> list[int] | None:
        try:
            return self._wire.read(self._unit, "holding", address, count)
        except RefusedError as error:
            if error.blames_span:
                return None
            raise

    def _read_blocks(self) -> Answers:
        """A block that is refused is split, and stays so: many devices forbid reading a gap."""
        answers: Answers = {}
        waiting, self._blocks = self._blocks, []
        while waiting:
            block = waiting.pop(0)
            (table, first, _), end = block[0], max(span[2] for span in block)
            try:
                words = self._wire.read(self._unit, table, first, end - first)
                answers |= {span: words[span[1] - first : span[2] - first] for span in block}
            except RefusedError as error:
                if error.blames_span and len(block) > 1:
                    waiting[:0] = split(block)
                    continue
                answers |= dict.fromkeys(block, error)
            self._blocks.append(block)
        return answers

    def _number(self, register: Register, span: Span) -> float:
        answer = self._answers.get(span) or DeviceError("does not answer")
        if isinstance(answer, DeviceError):
            raise DeviceError(str(answer))
        return decode(register, answer)

    def _multiplier(self, register: Register) -> float:
        if register.exponent_at is None:
            return register.gain
        as_number = Register(register.table, register.exponent_at, "int16")
        exponent = self._number(as_number, spans_of(register)[1])
        if abs(exponent) > _MOST_EXPONENT:
            raise DeviceError(NOT_IMPLEMENTED)
        return float(register.gain * 10**exponent)
