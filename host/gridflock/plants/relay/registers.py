"""Numbers in Modbus registers, and the fewest requests that cover a map."""

import math
import struct
from collections.abc import Iterable, Sequence

from gridflock.model.points import BIT_TABLES, TYPES, Register
from gridflock.plants.relay.link import NOT_IMPLEMENTED, DeviceError

MOST_REGISTERS, _MOST_BITS = 125, 2000  # in one read
_ABSENT = {"int16": -0x8000, "uint16": 0xFFFF, "int32": -0x8000_0000, "uint32": 0xFFFF_FFFF}

Span = tuple[str, int, int]  # a table, its first address, and the one after its last


def decode(register: Register, words: Sequence[int]) -> float:
    """The bare number. Raises DeviceError for the values that say there is none."""
    if register.table in BIT_TABLES:
        return float(words[0])
    data = struct.pack(f">{len(words)}H", *(reversed(words) if register.swapped else words))
    (value,) = struct.unpack(f">{TYPES[register.type][0]}", data)
    if not math.isfinite(value) or value == _ABSENT.get(register.type):
        raise DeviceError(NOT_IMPLEMENTED)
    return float(value)


def encode(register: Register, value: float) -> list[int]:
    """Raises DeviceError for a value that does not fit, where wrapping round would be a hazard."""
    code, width = TYPES[register.type]
    try:
        data = struct.pack(f">{code}", value if code == "f" else round(value))
    except (struct.error, OverflowError, ValueError):
        raise DeviceError(f"cannot hold its set-point as {register.type}") from None
    words = list(struct.unpack(f">{width}H", data))
    return words[::-1] if register.swapped else words


def spans_of(register: Register) -> list[Span]:
    spans = [(register.table, register.address, register.address + register.width)]
    if register.exponent_at is not None:
        spans.append((register.table, register.exponent_at, register.exponent_at + 1))
    return spans


def plan_reads(spans: Iterable[Span]) -> list[list[Span]]:
    """The spans of each request, which also reads the gaps between them."""
    blocks: list[list[Span]] = []
    for span in sorted(set(spans)):
        table, _, end = span
        most = _MOST_BITS if table in BIT_TABLES else MOST_REGISTERS
        if blocks and blocks[-1][0][0] == table and end - blocks[-1][0][1] <= most:
            blocks[-1].append(span)
        else:
            blocks.append([span])
    return blocks


def split(block: list[Span]) -> list[list[Span]]:
    """For a device that refuses the whole: at the widest gap, and else in the middle."""
    at = max(
        range(1, len(block)),
        key=lambda at: (block[at][1] - block[at - 1][2], -abs(2 * at - len(block))),
    )
    return [block[:at], block[at:]]
