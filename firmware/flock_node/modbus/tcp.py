"""Modbus TCP."""

import struct

from flock_node.modbus import NO_CONNECTION, SILENT, DeviceError
from flock_node.modbus.client import Client
from flock_node.runner import MICROPYTHON
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.links.tcp import StreamConnection
    from flock_node.modbus.client import Clock

_HEADER_SIZE = const(7)
_LONGEST = const(254)  # that a header may announce: the unit, and a request or an answer
_CROWDED_TRIES = const(12)
_CROWDED_PAUSE_MS = const(20)


def unwrap(head: bytes, data: bytes) -> bytes | None:
    """The answer to the request whose header was `head`, or None until all of it has come."""
    if len(data) < _HEADER_SIZE:
        return None
    size = data[4] << 8 | data[5]
    # The unit goes unchecked: a device that is no gateway may answer under one of its own.
    if data[:4] != head[:4] or not 2 < size <= _LONGEST or len(data) > 6 + size:
        raise DeviceError("does not answer in Modbus TCP")
    return data[_HEADER_SIZE:] if len(data) == 6 + size else None


class TcpClient(Client):
    """A server that `is_shared` with other nodes may be out of connections, and is retried."""

    def __init__(
        self, clock: "Clock", timeout_ms: int, host: str, port: int, is_shared: bool
    ) -> None:
        super().__init__(clock, timeout_ms)
        self._server, self._tries = (host, port), _CROWDED_TRIES if is_shared else 1
        self._connection: StreamConnection | None = None
        self._transaction = self._failures = 0

    def exchange(self, unit: int, request: bytes) -> "Steps[bytes]":
        # Devices drop connections that are idle, and when they restart.
        for left in range(self._tries + bool(self._connection), 0, -1):
            was_connected = self._connection
            try:
                return (yield from self._ask(unit, request))
            except DeviceError:
                self.close()  # so that a late answer is not taken for the next one
                raise
            except OSError:
                self.close()
            if not was_connected:
                self._failures += 1
                yield from self._pause(_CROWDED_PAUSE_MS if left > 1 else 0)
        raise DeviceError(NO_CONNECTION)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _ask(self, unit: int, request: bytes) -> "Steps[bytes]":
        connection = self._connection
        if not connection:
            self._connection = connection = _connect(*self._server, self._failures)
        until_ms = self._clock.now_ms + self._timeout_ms
        while not connection.wait(0, True):
            if self._clock.now_ms >= until_ms:
                self._failures += 1
                raise DeviceError(NO_CONNECTION)
            yield True
        self._check_fresh(request)
        self._transaction = self._transaction + 1 & 0xFFFF
        head = struct.pack(">HHHB", self._transaction, 0, len(request) + 1, unit)
        if connection.write(memoryview(head + request)) != len(head) + len(request):
            raise OSError("full")  # with nothing else under way, it would have taken so little
        data, until_ms = b"", self._clock.now_ms + self._timeout_ms
        while True:
            yield True
            # What has come goes before the time-out, since the node may have been busy.
            while (more := connection.read()) is not None:
                if not more:
                    raise OSError("closed")
                data += more
                if answer := unwrap(head, data):
                    return answer
            if self._clock.now_ms >= until_ms:
                raise DeviceError(SILENT)


def _connect(host: str, port: int, attempt: int) -> "StreamConnection":
    try:
        if TYPE_CHECKING or MICROPYTHON:
            from flock_node.links.tcp import StreamConnection as Connection
        else:
            from flock_node.links.tcp_cpython import SocketConnection as Connection
    except ImportError:
        raise DeviceError("is on a network, and this board has none")
    return Connection(host, port, attempt, None)
