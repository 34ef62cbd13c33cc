"""A simulated broker and clock, on which devices run as fast as they can compute."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Protocol

from flock_protocol.topics import EVERYONE, HOST

HOP_MS = 1
_TICKS_PERIOD = 1 << 30


class Device(Protocol):
    """The firmware's core, as far as a network needs to know it."""

    addresses: tuple[int, ...]

    def receive(self, data: bytes, ticks_ms: int) -> None: ...
    def poll(self, ticks_ms: int) -> int: ...
    def take(self) -> list[tuple[int, bytes]]: ...
    def will(self) -> bytes: ...


@dataclass(eq=False)
class _Seat:
    device: Device
    will: bytes
    ticks_offset: int
    addresses: tuple[int, ...] = ()
    wake_ms: int = -1


class VirtualNetwork:
    """Every frame takes one hop's time. `tap` sees each one, with its address, as it is sent.

    `on_step` hears by how many ms the clock is about to move.
    """

    def __init__(self) -> None:
        self.now_ms = 0
        self.down_until_ms = 0
        self.tap: Callable[[int, bytes], None] | None = None
        self.on_step: Callable[[int], None] | None = None
        self._seats: dict[Device, _Seat] = {}
        self._listeners: dict[int, dict[_Seat, None]] = {}
        self._in_flight: list[tuple[int, bytes]] = []
        self._wake_times: list[int] = []
        self._waking: dict[int, list[_Seat]] = {}

    def attach(self, device: Device, ticks_offset: int = 0) -> None:
        seat = self._seats[device] = _Seat(device, device.will(), ticks_offset)
        self._wake(seat, self.now_ms + HOP_MS)

    def detach(self, device: Device, with_will: bool = True) -> None:
        seat = self._seats.pop(device)
        seat.wake_ms = -1
        self._listen(seat, ())
        if with_will:
            self.send(EVERYONE, seat.will)

    def send(self, address: int, frame: bytes) -> None:
        if self.now_ms >= self.down_until_ms:
            self._in_flight.append((address, frame))
            if self.tap:
                self.tap(address, frame)

    def run(self, wait_ms: int) -> list[bytes]:
        """Advance until frames reach the host, and return them, or until the time is up."""
        until_ms = self.now_ms + wait_ms
        for_host: list[bytes] = []
        while not for_host:
            next_ms = self._wake_times[0] if self._wake_times else until_ms + 1
            if self._in_flight:
                next_ms = min(next_ms, self.now_ms + HOP_MS)
            if self.on_step:
                self.on_step(min(next_ms, until_ms) - self.now_ms)
            if next_ms > until_ms:
                self.now_ms = until_ms
                break
            self.now_ms = next_ms
            arrived, self._in_flight = self._in_flight, []
            for_host = [frame for address, frame in arrived if address in (HOST, EVERYONE)]
            self._step(arrived)
        return for_host

    def _step(self, arrived: list[tuple[int, bytes]]) -> None:
        busy: dict[_Seat, None] = {}
        if self._wake_times and self._wake_times[0] == self.now_ms:
            due = self._waking.pop(heappop(self._wake_times))
            busy = {seat: None for seat in due if seat.wake_ms == self.now_ms}
        for address, frame in arrived:
            for seat in self._listeners.get(address, ()):
                seat.device.receive(frame, (self.now_ms + seat.ticks_offset) % _TICKS_PERIOD)
                busy[seat] = None
        for seat in busy:
            device, ticks_ms = seat.device, (self.now_ms + seat.ticks_offset) % _TICKS_PERIOD
            while not (wait_ms := device.poll(ticks_ms)):
                pass
            if device.addresses != seat.addresses:
                self._listen(seat, device.addresses)
            for address, frame in device.take():
                self.send(address, frame)
            self._wake(seat, self.now_ms + wait_ms)

    def _wake(self, seat: _Seat, time_ms: int) -> None:
        if seat.wake_ms != time_ms:
            seat.wake_ms = time_ms
            if time_ms not in self._waking:
                heappush(self._wake_times, time_ms)
            self._waking.setdefault(time_ms, []).append(seat)

    def _listen(self, seat: _Seat, addresses: tuple[int, ...]) -> None:
        for address in seat.addresses:
            del self._listeners[address][seat]
        for address in addresses:
            self._listeners.setdefault(address, {})[seat] = None
        seat.addresses = addresses
