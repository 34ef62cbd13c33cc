"""What the host needs of a runtime."""

from collections.abc import Callable
from typing import Protocol

from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.testbeds import Testbed


class Runtime(Protocol):
    """Hosts emulated nodes, and carries frames between the host and every node."""

    testbed: Testbed  # its assignments follow the stored file
    entropy: Callable[[int], bytes]
    simulated: bool  # its clock is not the wall's
    broker: BrokerAddress | None
    was_left_running: bool  # nodes of an earlier run on this plant may still be at work

    def now_ms(self) -> int:
        """A clock that never goes back or wraps."""

    def send(self, address: int, frame: bytes) -> None: ...

    def receive(self, wait_ms: int) -> list[bytes]:
        """The frames for the host, last wills included, as soon as there is one or time is up."""

    def start_node(self, node: int) -> None:
        """Boot a fresh emulated device that asks to be `node`, unless that is hosted elsewhere."""

    def kill_node(self, node: int) -> None:
        """Pull the plug on the emulated device of `node`, if there is one."""

    def restart_broker(self) -> None:
        """Drop every connection, and come back after a moment."""

    def publish(self, subtopic: str, text: str) -> None:
        """Publish telemetry without waiting. A runtime with no broker drops it."""

    def notices(self) -> list[str]:
        """What went wrong since the last call: a process that died, a lost broker."""

    def leave_running(self, leaves: bool) -> None:
        """Whether `close` is to spare the nodes and the broker. It spares those that it found."""

    def close(self) -> None: ...
