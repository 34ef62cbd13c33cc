"""Requests and their answers, as the Modbus application protocol lays them out."""

import struct

from flock_node.modbus import TOO_LATE, DeviceError, refusal
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Protocol

    from flock_node.hints import Steps

    class Clock(Protocol):
        now_ms: int


_TABLES = "coil", "discrete", "holding", "input"  # read by the functions 1 to 4
_LAST_FOR_BITS = const(2)
_LAST_READ = const(4)
_WRITE_ONE = const(6)
_WRITE_MANY = const(16)
FAILED = 0x80  # added to the function in an exception


def answer_size(request: bytes) -> int:
    """Of the answer that is no exception."""
    function, _, count = struct.unpack_from(">BHH", request)
    if function > _LAST_READ:
        return 5
    return 2 + int(2 * count if function > _LAST_FOR_BITS else (count + 7) // 8)


def parse_answer(request: bytes, answer: bytes) -> "Sequence[int]":
    """The registers or bits that were read. Raises DeviceError for all but the right answer."""
    function, _, count = struct.unpack_from(">BHH", request)
    if len(answer) == 2 and answer[0] == function | FAILED:
        raise refusal(answer[1])
    size = answer_size(request)
    head = request[:5] if function > _LAST_READ else bytes((function, size - 2))
    if len(answer) != size or answer[: len(head)] != head:
        raise DeviceError("answers with something other than was asked")
    if function > _LAST_READ:
        return ()
    if function > _LAST_FOR_BITS:
        return struct.unpack_from(">%dH" % count, answer, 2)
    return bytes(answer[2 + at // 8] >> at % 8 & 1 for at in range(count))


class Client:
    """One request at a time. A write that cannot leave before `expires_ms` never does."""

    def __init__(self, clock: "Clock", timeout_ms: int) -> None:
        self.expires_ms = 0
        self._clock, self._timeout_ms = clock, timeout_ms

    def read(self, unit: int, table: str, address: int, count: int) -> "Steps[Sequence[int]]":
        request = struct.pack(">BHH", 1 + _TABLES.index(table), address, count)
        return parse_answer(request, (yield from self.exchange(unit, request)))

    def write(self, unit: int, address: int, words: "Sequence[int]") -> "Steps[None]":
        count = len(words)
        request = struct.pack(">BHH", _WRITE_ONE, address, words[0])
        if count > 1:
            request = struct.pack(
                ">BHHB%dH" % count, _WRITE_MANY, address, count, 2 * count, *words
            )
        parse_answer(request, (yield from self.exchange(unit, request)))

    def exchange(self, unit: int, request: bytes) -> "Steps[bytes]":
        raise NotImplementedError

    def close(self) -> None:
        """The next request opens the line again."""
        raise NotImplementedError

    def _check_fresh(self, request: bytes) -> None:
        if request[0] > _LAST_READ and self._clock.now_ms >= self.expires_ms:
            raise DeviceError(TOO_LATE)

    def _pause(self, pause_ms: int) -> "Steps[None]":
        until_ms = self._clock.now_ms + pause_ms
        while self._clock.now_ms < until_ms:
            yield True
