"""The layouts of the datagrams that real-time simulators exchange. Each is one vector."""

import struct
import time
from collections.abc import Sequence

from flock_node.modbus import DeviceError
from gridflock.model.points import TYPES

_OPAL = struct.Struct("<hih")  # device, message, bytes of data
_VILLAS = struct.Struct(">BBHIII")  # version and type, source, count, sequence, seconds, ns
_VILLAS_DATA = 0x20  # version 2 in the high four bits, then type 0
_VILLAS_SPARE = 0x03


def value_code(layout: str, type_: str) -> str:
    """For `struct`."""
    return "<d" if layout == "opal.asyncip" else f">{TYPES[type_][0]}"


def unpack_vector(layout: str, datagram: bytes) -> list[bytes]:
    """Each value's bytes. Of several VILLAS samples, the last. Raises DeviceError."""
    size, data = 4, datagram
    wrong = DeviceError(f"sends datagrams that are not {layout}")
    if layout == "opal.asyncip":
        size, data = 8, datagram[_OPAL.size :]
        length = _OPAL.unpack_from(datagram)[2] if data else -1
        if not 0 < length <= len(data):
            raise wrong
        data = data[:length]
    while layout == "villas.binary" and datagram:
        if len(datagram) < _VILLAS.size or datagram[0] & ~_VILLAS_SPARE != _VILLAS_DATA:
            raise wrong
        end = _VILLAS.size + size * _VILLAS.unpack_from(datagram)[2]
        if end > len(datagram):
            raise wrong
        data, datagram = datagram[_VILLAS.size : end], datagram[end:]
    if not data or len(data) % size:
        raise wrong
    return [data[at : at + size] for at in range(0, len(data), size)]


def pack_vector(layout: str, values: Sequence[bytes], sequence: int) -> bytes:
    data = b"".join(values)
    if layout == "opal.asyncip":
        return _OPAL.pack(1, sequence % 2**31, len(data)) + data
    if layout == "villas.binary":
        stamp = divmod(time.time_ns(), 10**9)
        return _VILLAS.pack(_VILLAS_DATA, 0, len(values), sequence % 2**32, *stamp) + data
    return data
