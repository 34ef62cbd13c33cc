"""What kind of board is on a port, and whether its MicroPython will do."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from flock_node.boards.storage import SETTINGS_FILE, default_name, parse_settings
from gridflock.boards.installer import Run
from gridflock.boards.ports import how_to_install
from gridflock.model.errors import InputError, SetupError

_OLDEST = (1, 23)
_MPY_FORMAT = 6
# By the number that sys.implementation._mpy holds from its tenth bit up.
_PROCESSORS = {
    1: "x86", 2: "x64", 4: "armv6m", 5: "armv7m", 6: "armv7em", 7: "armv7emsp", 8: "armv7emdp",
    10: "xtensawin", 11: "rv32imc",
}  # fmt: skip

_QUESTIONS = f"""
import sys, json
i = sys.implementation
try:
    import machine
    uid = list(machine.unique_id())
except (ImportError, AttributeError):
    uid = []
try:
    import network
    wifi = hasattr(network, "WLAN")
except ImportError:
    wifi = False
try:
    with open({SETTINGS_FILE!r}) as f:
        text = f.read()
except (OSError, UnicodeError):
    text = ""
print(json.dumps([i.name, i.version[:3], getattr(i, "_mpy", 0), sys.platform, uid, wifi, text]))
"""


@dataclass(frozen=True)
class Found:
    """`settings` are those on the board now, if any. `is_hardware` is False for the unix port."""

    board: str
    default_name: str
    micropython: str
    processor: str | None
    is_hardware: bool
    settings: dict[str, Any] = field(repr=False)


def identify(run: Run, expected: str | None) -> Found:
    try:
        name, version, mpy, platform, uid, wifi, text = json.loads(run(_QUESTIONS))
    except ValueError:
        raise SetupError("the board's answer was garbled: check the cable and try again") from None
    seen = {"rp2": "pico-w" if wifi else "pico", "esp32": "esp32"}.get(platform)
    release = ".".join(map(str, version))
    if name != "micropython" or tuple(version) < _OLDEST or mpy & 0xFF != _MPY_FORMAT:
        raise SetupError(
            f"the board runs {name} {release}, but gridflock needs MicroPython "
            f"{_OLDEST[0]}.{_OLDEST[1]} or a later one that loads .mpy files of format "
            f"{_MPY_FORMAT}. {how_to_install(seen or expected)}"
        )
    if seen and expected and seen != expected:
        advice = f" A Pico W needs its own image. {how_to_install(expected)}" * (seen == "pico")
        raise InputError(f"--board says {expected}, but this is a {seen}: leave it out.{advice}")
    board = seen or expected
    if not board:
        raise InputError(
            f"this board ({platform}) is neither a Pico nor an ESP32: to try it anyway, name the "
            "nearest with --board"
        )
    settings: dict[str, Any] = {}
    with suppress(ValueError):
        settings = parse_settings(text)
    processor = _PROCESSORS.get(mpy >> 10 & 0x3F)
    return Found(board, default_name(board, bytes(uid)), release, processor, bool(seen), settings)
