"""What a board keeps through a reset: its settings, its bus, its last crash, a run left going."""

import json
import os

from flock_protocol import const
from flock_protocol.status import NONE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

SETTINGS_VERSION = 1
SETTINGS_FILE = "gridflock.json"
BUS_FILE = "gridflock.bus"
CRASH_FILE = "gridflock.crash"
RUN_FILE = "gridflock.run"


def default_name(board: str, unique_id: bytes) -> str:
    return board + "-" + "".join("%02x" % byte for byte in unique_id[-3:])


def parse_settings(text: str) -> "dict[str, Any]":
    """Raises ValueError with a cause that reads on from the file's name."""
    if not text:
        raise ValueError("is missing")
    try:
        settings: dict[str, Any] = json.loads(text)
        version = settings["version"]
    except (ValueError, KeyError, TypeError):
        raise ValueError("is damaged")
    if version != SETTINGS_VERSION:
        raise ValueError("has version %r, which this firmware cannot read" % version)
    for name in ("board", "name", "testbed", "key", "wifi", "broker", "wiring"):
        if name not in settings:
            raise ValueError("has no " + name)
    if "chip" not in settings:  # such settings know only the Pico and the classic ESP32
        pico = settings["board"] != "esp32"
        led, button, adc_mv = ("LED", "BOOTSEL", None) if pico else (2, 0, (150, 2450))
        settings["chip"] = {"led": led, "button": button, "adc_mv": adc_mv, "watchdog": True}
    return settings


def pack_bus(bus: int) -> str:
    return '{"version": 1, "bus": %d}' % bus


def stored_bus() -> int:
    try:
        return int(json.loads(read(BUS_FILE))["bus"])
    except (ValueError, KeyError, TypeError):
        return NONE


def read(path: str) -> str:
    """A file that is absent or unreadable is empty."""
    try:
        with open(path) as file:
            return str(file.read())
    except (OSError, UnicodeError):
        return ""


def write(path: str, text: str) -> None:
    """A power cut leaves the old text or the new. The same text again does not wear the flash."""
    if read(path) != text:
        with open(path + ".new", "w") as file:
            file.write(text)
        os.rename(path + ".new", path)
