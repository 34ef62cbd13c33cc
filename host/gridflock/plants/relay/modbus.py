"""The devices on one Modbus connection or serial line, served one request at a time."""

import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing

from flock_node.modbus import TOO_LATE
from flock_protocol.standalone import REST
from gridflock.model.points import DeviceAddress, DevicePoint
from gridflock.plants.relay.link import DeviceLink, Poll
from gridflock.plants.relay.unit import ModbusUnit
from gridflock.plants.relay.wire import ModbusWire


class ModbusLink(DeviceLink):
    """Writes go before reads. One that has waited for `expiry_s` is dropped."""

    def __init__(
        self,
        points: Sequence[DevicePoint],
        lone_buses: Collection[int],
        timeout_s: float,
        revert_s: int,
        expiry_s: float,
    ) -> None:
        super().__init__()
        self._wire, self._expiry_s = ModbusWire(points[0].device.endpoint, timeout_s), expiry_s
        self._units: dict[DeviceAddress, ModbusUnit] = {}
        for device in dict.fromkeys(point.device for point in points):
            own = [point for point in points if point.device == device]
            self._units[device] = ModbusUnit(self._wire, own, lone_buses, revert_s, self._report)
        self._due: list[DeviceAddress] = []
        self._writes: dict[
            DevicePoint, tuple[float, float]
        ] = {}  # each value, and when it was given
        self._is_writing = False
        self._retry_s = 0.0
        self._thread.start()

    def write(self, values: Mapping[DevicePoint, float]) -> None:
        with self._changed:
            self._writes |= {point: (value, time.monotonic()) for point, value in values.items()}
            self._changed.notify_all()

    def flush(self, until_s: float) -> None:
        self._wait(lambda: not (self._writes or self._is_writing), until_s)

    def request(self) -> None:
        """Those still due keep their places, so that a slow line gets round to all."""
        with self._changed:
            dead = sorted(
                filter(self._is_dead, self._units), key=lambda d: self._polls[d].started_s
            )
            wanted = [device for device in self._units if device not in dead] + dead
            self._due += [device for device in wanted if device not in self._due]
            self._changed.notify_all()

    def polls(self, since_s: float, until_s: float) -> dict[DeviceAddress, Poll]:
        def is_settled(device: DeviceAddress) -> bool:
            poll = self._polls.get(device)
            return bool(poll and (poll.problem or poll.started_s >= since_s))

        self._wait(lambda: all(map(is_settled, self._units)), until_s)
        with self._changed:
            return dict(self._polls)

    def _is_dead(self, device: DeviceAddress) -> bool:
        return device in self._polls and bool(self._polls[device].problem)

    def _serve(self) -> None:
        with closing(self._wire):
            while True:
                with self._changed:
                    self._is_writing = False
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._closing or self._writes or self._due)
                    if self._closing:
                        return
                    point = next(iter(self._writes), None)
                    self._is_writing = point is not None
                    if point:
                        value, given_s = self._writes.pop(point)
                    else:
                        device = self._due.pop(0)
                if not point:
                    self._poll(device)
                elif time.monotonic() - given_s < self._expiry_s:
                    self._units[point.device].write({point: value})
                else:
                    self._report(point, TOO_LATE, False)

    def _poll(self, device: DeviceAddress) -> None:
        if self._is_dead(device) and time.monotonic() < self._retry_s:
            return
        poll = self._units[device].poll()
        if poll.problem:
            now_s = time.monotonic()
            self._retry_s = now_s + REST * (now_s - poll.started_s)
        self._publish(device, poll)
