"""What the relay asks of a connection. Each has a thread, so that no device can stall a scan."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from gridflock.model.points import DeviceAddress, DevicePoint, Register


@dataclass(frozen=True)
class Poll:
    """One device's answers. With a `problem` it has none, and a point that it lacks is nowhere.

    `values` are the registers' own. `started_s` is by `time.monotonic`.
    """

    started_s: float
    problem: str = ""
    values: Mapping[DevicePoint, float] = field(default_factory=dict)
    faults: Mapping[DevicePoint, str] = field(default_factory=dict)
    registers: Mapping[DevicePoint, Register] = field(default_factory=dict)


class DeviceLink(ABC):
    def __init__(self) -> None:
        self._changed = threading.Condition()  # guards all that both threads touch
        self._polls: dict[DeviceAddress, Poll] = {}
        self._troubles: list[tuple[DevicePoint, str, bool]] = []
        self._closing = False
        self._thread = threading.Thread(target=self._serve, daemon=True)

    @abstractmethod
    def _serve(self) -> None: ...

    @abstractmethod
    def write(self, values: Mapping[DevicePoint, float]) -> None:
        """Without waiting. The values are in the registers' units."""

    def flush(self, until_s: float) -> None:  # noqa: B027
        """Wait for what is to be written."""

    def request(self) -> None:  # noqa: B027
        """Begin a poll of every device, without waiting."""

    @abstractmethod
    def polls(self, since_s: float, until_s: float) -> dict[DeviceAddress, Poll]:
        """Each device's latest. Waits for a new one, unless the device is known to be dead."""

    def take_troubles(self) -> list[tuple[DevicePoint, str, bool]]:
        """What has befallen set-points since the last call, and whether it bars writing them."""
        with self._changed:
            troubles, self._troubles = self._troubles, []
        return troubles

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(2)

    def _wait(self, done: Callable[[], object], until_s: float) -> None:
        with self._changed:
            self._changed.wait_for(done, max(until_s - time.monotonic(), 0))

    def _publish(self, device: DeviceAddress, poll: Poll) -> None:
        with self._changed:
            self._polls[device] = poll
            self._changed.notify_all()

    def _report(self, point: DevicePoint, trouble: str, bars: bool) -> None:
        with self._changed:
            self._troubles.append((point, trouble, bars))
