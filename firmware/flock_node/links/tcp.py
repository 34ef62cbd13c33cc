"""A TCP connection that never blocks, on MicroPython."""

import errno
import select
import socket

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class StreamConnection:
    """`read` and `write` return None where they would block, and raise OSError once it is lost.

    Each `attempt` tries the host's next address. `ca` is None for plain TCP, or else the
    certificate, in PEM, of the authority that must have signed the host's.
    """

    def __init__(self, host: str, port: int, attempt: int, ca: str | None) -> None:
        # Looking up a name does block, as MicroPython has no other way. An address is instant.
        found: Any = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)
        found = found[attempt % len(found)]
        self._stream: Any = socket.socket(found[0], socket.SOCK_STREAM)
        try:
            self._connect(found[-1])
            if ca is not None:
                from flock_node.links.secure import wrap_in_tls

                self._stream = wrap_in_tls(self._stream, host, ca)
        except Exception:
            self.close()
            raise
        self._poll = select.poll()
        self._buffer = memoryview(bytearray(512))  # a tight heap may not have one to spare later
        self.write = self._stream.write

    def wait(self, wait_ms: int, writing: bool) -> bool:
        """Whether there is something to read, room to write if `writing`, or an error."""
        self._poll.register(self._stream, select.POLLIN | (select.POLLOUT if writing else 0))
        return bool(self._poll.poll(wait_ms))

    def read(self) -> bytes | None:
        count = self._stream.readinto(self._buffer)
        return None if count is None else bytes(self._buffer[:count])

    def close(self) -> None:
        self._stream.close()

    def _connect(self, address: bytes) -> None:
        self._stream.setblocking(False)
        # The unix port names neither IPPROTO_TCP, which is 6 everywhere, nor TCP_NODELAY.
        self._stream.setsockopt(6, getattr(socket, "TCP_NODELAY", 1), 1)
        try:
            self._stream.connect(address)
        except OSError as error:
            if error.args[0] != errno.EINPROGRESS:
                raise
