"""A simulator that streams a vector of values over UDP, and takes one of set-points."""

import math
import socket
import struct
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from flock_node.modbus import NOT_IMPLEMENTED, DeviceError
from gridflock.model.errors import SetupError
from gridflock.model.points import SETTINGS, DeviceAddress, DevicePoint
from gridflock.plants.relay.link import DeviceLink, Poll
from gridflock.plants.relay.vectors import pack_vector, unpack_vector, value_code

_CHECK_S = 0.1  # for being closed


class UdpLink(DeviceLink):
    """Only datagrams from the plant's own host count. Every write must give all the set-points."""

    def __init__(self, points: Sequence[DevicePoint], expiry_s: float) -> None:
        super().__init__()
        self._device, self._expiry_s = points[0].device, expiry_s
        self._layout = self._device.endpoint.format
        self._registers = {point: point.register for point in points if point.register}
        self._latest: tuple[float, bytes] | None = None
        self._opened_s, self._sequence = time.monotonic(), 0
        self._peer: tuple[Any, ...] = ()
        try:
            self._open()
        except (OSError, UnicodeError) as error:
            port, cause = self._device.endpoint.listen[1], getattr(error, "strerror", error)
            what = f"cannot listen on port {port} for {self._device.describe()}"
            raise SetupError(f"{what}: {cause}") from None
        self._thread.start()

    def _open(self) -> None:
        at = self._device.endpoint
        found = socket.getaddrinfo(at.host, at.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, self._peer = min(found, key=lambda one: one[0] != socket.AF_INET)
        with socket.socket(family, kind) as trial:
            trial.connect(self._peer)  # sends nothing, but picks the interface that faces the plant
            local = at.listen[0] or trial.getsockname()[0]
        self._socket = socket.socket(family, kind)
        try:
            self._socket.bind((local, at.listen[1]))
        except OSError:
            self._socket.close()
            raise
        self._socket.settimeout(_CHECK_S)

    def _serve(self) -> None:
        """It must keep reading: a full buffer would drop the newest datagrams."""
        with self._socket:
            while not self._closing:
                with suppress(OSError):  # a time-out, or on Windows news of a datagram refused
                    datagram, sender = self._socket.recvfrom(65536)
                    if sender[0] == self._peer[0]:
                        with self._changed:
                            self._latest = time.monotonic(), datagram
                            self._changed.notify_all()

    def polls(self, since_s: float, until_s: float) -> dict[DeviceAddress, Poll]:
        if since_s - (self._latest or (self._opened_s,))[0] < self._expiry_s:
            self._wait(lambda: self._latest and self._latest[0] >= since_s, until_s)
        latest = self._latest
        try:
            if not latest or since_s - latest[0] >= self._expiry_s:
                raise DeviceError("sends nothing")
            return {self._device: self._decode(latest[0], unpack_vector(self._layout, latest[1]))}
        except DeviceError as error:
            return {self._device: Poll(since_s, str(error))}

    def _decode(self, at_s: float, vector: list[bytes]) -> Poll:
        values, faults = {}, {}
        for point, register in self._registers.items():
            if point.kind in SETTINGS:
                continue
            if register.address >= len(vector):
                faults[point] = f"is beyond the vector's {len(vector)} values"
                continue
            code = value_code(self._layout, register.type)
            (value,) = struct.unpack(code, vector[register.address])
            if math.isfinite(value):
                values[point] = float(value)
            else:
                faults[point] = NOT_IMPLEMENTED
        return Poll(at_s, "", values, faults, self._registers)

    def write(self, values: Mapping[DevicePoint, float]) -> None:
        parts = {}
        for point, value in values.items():
            register = self._registers[point]
            code = value_code(self._layout, register.type)
            try:
                number = value if code[1] in "fd" else round(value)
                parts[register.address] = struct.pack(code, number)
            except (struct.error, OverflowError):
                for each in values:
                    self._report(each, f"is in a vector where {point.describe()} overflows", True)
                return
        blank = bytes(struct.calcsize(code))
        vector = [parts.get(index, blank) for index in range(max(parts) + 1)]
        self._sequence += 1
        try:
            self._socket.sendto(pack_vector(self._layout, vector, self._sequence), self._peer)
        except OSError as error:
            for point in values:
                self._report(point, f"cannot be sent: {error.strerror}", True)
