"""The bridge's half of the serial link's flow control. It does no I/O and reads no clock."""

from flock_protocol import serial

_REPEAT_S = 1.0
_MAX_BACKLOG = 32768  # bytes; three seconds of the wire, after which a frame is of little use


class Pacer:
    """Frames go in, and come out as the bytes to write now. Until a READY, that is all of them."""

    def __init__(self) -> None:
        self._backlog = bytearray()
        self._window = 0
        self._turn = 0  # of the last stop that was sent
        self._unread = False  # whether the board has yet to reach that stop
        self._wrote_s = float("-inf")

    def add(self, frame: bytes) -> bool:
        """False means that the frame was dropped, because the board is too far behind."""
        if self._window and len(self._backlog) > _MAX_BACKLOG:
            return False
        self._backlog += serial.pack_line(serial.FRAME, 0, frame)
        return True

    def hear_ready(self, window: int, body: bytes) -> None:
        if window and body:
            turn = body[0] & serial.TURN
            # A board that is new to this bridge may have had any number of stops from another.
            if not self._window or turn == self._turn:
                self._turn, self._unread = turn, False
            self._window = window

    def take(self, now_s: float) -> bytes:
        due = now_s - self._wrote_s >= _REPEAT_S
        if not self._window:
            # A board that reads whole lines is stuck in one that was cut short, until this ends it.
            data = self._cut(len(self._backlog)) or b"\n" * due
        elif self._unread:
            data = self._stop() * due  # in case it was lost
        elif data := self._cut(self._window):
            self._turn, self._unread = self._turn ^ serial.TURN, True
            data += self._stop()
        if data:
            self._wrote_s = now_s
        return data

    def _cut(self, size: int) -> bytes:
        data = bytes(self._backlog[:size])
        del self._backlog[:size]
        return data

    def _stop(self) -> bytes:
        return bytes([serial.STOP | self._turn | serial.MORE * bool(self._backlog)])
