"""The host's connection to a broker."""

import logging
import random
import secrets
import socket
import ssl
import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from flock_protocol.host_cpython import telemetry
from flock_protocol.topics import EVERYONE, inbox
from gridflock.model.errors import SetupError
from gridflock.mqtt.address import PASSWORD_VARIABLE, BrokerAddress

_KEEP_ALIVE_S = 10
_ANSWER_S = 8
_MAX_WAITING_BYTES = 64 << 20
_BAD_CREDENTIALS = "Bad user name or password", "Not authorized"


class Client:
    """A link as the firmware knows one, which reconnects in a thread of its own.

    It raises SetupError if nothing listens at the address; `wait_until_ready` tells whether the
    broker then lets it in. A `will` goes to EVERYONE when the connection ends, `close` included.
    `subtopics` are further topics of the testbed to listen on, for what is not a frame.
    """

    def __init__(
        self,
        broker: BrokerAddress,
        testbed: str,
        addresses: Sequence[int] = (),
        will: bytes | None = None,
        subtopics: Sequence[str] = (),
    ) -> None:
        self.broker = broker
        self.connected = False
        self._testbed = testbed
        self._addresses = tuple(addresses)
        self._subtopics = tuple(subtopics)
        self._will = will
        self._changed = threading.Condition()
        self._frames: list[bytes] = []
        self._waiting_bytes = 0
        self._notices: deque[str] = deque(maxlen=100)
        self._warned: set[str] = set()
        self._ready = self._lost = False
        self._failure = ""
        self._paho = self._configured()
        try:
            self._paho.connect(broker.host, broker.port, _KEEP_ALIVE_S)
        except OSError as error:
            raise SetupError(_unreachable(broker, error)) from None
        self._paho.loop_start()

    def wait_until_ready(self) -> None:
        """Return once connected and subscribed, or close and raise SetupError."""
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._failure, _ANSWER_S)
            failure = "" if self._ready else self._failure or self._no_answer()
        if failure:
            self.close()
            raise SetupError(failure)

    def listen(self, addresses: Sequence[int]) -> None:
        old, self._addresses = self._addresses, tuple(addresses)
        for address in set(addresses) - set(old):
            self._paho.subscribe(inbox(self._testbed, address))
        for address in set(old) - set(addresses):
            self._paho.unsubscribe(inbox(self._testbed, address))

    def send(self, address: int, frame: bytes) -> None:
        self._publish(inbox(self._testbed, address), frame)

    def send_under(self, subtopic: str, payload: bytes) -> None:
        self._publish(self._topic(subtopic), payload)

    def publish(self, subtopic: str, text: str) -> None:
        self._publish(telemetry(self._testbed, subtopic), text.encode())

    def receive(self, wait_ms: int) -> list[bytes]:
        with self._changed:
            self._changed.wait_for(lambda: self._frames, wait_ms / 1000)
            frames, self._frames, self._waiting_bytes = self._frames, [], 0
        return frames

    def notices(self) -> list[str]:
        return [self._notices.popleft() for _ in range(len(self._notices))]

    def close(self) -> None:
        if self._will:
            self.send(EVERYONE, self._will)
        self.connected = False
        self._paho.disconnect()
        self._paho.loop_stop()

    def _topic(self, subtopic: str) -> str:
        return f"gridflock/{self._testbed}/{subtopic}"

    def _publish(self, topic: str, payload: bytes) -> None:
        if self.connected:
            self._paho.publish(topic, payload)

    def _configured(self) -> paho.Client:
        client = paho.Client(CallbackAPIVersion.VERSION2, f"flockhost{secrets.token_hex(6)}")
        if self.broker.username:
            client.username_pw_set(self.broker.username, self.broker.password or None)
        if self.broker.ca is not None:
            client.tls_set_context(ssl.create_default_context(cadata=self.broker.ca or None))
        if self._will:
            client.will_set(inbox(self._testbed, EVERYONE), self._will)
        first_pause_s: Any = random.uniform(0.05, 0.1)  # paho says int, and takes any number
        client.reconnect_delay_set(first_pause_s, 1)
        client.on_socket_open = _send_at_once
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        return client

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        if code.is_failure:
            self._fail(_refused(self.broker, str(code)))
            return
        self.connected = True
        if self._lost:
            self._notices.append(f"the broker at {self.broker} is back")
        inboxes = [inbox(self._testbed, to) for to in self._addresses]
        if topics := [*inboxes, *map(self._topic, self._subtopics)]:
            self._paho.subscribe([(topic, 0) for topic in topics])
        else:
            self._become_ready()

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, codes: list[ReasonCode], _: Any
    ) -> None:
        if any(code.is_failure for code in codes):
            self._fail(f"the broker at {self.broker} forbids gridflock/{self._testbed}/#")
        else:
            self._become_ready()

    def _on_disconnect(self, *_: Any) -> None:
        if self.connected:
            self.connected, self._lost = False, True
            self._notices.append(f"lost the broker at {self.broker}; reconnecting")
        elif not self._ready and not self._failure:
            self._fail(self._no_answer())

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        if message.retain:
            self._warn_once(f"ignored a stale retained message on {message.topic}")
            return
        with self._changed:
            if self._waiting_bytes > _MAX_WAITING_BYTES:
                self._warn_once("frames come faster than the host reads them; some were dropped")
                return
            self._frames.append(bytes(message.payload))
            self._waiting_bytes += len(message.payload) + 64
            self._changed.notify_all()

    def _become_ready(self) -> None:
        with self._changed:
            self._ready = True
            self._changed.notify_all()

    def _fail(self, failure: str) -> None:
        with self._changed:
            if self._ready and failure != self._failure:
                self._notices.append(failure)
            self._failure = failure
            self._changed.notify_all()

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned and len(self._warned) < 100:
            self._warned.add(warning)
            logging.getLogger(__name__).warning(warning)

    def _no_answer(self) -> str:
        hint = "; if it wants TLS, write mqtts://" if self.broker.ca is None else ""
        return f"{self.broker} does not answer as an MQTT broker{hint}"


def _send_at_once(_client: Any, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _unreachable(broker: BrokerAddress, error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"cannot trust the broker at {broker}: {error.verify_message.rstrip('.')}. Use the "
            "name in its certificate, and give a private authority with --ca-file"
        )
    if isinstance(error, ssl.SSLError):
        return f"the broker at {broker} does not speak TLS ({error.reason}); try mqtt://"
    return f"cannot reach the broker at {broker}: {error.strerror or error}"


def _refused(broker: BrokerAddress, reason: str) -> str:
    if reason not in _BAD_CREDENTIALS:
        return f"the broker at {broker} refused the connection: {reason.lower()}"
    what = (
        f"refused the user {broker.username!r} or the password"
        if broker.username
        else "demands a user name and a password"
    )
    return (
        f"the broker at {broker} {what}. For `gridflock broker`, copy its testbed's file here and "
        f"name it with --testbed; for another, write mqtt://USER@HOST and set {PASSWORD_VARIABLE}"
    )
