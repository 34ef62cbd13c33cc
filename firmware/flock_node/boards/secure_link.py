"""A board's link to a broker at mqtts://, which needs a clock, a name looked up, and patience."""

import machine

from flock_node.boards import watchdog
from flock_node.links.paced import PacedLink
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.node import Node

_TIMEOUT_MS = const(30_000)  # a handshake's arithmetic counts against it


class SecureLink(PacedLink):
    """A board wakes in 2000 or 2021, when no certificate is valid yet.

    So its clock starts from the time of its flashing, and then from a time server if one answers.
    """

    def __init__(self, node: "Node", settings: "dict[str, Any]") -> None:
        broker = settings["broker"]
        login = broker["host"], broker["port"], broker["username"], broker["password"]
        super().__init__(node, *login, timeout_ms=_TIMEOUT_MS, ca=broker["ca"])
        self._guarded = settings["chip"]["watchdog"]
        if flashed := settings.get("flashed_utc"):
            _advance_clock(*flashed)

    def receive(self, wait_ms: int) -> list[bytes]:
        if self.connected or not self._guarded:
            return super().receive(wait_ms)
        # A look-up and a step of the handshake each end by themselves, but may take over 8 s.
        watchdog.stop()
        try:
            return super().receive(wait_ms)
        finally:
            watchdog.start()

    def _connect(self) -> None:
        if not self._attempts or "validity" in self.error:
            _ask_time_server()
        super()._connect()


def _advance_clock(year: int, month: int, day: int, hour: int, minute: int, second: int) -> None:
    clock: Any = machine.RTC()
    now = clock.datetime()  # its fourth field is the day of the week
    if now[:3] + now[4:7] < (year, month, day, hour, minute, second):
        clock.datetime((year, month, day, 0, hour, minute, second, 0))


def _ask_time_server() -> None:
    try:
        __import__("ntptime").settime()
    except (ImportError, OSError, OverflowError):
        pass  # a lab's network may have no way out
