"""A link through an MQTT broker. It never blocks for longer than asked, and reconnects by itself.

link = MqttLink(node, "192.168.1.20", 1883, "gridflock", password)
while True:
    step(node, link, 1000)
"""

import time

from flock_node.links import packets
from flock_node.runner import MICROPYTHON, ms_since, ticks_ms
from flock_protocol import const
from flock_protocol.topics import EVERYONE, inbox

TYPE_CHECKING = const(False)
if TYPE_CHECKING or MICROPYTHON:
    from flock_node.links.tcp import StreamConnection as Connection
else:
    from flock_node.links.tcp_cpython import SocketConnection as Connection
if TYPE_CHECKING:
    from flock_node.node import Node

_KEEP_ALIVE_S = const(
    60
)  # generous, because heartbeats find a silent node long before the broker does
_FIRST_PAUSE_MS = const(100)
_LONGEST_PAUSE_MS = const(3200)


class MqttLink:
    """`error` says why the last connection failed, and is empty while `connected`.

    `max_packet` bounds both a packet that comes in and the queue that waits to go out. The broker
    has `timeout_ms` to answer a connection or a ping. `ca` turns on TLS: see tcp.py.
    """

    def __init__(
        self,
        node: "Node",
        host: str,
        port: int = 1883,
        username: str = "",
        password: str = "",
        max_packet: int = 16384,
        timeout_ms: int = 8000,
        ca: str | None = None,
    ) -> None:
        self.connected = False
        self.error = ""
        self._node = node
        self._broker = host, port, username, password, ca
        self._max_packet = max_packet
        self._timeout_ms = timeout_ms
        self._connection: Connection | None = None
        self._addresses: tuple[int, ...] = ()
        self._attempts = self._packet_id = 0
        self._pause_ms = _FIRST_PAUSE_MS
        self._early: tuple[int, bytes] | None = None  # the last frame sent while connecting
        self._reset(0)

    def listen(self, addresses: tuple[int, ...]) -> None:
        if self.connected and addresses != self._addresses:
            self._subscribe(self._addresses, addresses)
        self._addresses = addresses

    def send(self, address: int, frame: bytes) -> None:
        if not self.connected:
            self._early = address, frame
        elif self._queued and self._queued + len(frame) > self._max_packet:
            self._node.count_drop("queue full")
        else:
            self._enqueue(packets.publish_head(self._topic(address), len(frame)), frame)

    def receive(self, wait_ms: int) -> list[bytes]:
        frames: list[bytes] = []
        wait_ms = max(min(wait_ms, self._timer_ms - ms_since(self._started_ms)), 0)
        try:
            if self._connection:
                self._exchange(self._connection, wait_ms, frames)
            else:
                time.sleep(wait_ms / 1000)
            if ms_since(self._started_ms) >= self._timer_ms:
                self._on_timer()
        except (OSError, ValueError, MemoryError) as error:
            self.close()
            cause = " ".join(str(error).split())  # TLS puts a line feed before each of its reasons
            self.error = "broker %s:%d: %s" % (self._broker[0], self._broker[1], cause)
        return frames

    def close(self) -> None:
        """Hang up, which sets off the last will. A later `receive` connects again."""
        if self._connection:
            self._connection.close()
        self._connection = None
        self.connected = False
        # The will's token is random and new for each attempt, so nodes do not return in step.
        self._reset(self._pause_ms * (256 + self._node.life[0]) // 512)
        self._pause_ms = min(2 * self._pause_ms, _LONGEST_PAUSE_MS)

    def _reset(self, timer_ms: int) -> None:
        self._parser = packets.Parser(self._max_packet)
        self._queue: list[bytes] = []
        self._queued = 0  # bytes
        self._unsent: memoryview | None = None
        self._start_timer(timer_ms)

    def _start_timer(self, timer_ms: int) -> None:
        self._started_ms, self._timer_ms = ticks_ms(), timer_ms
        self._heard = False

    def _on_timer(self) -> None:
        if not self._connection:
            self._connect()
        elif self.connected and self._heard:
            self._pause_ms = _FIRST_PAUSE_MS  # only now: a broker may accept and then hang up
            self._enqueue(packets.PING)
        else:
            raise OSError("no answer")
        self._start_timer(self._timeout_ms)

    def _connect(self) -> None:
        host, port, username, password, ca = self._broker
        will = self._node.will()
        client = "flock" + "".join("%02x" % byte for byte in self._node.life)
        self._attempts += 1
        self._connection = Connection(host, port, self._attempts - 1, ca)
        topic = self._topic(EVERYONE)
        self._enqueue(packets.connect(client, _KEEP_ALIVE_S, topic, will, username, password))

    def _exchange(self, connection: Connection, wait_ms: int, frames: list[bytes]) -> None:
        if self.connected:
            self._flush(connection)
        if not connection.wait(wait_ms, self._has_output()):
            return
        for _ in range(64):
            data = connection.read()
            if data is None:
                break
            if not data:
                raise OSError("connection closed")
            self._heard = True
            for first, body in self._parser.feed(data):
                self._handle(first, body, frames)
            if frames:
                return
        self._flush(connection)

    def _has_output(self) -> bool:
        return bool(self._unsent or self._queue)

    def _take_batch(self) -> bytes:
        try:
            batch, self._queue = b"".join(self._queue), []
        except MemoryError:
            batch = self._queue.pop(0)
        self._queued -= len(batch)
        return batch

    def _flush(self, connection: Connection) -> None:
        if self._queue and not self._unsent:
            self._unsent = memoryview(self._take_batch())
        if self._unsent:
            count = connection.write(self._unsent) or 0
            self._unsent = self._unsent[count:] if count < len(self._unsent) else None

    def _handle(self, first: int, body: bytes | None, frames: list[bytes]) -> None:
        kind = first >> 4
        if not self.connected:
            self._accept(kind, body)
        elif body is None:
            self._node.count_drop("oversized")
        elif kind == packets.PUBLISH:
            if first & packets.RETAINED:
                self._node.count_drop("retained")
            else:
                frames.append(packets.payload_of(first, body))
        elif kind == packets.SUBACK and body[2:] == b"\x80":
            raise OSError("subscription refused")

    def _accept(self, kind: int, body: bytes | None) -> None:
        if kind != packets.CONNACK or not body or len(body) != 2:
            raise ValueError("not MQTT")
        if body[1] in (4, 5):
            raise OSError("wrong user name or password")
        if body[1]:
            raise OSError("connection refused with code %d" % body[1])
        self.connected, self.error = True, ""
        self._subscribe((), self._addresses)
        if self._early:
            self.send(*self._early)
            self._early = None

    def _subscribe(self, old: tuple[int, ...], new: tuple[int, ...]) -> None:
        for address in old + new:
            if (address in old) != (address in new):
                self._packet_id = self._packet_id % 0xFFFF + 1
                topic = self._topic(address)
                self._enqueue(packets.subscription(self._packet_id, topic, address in new))

    def _enqueue(self, head: bytes, payload: bytes = b"") -> None:
        self._queue += head, payload
        self._queued += len(head) + len(payload)

    def _topic(self, address: int) -> str:
        return inbox(self._node.testbed, address)
