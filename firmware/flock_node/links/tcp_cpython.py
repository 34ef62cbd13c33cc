"""What tcp.py gives, on CPython, whose sockets are not streams, and on Windows lack poll."""

import select
import socket

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class SocketConnection:
    """An empty `ca` stands for the authorities that the system trusts."""

    def __init__(self, host: str, port: int, attempt: int, ca: str | None) -> None:
        found = socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM)
        family, _, _, _, address = found[attempt % len(found)]
        self._socket: Any = socket.socket(family, socket.SOCK_STREAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._host, self._ca = host, ca
        self._would_block: tuple[type[OSError], ...] = (BlockingIOError,)
        self._connecting = True
        self._shaking_hands = False
        try:
            self._socket.connect(address)
        except BlockingIOError:
            pass
        except OSError:
            self.close()
            raise

    def wait(self, wait_ms: int, writing: bool) -> bool:
        if self._ca is not None and not self._connecting and self._socket.pending():
            return True  # decrypted already, so select cannot see it
        own = [self._socket]
        writers = own if writing and not self._shaking_hands else []
        ready = any(select.select(own, writers, own, wait_ms / 1000))
        if ready and self._connecting:
            self._finish_connecting()
        return ready

    def read(self) -> bytes | None:
        try:
            return bytes(self._socket.recv(16384)) if self._established() else None
        except self._would_block:
            return None

    def write(self, data: memoryview) -> int | None:
        try:
            return int(self._socket.send(data)) if self._established() else None
        except self._would_block:
            return None

    def close(self) -> None:
        self._socket.close()

    def _established(self) -> bool:
        if self._shaking_hands:
            self._socket.do_handshake()
            self._shaking_hands = False
        return not self._connecting

    def _finish_connecting(self) -> None:
        code = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if code:
            raise OSError(code, "cannot connect")
        self._connecting = False
        if self._ca is not None:
            import ssl

            self._socket = ssl.create_default_context(cadata=self._ca or None).wrap_socket(
                self._socket, server_hostname=self._host, do_handshake_on_connect=False
            )
            self._would_block = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
            self._shaking_hands = True
