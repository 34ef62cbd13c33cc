"""The signed envelope of everything on the wire. README.md beside this package specifies it."""

import struct
from hashlib import sha256

from flock_protocol import const

VERSION = 1
MAX_FRAME = 1 << 20
TOKEN_SIZE = 6
NO_TOKEN = b"\0\0\0\0\0\0"

KNOCK, ANSWER, GONE = 1, 2, 3  # between any two parties
HELLO, DATA, BACKUPS = 4, 5, 6  # between nodes; BACKUPS also from the host, if asked
STATUS, REPORT, ASK = 7, 8, 9  # from a device to the host
CONFIG, READINGS, ACK = 10, 11, 12  # from the host to a device

REPLY = 1  # flag: answer at once
WANTED = 2  # flag of HELLO: the sender needs this link
POSTED = 4  # flag of DATA: it is sent once, outside the ordered stream

_HEADER = const("<BBBII6s6sIIIIH")
_HEADER_SIZE = const(41)
_TAG_SIZE = const(16)


class FrameError(ValueError):
    """A frame that must be dropped. Its one argument is the reason under which it is counted."""


class Frame:
    """`epoch` is (count, leader's rank). An Endpoint fills in the sender, tokens and counter."""

    def __init__(
        self,
        kind: int,
        receiver: int,
        payload: bytes = b"",
        flags: int = 0,
        epoch: tuple[int, int] = (0, 0),
        scan: int = 0,
        round: int = 0,
    ) -> None:
        self.kind = kind
        self.receiver = receiver
        self.payload = payload
        self.flags = flags
        self.epoch = epoch
        self.scan = scan
        self.round = round
        self.sender = 0
        self.to_token = NO_TOKEN
        self.from_token = NO_TOKEN
        self.counter = 0


class Hmac:
    """HMAC-SHA256 (RFC 2104), which MicroPython lacks."""

    def __init__(self, key: bytes) -> None:
        if len(key) > 64:
            key = sha256(key).digest()
        key += bytes(64 - len(key))
        self._inner = bytes(byte ^ 0x36 for byte in key)
        self._outer = bytes(byte ^ 0x5C for byte in key)

    def digest(self, message: bytes) -> bytes:
        inner = sha256(self._inner)
        inner.update(message)
        digest: bytes = sha256(self._outer + inner.digest()).digest()
        return digest


class Codec:
    """Signs and checks the frames of one testbed."""

    def __init__(self, key: bytes, testbed: str) -> None:
        self._hmac = Hmac(Hmac(key).digest(b"gridflock/" + testbed.encode()))

    def encode(self, frame: Frame) -> bytes:
        if _HEADER_SIZE + len(frame.payload) + _TAG_SIZE > MAX_FRAME:
            raise ValueError("a message of %d bytes does not fit a frame" % len(frame.payload))
        header = struct.pack(
            _HEADER, VERSION, frame.kind, frame.flags, frame.sender, frame.receiver,
            frame.to_token, frame.from_token, frame.counter,
            frame.epoch[0], frame.epoch[1], frame.scan, frame.round,
        )  # fmt: skip
        body = header + frame.payload
        return body + self._hmac.digest(body)[:_TAG_SIZE]

    def decode(self, data: bytes) -> Frame:
        if len(data) > MAX_FRAME:
            raise FrameError("oversized")
        if data and data[0] != VERSION:
            raise FrameError("wrong version")
        if len(data) < _HEADER_SIZE + _TAG_SIZE:
            raise FrameError("truncated")
        body = data[:-_TAG_SIZE]
        # Comparing hashes, not the tags, keeps the time taken from telling how much of one matched.
        expected = sha256(self._hmac.digest(body)[:_TAG_SIZE]).digest()
        if sha256(data[-_TAG_SIZE:]).digest() != expected:
            raise FrameError("unsigned")
        (
            _, kind, flags, sender, receiver, to_token, from_token, counter,
            count, rank, scan, round,
        ) = struct.unpack_from(_HEADER, body)  # fmt: skip
        if not KNOCK <= kind <= ACK:
            raise FrameError("malformed")
        frame = Frame(kind, receiver, body[_HEADER_SIZE:], flags, (count, rank), scan, round)
        frame.sender, frame.counter = sender, counter
        frame.to_token, frame.from_token = to_token, from_token
        return frame


def fingerprint(data: bytes) -> int:
    """A hash of 29 bits, which stays a small integer on a board."""
    return int.from_bytes(sha256(data).digest()[:4], "little") & 0x1FFFFFFF
