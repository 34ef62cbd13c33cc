"""A link over the board's console, to a bridge on the host.

The lines are text, so Ctrl-C still interrupts the firmware and `mpremote` can always get in.
"""

import select
import time

from flock_node.runner import ms_since, ticks_ms
from flock_protocol import const, serial
from flock_protocol.frames import FrameError

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.node import Node

# An ESP32's console keeps 259 bytes. The rest is for the stops that a waiting bridge repeats.
UART_WINDOW = 224

_LISTEN_PERIOD_MS = const(1000)
_MAX_READS = const(4096)  # so that a flood of stray text cannot starve the node
_GRACE_MS = const(40)  # for bytes that are on their way; a USB adapter may hold them for 16 ms
_LINE_FEED = const(10)
_MARK = const(64)
_LOWEST_DIGIT = const(43)  # of base64


class SerialLink:
    """`reader` and `writer` are unbuffered binary streams. A line has no connection to fail.

    With a `window`, the bridge sends no more than that many bytes until they have been read.
    """

    connected = True
    error = ""

    def __init__(self, node: "Node", reader: "Any", writer: "Any", window: int = 0) -> None:
        self._node = node
        self._reader, self._writer = reader, writer
        self._window = window
        self._poll: Any = select.poll()
        self._poll.register(reader, select.POLLIN)
        self._will = node.will()
        self._addresses: tuple[int, ...] = ()
        self._told_ms = 0
        self._line: bytearray | None = None  # what has come since a mark
        self._stop = serial.STOP  # the last that was read
        self._grace_ms = 0

    def listen(self, addresses: tuple[int, ...]) -> None:
        """Repeated, because a bridge may start, or be plugged in, at any time."""
        if addresses != self._addresses or ms_since(self._told_ms) >= _LISTEN_PERIOD_MS:
            self._addresses, self._told_ms = addresses, ticks_ms()
            self._writer.write(serial.pack_listen(addresses, self._will))
            self._say_ready()

    def send(self, address: int, frame: bytes) -> None:
        self._writer.write(serial.pack_line(serial.FRAME, address, frame))

    def receive(self, wait_ms: int) -> list[bytes]:
        """A byte at a time, for any longer read would block on a line that was cut short."""
        ready, read, byte = self._poll.ipoll, self._reader.readinto, bytearray(1)
        wait_ms = max(wait_ms, self._grace_ms)
        for _ in range(_MAX_READS):
            for _ in ready(wait_ms):  # unlike `poll`, this makes no garbage
                break
            else:
                self._grace_ms = 0
                break
            if not read(byte):  # the other end has gone, and nothing waits any more
                time.sleep(wait_ms / 1000)
                break
            code, line = byte[0], self._line
            if code >= _LOWEST_DIGIT and code != _MARK and line is not None:
                line.append(code)
            elif frames := self._punctuate(code):
                return frames
            else:
                wait_ms = self._grace_ms
        if self._line and len(self._line) >= serial.MAX_LINE:
            self._line = None
        return []

    def close(self) -> None:
        """Have the bridge hang up, which sets off the last will."""
        self.listen(())

    def _punctuate(self, code: int) -> list[bytes]:
        line = self._line
        if code & ~(serial.TURN | serial.MORE) == serial.STOP:
            self._stop = code
            self._say_ready()
            # Frames that wait at the bridge must go in before the node's timers run.
            self._grace_ms = _GRACE_MS if code & serial.MORE else 0
        elif code == _MARK:
            self._line, self._grace_ms = bytearray(), _GRACE_MS
        elif code == _LINE_FEED and line is not None:
            self._line = None
            self._grace_ms = _GRACE_MS if self._window else 0  # a stop is yet to come
            try:
                kind, _, body = serial.unpack_line(bytes(line))
            except FrameError as error:
                self._node.count_drop(error.args[0])
            else:
                return [body] if kind == serial.FRAME else []
        return []

    def _say_ready(self) -> None:
        if self._window:
            self._writer.write(serial.pack_line(serial.READY, self._window, bytes((self._stop,))))
