"""The status LED and the button."""

from machine import Pin

from flock_protocol import const

# Each pattern is ten tenths of a second, the lowest bit first.
OUT = 0b0000000000
NO_NETWORK = 0b0101010101
NO_HOST = 0b0000011111
NO_BUS = 0b0000000101
AT_WORK = 0b1111111111

_BOUNCE_MS = const(200)


class Led:
    def __init__(self, pin: int | str) -> None:
        self._pin = Pin(pin, Pin.OUT)
        self._lit = -1

    def show(self, pattern: int, ticks_ms: int) -> None:
        lit = pattern >> ticks_ms // 100 % 10 & 1
        if lit != self._lit:  # on a Pico W, each write is a message to the radio
            self._lit = lit
            self._pin.value(lit)


class Button:
    """A switch from a pin to ground, or a Pico's "BOOTSEL"."""

    def __init__(self, pin: int | str) -> None:
        self._pin = None if pin == "BOOTSEL" else Pin(pin, Pin.IN, Pin.PULL_UP)
        # It must be seen up first: before MicroPython 1.25, a Pico 2's BOOTSEL reads as down.
        self._up_ms = 0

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
        try:
            from rp2 import bootsel_button  # type: ignore[import-not-found]
        except ImportError:  # these are a Pico's settings on another board
            return False
        return bool(bootsel_button())
