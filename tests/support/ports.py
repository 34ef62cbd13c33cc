"""Loopback ports that stay free until a test binds them, and while its server restarts."""

import os
import socket
from contextlib import ExitStack, suppress

# Below those that any system hands out for port 0 and for outgoing connections.
_FIRST, _COUNT = 20000, 12000

_held = ExitStack()


def free_port(kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    """This process keeps the same number in the other protocol, so no other test is given it."""
    other = socket.SOCK_DGRAM if kind == socket.SOCK_STREAM else socket.SOCK_STREAM
    for step in range(_COUNT):
        address = "127.0.0.1", _FIRST + (101 * os.getpid() + step) % _COUNT
        with suppress(OSError), ExitStack() as stack, socket.socket(type=kind) as trial:
            stack.enter_context(socket.socket(type=other)).bind(address)
            trial.bind(address)
            _held.push(stack.pop_all())
            return address[1]
    raise RuntimeError("no loopback port is free")
