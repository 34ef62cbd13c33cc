"""amqtt for one user, with a short cut for the nodes' frames.

amqtt spends several tasks on each message and queues without bound, so a few dozen nodes would
swamp it. A plain PUBLISH at QoS 0 therefore goes straight to the subscribers in amqtt's own table.
All else is amqtt's: sessions, subscriptions, wills, retained messages and the other QoS.
"""

import asyncio
import hmac
import logging
import socket
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin
from paho.mqtt.matcher import MQTTMatcher

from flock_node.links.packets import Parser, fixed_header

_PLAIN_PUBLISH = 0x30
_ANSWERS = {0x10: 0x20, 0x82: 0x90, 0xA2: 0xB0}  # to CONNECT, SUBSCRIBE and UNSUBSCRIBE
_ACCEPTED = 0x20, 0  # a CONNACK's first and last bytes
_MAX_PACKET = 4 << 20
_MAX_BACKLOG = 8 << 20  # for one subscriber; QoS 0 allows the rest to be lost
_PATIENCE_S = 30


class Doorkeeper(BaseAuthPlugin):  # type: ignore[misc]
    """amqtt's own plug-ins want a file of slow hashes, which a random password does not need."""

    @dataclass
    class Config:
        credentials: list[str] | None = field(default=None, repr=False)

    async def authenticate(self, *, session: Any) -> bool:
        expected = self.context.config.credentials
        given = [session.username, session.password]
        return expected is None or hmac.compare_digest(ascii(given), ascii(expected))


class _Outlet(StreamWriterAdapter):  # type: ignore[misc]
    """Writes to one client, and notes amqtt's answers to it."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self.transport = writer.transport
        self.admitted = False
        self.answered = asyncio.Event()

    def write(self, data: bytes) -> None:
        super().write(data)
        if data[0] in _ANSWERS.values():
            self.admitted |= (data[0], data[-1]) == _ACCEPTED
            self.answered.set()

    def relay(self, packet: bytes) -> None:
        if not self.is_closed and self.transport.get_write_buffer_size() < _MAX_BACKLOG:
            self.transport.write(packet)


class _Server:
    def __init__(self, credentials: list[str] | None) -> None:
        self.broker = Broker(
            {
                "listeners": {"default": {"type": "external"}},
                "plugins": {f"{__name__}.Doorkeeper": {"credentials": credentials}},
            }
        )
        self._wildcards: Any = None

    async def welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        outlet, inlet = _Outlet(writer), asyncio.StreamReader()
        session = asyncio.create_task(
            self.broker.external_connected(StreamReaderAdapter(inlet), outlet, "default")
        )
        session.add_done_callback(lambda _: writer.close())
        with suppress(OSError, ValueError):
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # amqtt never times a client out, so TCP must find the boards that lost power.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            await self._sort(reader, inlet, outlet)
        inlet.feed_eof()
        await session

    async def _sort(
        self, reader: asyncio.StreamReader, inlet: asyncio.StreamReader, outlet: _Outlet
    ) -> None:
        parser = Parser(_MAX_PACKET)
        async with asyncio.timeout(_PATIENCE_S) as until_admitted:
            while data := await reader.read(1 << 16):
                for first, body in parser.feed(data):
                    if body is None or not (outlet.admitted or first == 0x10):
                        return
                    packet = fixed_header(first, len(body)) + body
                    if first == _PLAIN_PUBLISH:
                        for subscriber in self._subscribers(_topic_of(body)):
                            subscriber.relay(packet)
                        continue
                    outlet.answered.clear()
                    inlet.feed_data(packet)
                    if first in _ANSWERS:  # what follows must not overtake it
                        await asyncio.wait_for(outlet.answered.wait(), _PATIENCE_S)
                        self._wildcards = None
                    if outlet.admitted:
                        until_admitted.reschedule(None)

    def _subscribers(self, topic: str) -> Iterator[_Outlet]:
        subscriptions = self.broker.subscriptions
        if self._wildcards is None:
            self._wildcards = MQTTMatcher()  # type: ignore[no-untyped-call]
            for pattern in subscriptions:
                if "+" in pattern or "#" in pattern:
                    self._wildcards[pattern] = pattern
        for pattern in (topic, *self._wildcards.iter_match(topic)):
            for session, _ in subscriptions.get(pattern, ()):
                _, handler = self.broker.sessions.get(session.client_id, (None, None))
                if handler and handler.writer and handler.writer.admitted:
                    yield handler.writer


def _topic_of(body: bytes) -> str:
    end = 2 + int.from_bytes(body[:2])
    topic = body[2:end].decode()
    if end > len(body) or topic[:1] in ("", "$") or any(mark in topic for mark in "+#\0"):
        raise ValueError("no client may publish to this topic")
    return topic


def serve(listener: socket.socket, credentials: list[str] | None) -> None:
    logging.disable()  # amqtt logs every lost client, and at some levels their passwords
    # Windows's usual loop closes the listener when a client resets while it is being accepted.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        runner.run(_serve(listener, credentials))


async def _serve(listener: socket.socket, credentials: list[str] | None) -> None:
    server = _Server(credentials)
    await server.broker.start()
    await (await asyncio.start_server(server.welcome, sock=listener, backlog=1024)).serve_forever()
