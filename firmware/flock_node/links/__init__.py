"""The ways in which frames reach a device: MQTT, or a serial line."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    class Link(Protocol):
        def listen(self, addresses: tuple[int, ...]) -> None:
            """Receive the frames for these addresses, and no others, from now on."""

        def send(self, address: int, frame: bytes) -> None:
            """Queue a frame, which may be lost. The next `receive` writes the queue."""

        def receive(self, wait_ms: int) -> list[bytes]:
            """Some of the frames that have come, as soon as there is one or time is up."""
