"""A classic ESP32's console and processor, as MicroPython's `ports/esp32/uart.c` has them.

Bytes cross at 115,200 baud. Input beyond the ring is lost, and the program stands still while its
output is beyond the FIFO. A slow processor is a process that is stopped for most of the time.
"""

import fcntl
import os
import select
import signal
import struct
import termios
import time
from pathlib import Path

BYTES_PER_S = 11520
RING, FIFO = 259, 128


class Uart:
    """`received` counts the bytes that came down the wire, and `lost` those that found no room."""

    def __init__(self, slowdown=1):
        self.received = self.lost = 0
        self._slowdown = slowdown

    def carry(self, board, port, program):
        """Between the pty's `port` and the program's pipes, while both board and program live."""
        output, stopped = b"", False
        then_s = idle_until_s = time.monotonic()
        worked_s = None
        try:
            while board.powered and (program.poll() is None or output):
                time.sleep(0.001)
                now_s = time.monotonic()
                room, then_s = round(min(now_s - then_s, 0.01) * BYTES_PER_S), now_s
                self._receive(_read(port, room), program)
                output += _read(program.stdout.fileno(), 65536)
                board.show(output[:room])
                output = output[room:]
                if self._slowdown > 1 and board.printed:  # by then, it is MicroPython that runs
                    before_s, worked_s = worked_s, _worked_s(program.pid)
                    owed_s = (worked_s - (before_s or worked_s)) * (self._slowdown - 1)
                    idle_until_s = max(idle_until_s, now_s - 0.001) + owed_s
                if stopped != (len(output) > FIFO or now_s < idle_until_s):
                    stopped = not stopped
                    program.send_signal(signal.SIGSTOP if stopped else signal.SIGCONT)
        finally:
            program.kill()

    def _receive(self, data, program):
        if b"\3" in data:
            program.send_signal(signal.SIGINT)
        elif data and program.poll() is None:
            (unread,) = struct.unpack("i", fcntl.ioctl(program.stdin, termios.FIONREAD, bytes(4)))
            kept = data[: RING - unread]
            program.stdin.write(kept)
            self.received += len(data)
            self.lost += len(data) - len(kept)


def _read(descriptor, size):
    return os.read(descriptor, size) if select.select([descriptor], [], [], 0)[0] else b""


def _worked_s(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9
