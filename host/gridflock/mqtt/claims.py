"""One run at a time on a testbed: the runs that share a broker ask each other who was first.

A claim is only ever an answer from a living run, so nothing is left to clear when a run is killed.
Claims have a topic of their own, to which no node subscribes.
"""

import hmac
import json
import os
import secrets
import socket
import threading
import time
from typing import NamedTuple

from gridflock.model.errors import SetupError
from gridflock.model.text import printable
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.client import Client
from gridflock.mqtt.testbeds import Testbed, in_use

_SUBTOPIC = "claims"
_QUESTIONS = 12  # QoS 0 may lose some, and a run that lost its broker is back within a second
_ASKING_PAUSE_S = 0.1
_HOLDING_PAUSE_S = 1.0
_PATIENCE_S = 15
_SIGNATURE_SIZE = 32


class _Rank(NamedTuple):
    """The lower prevails. MQTT orders only each client's own messages, so arrival cannot decide."""

    is_asking: bool
    started_s: float
    token: str


class Claim:
    """A connection and a thread of its own answer for the run, whatever else that is doing.

    On a broker that `is_new` nobody can have been first, so the testbed is held without asking.
    """

    def __init__(self, broker: BrokerAddress, testbed: Testbed, is_new: bool = False) -> None:
        self._testbed = testbed
        self._rank = _Rank(not is_new, time.time(), secrets.token_hex(16))
        self._who = f"process {os.getpid()} on {socket.gethostname()}"
        self._rival = ""
        self._echoes = 0
        self._decided, self._closed = threading.Event(), threading.Event()
        self._client = Client(broker, testbed.name, subtopics=[_SUBTOPIC])
        self._thread = threading.Thread(target=self._serve, name="claim", daemon=True)
        self._thread.start()

    def wait_until_held(self) -> None:
        """Raise SetupError unless the testbed is this run's."""
        if self._rank.is_asking:
            self._client.wait_until_ready()
            if not self._decided.wait(_PATIENCE_S):
                # A broker drops what its access list forbids without a word [MQTT-3.3.5-2].
                raise SetupError(
                    f"the broker at {self._client.broker} passes nothing on: it must let this "
                    f"user read and write gridflock/{self._testbed.name}/#"
                )
        self.check()

    def check(self) -> None:
        """An earlier run that was asleep or cut off when this one asked may still turn up."""
        if self._rival:
            raise in_use(self._testbed.name, self._rival)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._client.close()

    def _serve(self) -> None:
        due_s = 0.0
        while not (self._closed.is_set() or self._rival):
            if time.monotonic() >= due_s:
                self._say(to="")
                pause_s = _ASKING_PAUSE_S if self._rank.is_asking else _HOLDING_PAUSE_S
                due_s = time.monotonic() + pause_s
            for message in self._client.receive(50):
                self._hear(message)
        self._decided.set()

    def _say(self, to: str) -> None:
        """A question to all, or an answer `to` a token, which no recorded answer can know."""
        body = json.dumps({"rank": self._rank, "who": self._who, "to": to}).encode()
        self._client.send_under(_SUBTOPIC, self._sign(body) + body)

    def _hear(self, message: bytes) -> None:
        signature, body = message[:_SIGNATURE_SIZE], message[_SIGNATURE_SIZE:]
        if self._rival or not hmac.compare_digest(signature, self._sign(body)):
            return
        said = json.loads(body)
        rank, mine = _Rank(*said["rank"]), self._rank
        if said["to"]:
            if said["to"] == mine.token and rank < mine:
                self._rival = printable(said["who"])
        elif rank.token != mine.token:
            self._say(to=rank.token)
        else:
            # Only a question that came back has surely been put to the others.
            self._echoes += 1
            if self._echoes > _QUESTIONS:
                self._rank = mine._replace(is_asking=False)
                self._decided.set()

    def _sign(self, body: bytes) -> bytes:
        return hmac.digest(
            self._testbed.key, f"claim {self._testbed.name} ".encode() + body, "sha256"
        )
