"""Stands in for a board's `machine`. Each pin is a file, `pin.N`, in the working directory."""

import os
import sys

PWRON_RESET, WDT_RESET = 1, 3


def _read(name, default):
    try:
        with open(name) as file:
            return int(file.read())
    except (OSError, ValueError):
        return default


def _write(name, value):
    with open(name + ".new", "w") as file:
        file.write(str(value))
    os.rename(name + ".new", name)


def unique_id():
    if "unique_id" not in os.listdir("."):
        return b"\xe6\x61\x0a\x1b\x2c"
    with open("unique_id") as file:
        return bytes.fromhex(file.read())


def reset_cause():
    return _read("reset_cause", PWRON_RESET)


def reset():
    _write("was_reset", 1)
    sys.exit()


class WDT:
    def __init__(self, timeout):
        _write("watchdog_ms", timeout)

    def feed(self):
        if _read("fault", 0):
            os.remove("fault")
            raise RuntimeError("a fault that the test asked for")


class RTC:
    """It wakes in 2021, as a Pico's does. Its memory outlasts a reset, as an ESP32's does."""

    now = (2021, 1, 1, 4, 0, 0, 0, 0)

    def datetime(self, now=None):
        RTC.now = now or RTC.now
        return RTC.now

    def memory(self, data=None):
        if data is not None:
            _write("rtc_memory", int.from_bytes(data, "little"))
        word = _read("rtc_memory", 0)
        return word.to_bytes(4, "little") if word else b""


class Pin:
    IN, OUT, PULL_UP = 0, 1, 2

    def __init__(self, pin, mode=IN, pull=None, value=None):
        if pin != "LED" and pin > 39:
            raise ValueError("invalid pin")
        self.file = f"pin.{pin}"
        if value is not None:
            self.value(value)

    def value(self, level=None):
        return _read(self.file, 1) if level is None else _write(self.file, level)


class ADC:
    ATTN_11DB = 3

    def __init__(self, pin, atten=None):
        self._file = pin.file

    def read_u16(self):
        return _read(self._file, 32768)

    def read_uv(self):
        return _read(self._file, 1_300_000)


class PWM:
    def __init__(self, pin, freq, duty_u16):
        self._file = pin.file
        self.duty_u16(duty_u16)
        with open(pin.file + ".starts", "a") as file:
            file.write(f"{duty_u16} ")

    def duty_u16(self, duty):
        _write(self._file, duty)


class UART:
    """The terminal `uart.N`, behind a half-duplex transceiver whose driver is on pin 15.

    `write` returns before a byte has left. What leaves with the driver off is lost, and so is what
    comes with it on. The ring drops what does not fit.
    """

    def __init__(self, id, baudrate, parity, stop, tx, rx, rxbuf=256, timeout=0):
        import termios

        self._line, self._size = open(f"uart.{id}", "r+b", 0), rxbuf  # noqa: SIM115
        modes = termios.tcgetattr(self._line.fileno())
        modes[6][5] = modes[6][6] = 0  # so that a read does not wait
        termios.tcsetattr(self._line.fileno(), termios.TCSANOW, modes)
        self._ring = self._unsent = b""

    def write(self, data):
        self._unsent += data

    def flush(self):
        if _read("pin.15", 0):
            self._line.write(self._unsent)
        self._unsent = b""

    def any(self):
        self.flush()
        came = self._line.read(4096) or b""
        self._ring = (self._ring + (b"" if _read("pin.15", 0) else came))[: self._size]
        return len(self._ring)

    def read(self, count):
        data, self._ring = self._ring[:count], self._ring[count:]
        return data or None

    def deinit(self):
        self._line.close()


class SoftI2C:
    """Each register of a chip is a file, such as `i2c.64.2`. An absent chip has no register 0."""

    def __init__(self, scl, sda, freq):
        pass

    def readfrom_mem(self, address, register, size):
        if _read(f"i2c.{address}.0", None) is None:
            raise OSError(19)
        return _read(f"i2c.{address}.{register}", 0).to_bytes(size, "big")

    def writeto_mem(self, address, register, data):
        _write(f"i2c.{address}.{register}", int.from_bytes(data, "big"))
