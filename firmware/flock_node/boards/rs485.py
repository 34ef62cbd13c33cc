"""A board's RS-485 port: a UART, and the pin that turns its transceiver's driver on."""

import time

from machine import UART, Pin

from flock_node.boards import storage
from flock_node.modbus import DeviceError
from flock_protocol import const

_RING_SIZE = const(512)  # the longest answer fits, however long the node is busy
_CHARACTER_BITS = const(11)


class Rs485:
    """It is the only master of its line, whatever name the point list gives the port."""

    def __init__(self, baud: int, parity: str, stop_bits: int) -> None:
        pins = storage.parse_settings(storage.read(storage.SETTINGS_FILE))["wiring"].get("rs485")
        if not pins:
            raise DeviceError("is on a serial line, and the board's wiring has no [rs485]")
        self._character_us = 1_000_000 * _CHARACTER_BITS // baud
        try:
            self._enable = None if pins["enable"] is None else Pin(pins["enable"], Pin.OUT, value=0)
            self._uart = UART(
                pins["uart"], baudrate=baud, parity={"N": None, "E": 0, "O": 1}[parity],
                stop=stop_bits, tx=Pin(pins["tx"]), rx=Pin(pins["rx"]), rxbuf=_RING_SIZE, timeout=0,
            )  # fmt: skip
        except ValueError as error:
            raise DeviceError("is on a UART that the board cannot open (%s)" % error)

    def claim(self) -> bool:
        return True

    def release(self) -> None:
        """Nobody else wants the line."""

    def send(self, frame: bytes) -> None:
        """With a pin to turn, this waits for the frame to leave: 20 ms at most at 9,600 baud."""
        if not self._enable:
            self._uart.write(frame)
            return
        self._enable.value(1)
        try:
            self._uart.write(frame)
            self._uart.flush()
            time.sleep_us(self._character_us)  # some ports return during the last character
        finally:
            self._enable.value(0)

    def receive(self) -> bytes:
        waiting = self._uart.any()
        return self._uart.read(waiting) or b"" if waiting else b""

    def close(self) -> None:
        self._uart.deinit()
