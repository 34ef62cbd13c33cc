"""Numbers in Modbus registers, and the fewest requests that cover a map."""

import struct
from math import isfinite

from flock_node.modbus import NOT_IMPLEMENTED, DeviceError
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    Span = tuple[str, int, int]  # a table, its first address, and the one after its last

BIT_TABLES = "coil", "discrete"
_MOST_REGISTERS = const(125)  # in one read
_MOST_BITS = const(2000)
_LARGEST_FLOAT = const(3.4e38)
_CODES = {"float32": ">f", "int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I"}


class Register:
    """Its value is the number there, times `gain`, times ten to the power at `exponent_at`."""

    def __init__(
        self,
        table: str,
        address: int,
        type: str = "float32",
        swapped: bool = False,
        gain: float = 1.0,
        exponent_at: int | None = None,
    ) -> None:
        self.table, self.address, self.type = table, address, type
        self.swapped, self.gain, self.exponent_at = swapped, gain, exponent_at

    def spans(self) -> "list[Span]":
        """Of its number, and then of its exponent."""
        width = 1 if self.table in BIT_TABLES or self.type.endswith("16") else 2
        spans = [(self.table, self.address, self.address + width)]
        if self.exponent_at is not None:
            spans.append((self.table, self.exponent_at, self.exponent_at + 1))
        return spans

    def decode(self, words: "Sequence[int]") -> float:
        """The bare number. Raises DeviceError for the values that say there is none."""
        if self.table in BIT_TABLES:
            return float(words[0])
        data = struct.pack(">%dH" % len(words), *(reversed(words) if self.swapped else words))
        (value,) = struct.unpack(_CODES[self.type], data)
        low, high = self._range()
        if not isfinite(value) or (self.type != "float32" and value == (low or high)):
            raise DeviceError(NOT_IMPLEMENTED)
        return float(value)

    def encode(self, value: float) -> list[int]:
        """Raises DeviceError for a value that does not fit: MicroPython would wrap it round."""
        low, high = self._range()
        if isfinite(value) and self.type != "float32":
            value = round(value)
        # An integer's last value would read as not implemented.
        if not low <= value <= high or value == (low or high):
            raise DeviceError("cannot hold its set-point as " + self.type)
        data = struct.pack(_CODES[self.type], value)
        words = list(struct.unpack(">%dH" % (len(data) // 2), data))
        return words[::-1] if self.swapped else words

    def _range(self) -> tuple[float, float]:
        if self.type == "float32":
            return -_LARGEST_FLOAT, _LARGEST_FLOAT
        count = 1 << int(self.type[-2:])
        low = 0 if self.type[0] == "u" else -count // 2
        return low, low + count - 1


def plan_reads(spans: "Iterable[Span]") -> "list[list[Span]]":
    """The spans of each request, which also reads the gaps between them."""
    blocks: list[list[Span]] = []
    for span in sorted(set(spans)):
        table, _, end = span
        most = _MOST_BITS if table in BIT_TABLES else _MOST_REGISTERS
        if blocks and blocks[-1][0][0] == table and end - blocks[-1][0][1] <= most:
            blocks[-1].append(span)
        else:
            blocks.append([span])
    return blocks


def split(block: "list[Span]") -> "list[list[Span]]":
    """For a device that refuses the whole: at the widest gap, and else in the middle."""
    at = max(
        range(1, len(block)),
        key=lambda at: (block[at][1] - block[at - 1][2], -abs(2 * at - len(block))),
    )
    return [block[:at], block[at:]]
