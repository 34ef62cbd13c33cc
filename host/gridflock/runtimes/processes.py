"""The runtimes "cpython" and "micropython": one process a node, joined by a real broker."""

import logging
import os
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from flock_protocol.topics import EVERYONE, HOST
from gridflock.model.deployment import Deployment
from gridflock.model.errors import SetupError
from gridflock.mqtt.address import (
    DEFAULT_PORT,
    LOOPBACK,
    BrokerAddress,
    broker_address,
    listen_address,
)
from gridflock.mqtt.claims import Claim
from gridflock.mqtt.client import Client
from gridflock.mqtt.strangers import watch_for_strangers
from gridflock.mqtt.testbeds import load_testbed, path_of_testbed, reserved, throwaway_testbed
from gridflock.runtimes.embedded_broker import EmbeddedBroker, local_address
from gridflock.runtimes.fleet import Fleet
from gridflock.runtimes.lease import Lease

_CHECK_MS = 200
_REPLACE_MS = 5000

_log = logging.getLogger(__name__)


class ProcessRuntime:
    """`extra` maps modules' names to users' method files. `has_boards` if any are expected.

    Nodes that talk to a `plant` themselves can outlive the host. So that the next run finds them,
    a testbed of that name is stored unless the run has one anyway.
    """

    simulated = False

    def __init__(
        self,
        deployment: Deployment,
        extra: Mapping[str, Path] | None = None,
        has_boards: bool = False,
        plant: str = "",
    ) -> None:
        self._deployment = deployment
        self._guests = has_boards or bool(deployment.remote or deployment.serial)
        self._stored = self._guests or (deployment.testbed, deployment.listen) != (None, None)
        name = deployment.testbed if self._stored else plant
        self.testbed = load_testbed(name) if self._stored or plant else throwaway_testbed()
        self.entropy: Callable[[int], bytes] = os.urandom
        self._started_ns = time.monotonic_ns()
        self._checked_ms = self._replace_ms = 0
        self._notices: list[str] = []
        self._strangers: list[str] = []
        self._embedded: EmbeddedBroker | None = None
        self._claim: Claim | None = None
        self._lease: Lease | None = None
        with ExitStack() as parts:
            stored = self.testbed.name if self._stored else None
            if stored:
                parts.enter_context(reserved(stored))
            if plant:
                self._lease = parts.enter_context(closing(Lease(plant, deployment, stored)))
            self.was_left_running = bool(self._lease and self._lease.was_found)
            try:
                self._client = self._connect(parts)
            except SetupError as error:
                if self._lease and self._lease.port and not self._embedded:
                    raise self._lease.refusal(f"but {error}") from None
                raise
            self.broker: BrokerAddress | None = self._client.broker
            lease = self._lease.path if self._lease else None
            self.fleet = Fleet(deployment, extra or {}, self.broker, self.testbed, lease=lease)
            if self._lease:
                self._lease.take(0 if deployment.broker else self.broker.port)
            parts.callback(self.fleet.close)
            self._parts = parts.pop_all()
        self._invite()

    def now_ms(self) -> int:
        return (time.monotonic_ns() - self._started_ns) // 1_000_000

    def send(self, address: int, frame: bytes) -> None:
        self._client.send(address, frame)

    def receive(self, wait_ms: int) -> list[bytes]:
        self._check()
        return self._client.receive(wait_ms)

    def start_node(self, node: int) -> None:
        if node not in self._deployment.remote:
            self.fleet.start(node)

    def kill_node(self, node: int) -> None:
        self.fleet.kill(node)

    def restart_broker(self) -> None:
        if self._embedded:
            self._embedded.restart()
        else:
            self._notices.append(
                f"restart-broker was skipped: the broker at {self._client.broker} is not this run's"
            )

    def publish(self, subtopic: str, text: str) -> None:
        self._client.publish(subtopic, text)

    def notices(self) -> list[str]:
        self._check()
        notices, self._notices = self._notices, []
        return notices + self._client.notices()

    def leave_running(self, leaves: bool) -> None:
        if self._lease:
            self._lease.is_kept = leaves

    def close(self) -> None:
        if self._lease and self._lease.is_kept:
            self.fleet.leave()
            if self._embedded:
                self._embedded.leave()
        self._parts.close()

    def _connect(self, parts: ExitStack) -> Client:
        deployment = self._deployment
        if deployment.broker is None:
            address = self._start_broker(parts)
        else:
            address = broker_address(deployment.broker, self.testbed, deployment.ca_file)
        if self._stored:
            claim = Claim(address, self.testbed, is_new=bool(self._embedded))
            self._claim = parts.enter_context(closing(claim))
            claim.wait_until_held()
        client = parts.enter_context(closing(Client(address, self.testbed.name, (HOST, EVERYONE))))
        if not self._embedded:  # our own broker loads while the nodes do
            client.wait_until_ready()
            self._strangers = parts.enter_context(
                watch_for_strangers(address, self.testbed, self._stored)
            )
        return client

    def _start_broker(self, parts: ExitStack) -> BrokerAddress:
        """Or find the one that was left running."""
        # Other commands look for a stored testbed's broker on the usual port.
        host, port, guard, lease = LOOPBACK, DEFAULT_PORT * self._stored, None, self._lease
        if self._deployment.listen is not None:
            (host, port), guard = listen_address(self._deployment.listen), self.testbed
        if lease and lease.port:
            port = lease.port
        try:
            broker = EmbeddedBroker(host, port, guard, lease.path if lease else None)
        except SetupError:
            if lease and lease.port:
                return local_address(host, port, guard)
            raise
        self._embedded = parts.enter_context(closing(broker))
        return broker.address

    def _replace_broker(self) -> None:
        """The one that was left running may have died."""
        if self.now_ms() >= self._replace_ms:
            self._start_broker(self._parts)
            self._replace_ms = self.now_ms() + _REPLACE_MS
            if self._embedded:
                self._notices.append("the embedded broker ended, and was started again")

    def _invite(self) -> None:
        """Say how the nodes that are expected from elsewhere can join."""
        deployment = self._deployment
        if self._embedded and self._guests and not (deployment.listen or deployment.serial):
            _log.warning(
                "the broker listens on this computer only: add --listen 0.0.0.0 for Wi-Fi boards "
                "and other computers"
            )
        if deployment.remote:
            url = self._embedded.url_from_elsewhere if self._embedded else self._client.broker
            _log.warning(
                f"to host the remote nodes, copy {path_of_testbed(self.testbed.name)} to their "
                f"computer and run: gridflock nodes {','.join(map(str, deployment.remote))} "
                f"--broker {url} --testbed {self.testbed.name}"
            )

    def _check(self) -> None:
        if self._claim:
            self._claim.check()
        if self.now_ms() < self._checked_ms + _CHECK_MS:
            return
        self._checked_ms = self.now_ms()
        self._notices += self.fleet.deaths()
        while self._strangers:
            _log.warning(self._strangers.pop(0))
        if self._embedded:
            self._notices += self._embedded.revive()
        elif self._lease and self._lease.port and not self._client.connected:
            self._replace_broker()
        if self._stored:
            # A file that is being edited or has gone must not end the run.
            with suppress(SetupError):
                self.testbed = load_testbed(self.testbed.name, create=False)
