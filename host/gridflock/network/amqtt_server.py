"""amqtt, set up for low latency and for one user."""

import asyncio
import hmac
import logging
import socket
from dataclasses import dataclass, field
from typing import Any

from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin


class Doorkeeper(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own plug-ins want a file of slow hashes, which a random password does not need."""

    @dataclass
    class Config:
        credentials: list[str] | None = field(default=None, repr=False)

    async def authenticate(self, *, session: Any) -> bool:
        expected = self.context.config.credentials
        given = [session.username, session.password]
        return expected is None or hmac.compare_digest(ascii(given), ascii(expected))


def serve(listener: socket.socket, credentials: list[str] | None) -> None:
    logging.disable()  # amqtt logs every lost client, and at some levels their passwords
    asyncio.run(_serve(listener, credentials))


async def _serve(listener: socket.socket, credentials: list[str] | None) -> None:
    broker = Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {f"{__name__}.Doorkeeper": {"credentials": credentials}},
        }
    )
    await broker.start()

    async def welcome(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = writer.get_extra_info("socket")
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # amqtt never times a client out, so TCP must find the boards that lost power.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            await broker.stream_connected(reader, writer, "default")
        finally:
            writer.close()

    server = await asyncio.start_server(welcome, sock=listener, backlog=1024)
    await server.serve_forever()
