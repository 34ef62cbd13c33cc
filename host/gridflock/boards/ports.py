"""Finding and opening a board's serial port, with advice when that fails."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial
from serial.tools.list_ports import comports

from gridflock.model.chips import how_to_install
from gridflock.model.errors import SetupError

BAUD = 115200

_MAKERS = {0x2E8A, 0xF055, 0x303A}  # USB vendors: Raspberry Pi, MicroPython and Espressif
_ADAPTERS = {0x10C4, 0x1A86, 0x0403}  # the usual UART bridges, which instruments have too


def board_ports() -> list[str]:
    """The ports whose USB vendor makes boards, or the chips that connect them."""
    return sorted(port.device for port in comports() if port.vid in _MAKERS | _ADAPTERS)


def adapter_ports() -> set[str]:
    """Those of `board_ports` that may as well lead to something else."""
    return {port.device for port in comports() if port.vid in _ADAPTERS}


def only_port(board: str | None) -> str:
    ports = board_ports()
    if len(ports) > 1:
        raise SetupError(f"there are several boards, so name one port of: {', '.join(ports)}")
    if not ports:
        raise SetupError(
            "found no board. Plug it in with a cable that carries data, or name its port. A Pico "
            f"has no port until it has MicroPython. {how_to_install(board)}"
        )
    return ports[0]


def open_port(port: str, timeout_s: float) -> Any:
    try:
        opened = serial.serial_for_url(
            port, BAUD, timeout=timeout_s, write_timeout=2, exclusive=True, do_not_open=True
        )
        if sys.platform == "win32":
            # An ESP32 kit resets while RTS is on without DTR, and a CP210x's driver sets RTS first.
            opened.dtr = opened.rts = False
            opened.open()
            opened.dtr = True
            opened.rts = True
        else:
            opened.open()
    except (OSError, ValueError) as error:
        raise SetupError(_advice(port, error)) from None
    return opened


def close_port(opened: Any) -> None:
    """RTS goes off first, which Windows would not see to. A port that has gone is no error."""
    with suppress(OSError):
        opened.rts = False
        opened.dtr = False
    with suppress(OSError):
        opened.close()


def _advice(port: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # Windows gives one program a port and denies it to the rest, with no errno in pyserial's error.
    if code in (errno.EBUSY, errno.EAGAIN) or (os.name == "nt" and "PermissionError" in str(error)):
        return (
            f"{port} is busy: close the program that has it open, such as Thonny, mpremote, a "
            "serial monitor or a gridflock run with --serial"
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"you have no permission to use {port}: run `sudo usermod -aG {_group(port)} $USER`, "
            "then log out and in again"
        )
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        others = ", ".join(board_ports()) or "none"
        return f"there is no port {port}: check the cable. Ports with boards: {others}"
    return f"cannot use {port} as a serial port: {error}"


def _group(port: str) -> str:
    try:
        group = "root" if sys.platform == "win32" else Path(port).group()
    except (OSError, KeyError):
        group = "root"
    return "dialout" if group == "root" else group
