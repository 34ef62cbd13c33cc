"""The embedded broker, as its parent sees it."""

import socket
import time
from pathlib import Path

from gridflock.model.errors import SetupError
from gridflock.mqtt.address import LOOPBACK, BrokerAddress
from gridflock.mqtt.testbeds import Testbed
from gridflock.runtimes.children import Child, python_command

_START_S = 30
_EVERY_NETWORK = {"0.0.0.0": LOOPBACK, "::": "::1"}


def local_address(host: str, port: int, testbed: Testbed | None) -> BrokerAddress:
    """How this machine reaches an embedded broker that listens there."""
    login = (testbed.username, testbed.password) if testbed else ("", "")
    return BrokerAddress(_EVERY_NETWORK.get(host, host), port, *login)


class EmbeddedBroker:
    """amqtt in a process of its own. Clients may connect as soon as this returns.

    Port 0 is any free one. With a `testbed`, only its user name and password get in. It
    outlives the host while a `lease` exists.
    """

    def __init__(
        self,
        host: str = LOOPBACK,
        port: int = 0,
        testbed: Testbed | None = None,
        lease: Path | None = None,
    ) -> None:
        username, password = (testbed.username, testbed.password) if testbed else ("", "")
        if testbed and not (username and password):
            raise SetupError(f"the testbed {testbed.name!r} has no user name or no password")
        self._host, self._port, self._lease = host, port, str(lease or "")
        self._is_left = False
        self._credentials = [username, password] if testbed else None
        self._start()
        self.address = local_address(host, self._port, testbed)

    @property
    def url_from_elsewhere(self) -> str:
        host = socket.gethostname() if self._host in _EVERY_NETWORK else self._host
        return str(BrokerAddress(host, self._port))

    def restart(self) -> None:
        self._child.kill()
        self._start()

    def revive(self) -> list[str]:
        """Start it again on the same port if it has died, and say so."""
        fate = self._child.fate()
        if fate is None:
            return []
        self.restart()
        return [f"the embedded broker ended ({fate}) and was started again"]

    def leave(self) -> None:
        self._child.leave()
        self._is_left = True

    def close(self) -> None:
        if not self._is_left:
            self._child.kill()

    def _start(self) -> None:
        settings = {
            "host": self._host,
            "port": self._port,
            "credentials": self._credentials,
            "lease": self._lease,
        }
        self._child = Child(python_command("-m", "gridflock.mqtt.broker_process"), settings)
        try:
            self._port = self._bound_port()
        except BaseException:
            self._child.kill()
            raise

    def _bound_port(self) -> int:
        deadline = time.monotonic() + _START_S
        while not (fate := self._child.fate()) and time.monotonic() < deadline:
            label, _, port = self._child.last_line().partition(" ")
            if label == "port" and port.isdigit():
                return int(port)
            time.sleep(0.005)
        raise SetupError(
            f"the broker cannot listen on {self._host}, port {self._port}: {fate or 'no answer'}"
        )
