"""Frames as lines of text on a board's console. serial.md beside this package specifies them."""

import struct
from binascii import a2b_base64, b2a_base64, crc32

from flock_protocol import const
from flock_protocol.frames import FrameError

MARK = b"@"
MAX_LINE = 32768
FRAME, LISTEN, READY = 1, 2, 3  # kinds of line

# The character that ends a burst is STOP, with these bits set or not.
STOP = 0x24
TURN, MORE = 1, 2

_VERSION = const(1)
_HEADER = const("<BBI")
_HEADER_SIZE = const(6)


def pack_line(kind: int, number: int, body: bytes) -> bytes:
    """The first line feed ends whatever came before: stray text, or a line that was cut short."""
    data = struct.pack(_HEADER, _VERSION, kind, number) + body
    return b"\n" + MARK + b2a_base64(data + struct.pack("<I", crc32(data)))


def unpack_line(text: bytes) -> tuple[int, int, bytes]:
    """The kind, number and body of the text that follows a MARK."""
    try:
        data = a2b_base64(text)
    except ValueError:
        raise FrameError("garbled")
    if len(data) < _HEADER_SIZE + 4 or struct.pack("<I", crc32(data[:-4])) != data[-4:]:
        raise FrameError("garbled")
    version, kind, number = struct.unpack_from(_HEADER, data)
    if version != _VERSION:
        raise FrameError("wrong version")
    return kind, number, data[_HEADER_SIZE:-4]


def pack_listen(addresses: tuple[int, ...], will: bytes) -> bytes:
    count = len(addresses)
    return pack_line(LISTEN, count, struct.pack("<%dI" % count, *addresses) + will)


def unpack_listen(count: int, body: bytes) -> tuple[tuple[int, ...], bytes]:
    """The addresses and the last will in the number and body of a LISTEN line."""
    if len(body) < 4 * count:
        raise FrameError("truncated")
    return struct.unpack_from("<%dI" % count, body), body[4 * count :]
