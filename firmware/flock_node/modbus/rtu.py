"""Modbus RTU, on any serial line."""

from flock_node.modbus import NO_PORT, SILENT, DeviceError
from flock_node.modbus.client import FAILED, Client, answer_size
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Protocol

    from flock_node.hints import Steps
    from flock_node.modbus.client import Clock

    class Port(Protocol):
        """Any of these may raise OSError."""

        def claim(self) -> bool:
            """Whether this node may speak, which it then may until `release`."""

        def release(self) -> None: ...

        def send(self, frame: bytes) -> None: ...

        def receive(self) -> bytes:
            """What has come, without waiting."""

        def close(self) -> None: ...


_CHARACTER_BITS = const(11)
_MOST_STRAY = const(32)  # bytes ahead of an answer: noise, and an adapter's echo of the request
_MOST_TURNS = const(10)  # time-outs for which other nodes may keep a shared line


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return bytes((value & 0xFF, value >> 8))


def find_answer(unit: int, request: bytes, data: bytes) -> bytes | None:
    """A node is often too busy to see the pauses between frames, so it goes by their lengths."""
    for at in range(min(len(data) - 4, _MOST_STRAY + 1)):
        if data[at] == unit and data[at + 1] & ~FAILED == request[0]:
            end = at + 1 + (2 if data[at + 1] & FAILED else answer_size(request))
            if len(data) >= end + 2 and crc(data[at:end]) == data[end : end + 2]:
                return data[at + 1 : end]
    return None


class RtuClient(Client):
    """`open_port` may raise OSError, or DeviceError to say why there is no port."""

    def __init__(
        self, clock: "Clock", timeout_ms: int, baud: int, open_port: "Callable[[], Port]"
    ) -> None:
        super().__init__(clock, timeout_ms)
        self._baud, self._open_port = baud, open_port
        self._port: Port | None = None

    def exchange(self, unit: int, request: bytes) -> "Steps[bytes]":
        try:
            port = self._port = self._port or self._open_port()
            until_ms = self._clock.now_ms + _MOST_TURNS * self._timeout_ms
            while not port.claim():
                if self._clock.now_ms >= until_ms:
                    raise DeviceError("is on a line that other nodes keep busy")
                yield True
            try:
                return (yield from self._ask(port, unit, request))
            finally:
                port.release()
        except OSError:
            self.close()
            raise DeviceError(NO_PORT)

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _ask(self, port: "Port", unit: int, request: bytes) -> "Steps[bytes]":
        size = answer_size(request) + 3
        allowed_ms = self._timeout_ms + self._duration_ms(len(request) + 3 + size)
        until_ms = self._clock.now_ms + allowed_ms
        while True:  # a frame must follow 3.5 characters of silence, and at least 1.75 ms
            yield from self._pause(max(self._duration_ms(4), 3))
            if not port.receive():
                break
            if self._clock.now_ms >= until_ms:
                raise DeviceError("is on a line that is never silent")
        self._check_fresh(request)
        frame = bytes((unit,)) + request
        port.send(frame + crc(frame))
        data, until_ms = b"", self._clock.now_ms + allowed_ms
        while True:
            yield True
            if more := port.receive():
                data = (data + more)[: _MOST_STRAY + size]
                if answer := find_answer(unit, request, data):
                    return answer
            if self._clock.now_ms >= until_ms:
                raise DeviceError("answers garbled: check the line's settings" if data else SILENT)

    def _duration_ms(self, characters: int) -> int:
        return 1000 * _CHARACTER_BITS * characters // self._baud + 1
