"""What frames carry: lists of numbers, and records that name them."""

import struct
from math import isfinite

from flock_protocol import const
from flock_protocol.frames import FrameError

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    Numbers = tuple[Sequence[int], Sequence[float]]
    Record = tuple[str, str, Sequence[int], Sequence[float]]

HUGE = 1e30


def is_single() -> bool:
    """Whether this interpreter computes in single precision."""
    return float("1") + 1e-10 == 1.0


def pack_numbers(ints: "Sequence[int]", floats: "Sequence[float]", single: bool) -> bytes:
    """Infinity and NaN may not travel, so they become HUGE: a diverging solver can still say so."""
    if not all(map(isfinite, floats)):
        floats = [x if isfinite(x) else -HUGE if x < 0 else HUGE for x in floats]
    head = struct.pack("<BHI%di" % len(ints), 4 if single else 8, len(ints), len(floats), *ints)
    return head + struct.pack(("<%df" if single else "<%dd") % len(floats), *floats)


def unpack_numbers(data: bytes, start: int = 0) -> "Numbers":
    numbers, end = _numbers_at(data, start)
    if end != len(data):
        raise FrameError("malformed")
    return numbers


def _numbers_at(data: bytes, start: int) -> "tuple[Numbers, int]":
    if len(data) < start + 7:
        raise FrameError("truncated")
    width, int_count, float_count = struct.unpack_from("<BHI", data, start)
    middle = start + 7 + 4 * int_count
    end = middle + width * float_count
    if width not in (4, 8):
        raise FrameError("malformed")
    if len(data) < end:
        raise FrameError("truncated")
    ints = struct.unpack("<%di" % int_count, data[start + 7 : middle])
    floats = struct.unpack(("<%df" if width == 4 else "<%dd") % float_count, data[middle:end])
    if not all(map(isfinite, floats)):
        raise FrameError("not finite")
    return (ints, floats), end


def pack_records(records: "Sequence[Record]", single: bool) -> bytes:
    """Each record is (name, text, ints, floats). A reader skips the names that it does not know."""
    parts = []
    for name, text, ints, floats in records:
        label, body = name.encode(), text.encode()
        parts.append(struct.pack("<BI", len(label), len(body)) + label + body)
        parts.append(pack_numbers(ints, floats, single))
    return b"".join(parts)


def unpack_records(data: bytes) -> "list[Record]":
    records: list[Record] = []
    start = 0
    while start < len(data):
        if len(data) < start + 5:
            raise FrameError("truncated")
        name_size, text_size = struct.unpack_from("<BI", data, start)
        middle = start + 5 + name_size
        (ints, floats), end = _numbers_at(data, middle + text_size)
        try:
            name, text = (
                data[start + 5 : middle].decode(),
                data[middle : middle + text_size].decode(),
            )
        except UnicodeError:
            raise FrameError("malformed")
        records.append((name, text, ints, floats))
        start = end
    return records
