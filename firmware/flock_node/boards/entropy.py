"""Random bytes for session tokens, which must never repeat."""

import os
import time
from hashlib import sha256

import machine


class Entropy:
    """A hash chain, which gives a new value each time even if `os.urandom` is stuck.

    An RP2040 has only an oscillator's jitter to draw on, and its emulator has not even that.
    """

    def __init__(self) -> None:
        self._pool = machine.unique_id()

    def draw(self, count: int) -> bytes:
        self._pool = sha256(self._pool + os.urandom(16) + str(time.ticks_us()).encode()).digest()
        return bytes(self._pool[:count])
