"""The status LED and the button."""

import sys

from machine import Pin

from flock_protocol import const

# Each pattern is ten tenths of a second, the lowest bit first.
OUT = 0b0000000000
NO_NETWORK = 0b0101010101
NO_HOST = 0b0000011111
NO_BUS = 0b0000000101
AT_WORK = 0b1111111111

_ESP32_LED = const(2)
_ESP32_BOOT = const(0)
_BOUNCE_MS = const(200)


class Led:
    def __init__(self, pin: int | None, board: str) -> None:
        built_in = _ESP32_LED if board == "esp32" else "LED"
        self._pin = Pin(built_in if pin is None else pin, Pin.OUT)
        self._lit = -1

    def show(self, pattern: int, ticks_ms: int) -> None:
        lit = pattern >> ticks_ms // 100 % 10 & 1
        if lit != self._lit:  # on a Pico W, each write is a message to the radio
            self._lit = lit
            self._pin.value(lit)


class Button:
    """A switch from a pin to ground, or else the board's BOOTSEL or BOOT button."""

    def __init__(self, pin: int | None, board: str) -> None:
        if pin is None and board == "esp32":
            pin = _ESP32_BOOT
        self._pin = None if pin is None else Pin(pin, Pin.IN, Pin.PULL_UP)
        self._up_ms = _BOUNCE_MS

    def pressed(self, elapsed_ms: int) -> bool:
        """True once for each press, however long it is held or bounces."""
        if not self._is_down():
            self._up_ms = min(self._up_ms + elapsed_ms, _BOUNCE_MS)
            return False
        fresh, self._up_ms = self._up_ms >= _BOUNCE_MS, 0
        return fresh

    def _is_down(self) -> bool:
        if self._pin:
            return not self._pin.value()
        if sys.platform != "rp2":
            return False
        from rp2 import bootsel_button  # type: ignore[import-not-found]

        return bool(bootsel_button())
