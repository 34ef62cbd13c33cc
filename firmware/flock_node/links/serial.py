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

_LISTEN_PERIOD_MS = const(1000)
_MAX_READS = const(256)  # so that a flood of stray text cannot starve the node


class SerialLink:
    """`reader` and `writer` are unbuffered binary streams. A line has no connection to fail."""

    connected = True
    error = ""

    def __init__(self, node: "Node", reader: "Any", writer: "Any") -> None:
        self._node = node
        self._reader, self._writer = reader, writer
        self._poll = select.poll()
        self._poll.register(reader, select.POLLIN)
        self._will = node.will()
        self._addresses: tuple[int, ...] = ()
        self._told_ms = 0

    def listen(self, addresses: tuple[int, ...]) -> None:
        """Repeated, because a bridge may start, or be plugged in, at any time."""
        if addresses != self._addresses or ms_since(self._told_ms) >= _LISTEN_PERIOD_MS:
            self._addresses, self._told_ms = addresses, ticks_ms()
            self._writer.write(serial.pack_listen(addresses, self._will))

    def send(self, address: int, frame: bytes) -> None:
        self._writer.write(serial.pack_line(serial.FRAME, address, frame))

    def receive(self, wait_ms: int) -> list[bytes]:
        for _ in range(_MAX_READS):
            if not self._poll.poll(wait_ms):
                break
            byte = self._reader.read(1)
            if not byte:  # the other end has gone, and poll no longer waits
                time.sleep(wait_ms / 1000)
                break
            if byte == serial.MARK:
                # This blocks, but is many times quicker than polling for each byte. The bridge
                # sends a line feed every second, which ends a line that was cut short.
                try:
                    kind, _, body = serial.unpack_line(self._reader.readline(serial.MAX_LINE))
                except FrameError as error:
                    self._node.count_drop(error.args[0])
                else:
                    return [body] if kind == serial.FRAME else []
            if byte != b"\n":
                wait_ms = 0
        return []

    def close(self) -> None:
        """Have the bridge hang up, which sets off the last will."""
        self.listen(())
