"""One Modbus device: its map, the requests that read it, and what was last written to it."""

from flock_node.modbus import NOT_IMPLEMENTED, DeviceError, RefusedError
from flock_node.modbus.registers import Register, plan_reads, split
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Protocol

    from flock_node.hints import Steps
    from flock_node.modbus.registers import Span
    from flock_node.modbus.sunspec import SunSpecMap

    Answers = dict[Span, Sequence[int] | str]  # the words, or why there are none

    class Wire(Protocol):
        """Each raises DeviceError."""

        def read(self, unit: int, table: str, address: int, count: int) -> Steps[Sequence[int]]: ...

        def write(self, unit: int, address: int, words: Sequence[int]) -> Steps[None]: ...


_MOST_EXPONENT = const(10)  # SunSpec's bound on a scale factor
_KEPT_WITHIN = const(0.01)  # a device may round what it is given


class ModbusPoint:
    """Without a `register` it is SunSpec's, and has one only once that is found on the device.

    A poll leaves its `value`, or None and a `fault`. `is_lost` if a set-point read back changed.
    """

    def __init__(self, kind: str, register: Register | None) -> None:
        self.kind, self.register, self.is_sunspec = kind, register, not register
        self.value: float | None = None
        self.fault = ""
        self.is_lost = False
        self.multiplier: float | None = None
        self.written: float | None = None  # as the bare number


class ModbusDevice:
    """A SunSpec inverter's output is a reading of its bus only if it `is_injection`."""

    def __init__(
        self,
        wire: "Wire",
        unit: int,
        points: "Sequence[ModbusPoint]",
        is_injection: bool,
        revert_s: int,
    ) -> None:
        self._wire, self._unit, self._points = wire, unit, points
        self._is_injection, self._revert_s = is_injection, revert_s
        self._sunspec: SunSpecMap | None = None
        self._blocks: list[list[Span]] = []

    def poll(self) -> "Steps[None]":
        """Read every point. Raises DeviceError if the device gives nothing."""
        try:
            if not self._blocks:
                yield from self._map()
            answers = yield from self._read_blocks()
        except DeviceError:
            self._blocks = []  # it may come back with other models
            raise
        for point in self._points:
            point.value, point.fault, point.is_lost = None, "", False
            try:
                if point.register:
                    self._take(point, point.register, answers)
            except DeviceError as error:
                point.fault = error.args[0]

    def write(self, point: ModbusPoint, value: float) -> "Steps[None]":
        register = point.register
        if not register:
            raise DeviceError("is not on the device")
        if not point.multiplier:
            raise DeviceError("has no scale factor")
        words = register.encode(value / point.multiplier)
        writes = [(register.address, words)]
        if point.is_sunspec and self._sunspec:
            writes = self._sunspec.writes(point.kind, words, self._revert_s)
        for address, part in writes:
            yield from self._wire.write(self._unit, address, part)
        point.written = register.decode(words)

    def read_or_none(self, address: int, count: int) -> "Steps[list[int] | None]":
        """Holding registers, or None where the device has none."""
        try:
            return list((yield from self._wire.read(self._unit, "holding", address, count)))
        except RefusedError as error:
            if error.blames_span:
                return None
            raise

    def _map(self) -> "Steps[None]":
        if any(point.is_sunspec for point in self._points):
            from flock_node.modbus.sunspec import discover

            self._sunspec = yield from discover(self, self._is_injection)
        spans = []
        for point in self._points:
            if point.is_sunspec and self._sunspec:
                point.register = self._sunspec.registers.get(point.kind)
            if point.register:
                spans += point.register.spans()
                point.multiplier = point.register.gain
        self._blocks = plan_reads(spans)

    def _read_blocks(self) -> "Steps[Answers]":
        """A block that is refused is split, and stays so: many devices forbid reading a gap."""
        answers: Answers = {}
        waiting, self._blocks = self._blocks, []
        while waiting:
            block = waiting.pop(0)
            (table, first, _), end = block[0], max(span[2] for span in block)
            try:
                words = yield from self._wire.read(self._unit, table, first, end - first)
                for span in block:
                    answers[span] = words[span[1] - first : span[2] - first]
            except RefusedError as error:
                if error.blames_span and len(block) > 1:
                    waiting = split(block) + waiting
                    continue
                for span in block:
                    answers[span] = error.args[0]
            self._blocks.append(block)
        return answers

    def _take(self, point: ModbusPoint, register: Register, answers: "Answers") -> None:
        """The exponent comes first, since a set-point that cannot be read may still be written."""
        spans, multiplier = register.spans(), register.gain
        if len(spans) > 1:
            point.multiplier = None
            exponent = _number(Register(register.table, 0, "int16"), answers[spans[1]])
            if abs(exponent) > _MOST_EXPONENT:
                raise DeviceError(NOT_IMPLEMENTED)
            point.multiplier = multiplier = multiplier * 10**exponent
        number = _number(register, answers[spans[0]])
        point.value = number * multiplier
        if point.kind == "running" and point.is_sunspec and self._sunspec:
            point.value = float(number in self._sunspec.running_states)
        if point.written is not None:
            most = _KEPT_WITHIN * max(abs(number), abs(point.written))
            point.is_lost, point.written = abs(number - point.written) > most, None


def _number(register: Register, answer: "Sequence[int] | str") -> float:
    if isinstance(answer, str):
        raise DeviceError(answer)
    return register.decode(answer)
