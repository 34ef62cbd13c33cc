"""What kind of board is on a port, and whether its MicroPython will do."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from flock_node.boards.storage import SETTINGS_FILE, default_name, parse_settings
from gridflock.boards.installer import Run
from gridflock.build.compiled import MPY_FORMAT
from gridflock.model.chips import CHIPS, OTHER, Chip, how_to_install, recognise
from gridflock.model.errors import InputError, SetupError
from gridflock.model.text import printable

_OLDEST = (1, 23)
_DESKTOPS = ("linux", "darwin", "win32")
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
if wifi and sys.platform != "rp2" and uid[3:5] == [255, 254]:  # an EUI-64, cut short
    uid = list(network.WLAN(network.STA_IF).config("mac"))
try:
    with open({SETTINGS_FILE!r}) as f:
        text = f.read()
except (OSError, UnicodeError):
    text = ""
mpy, hardware = getattr(i, "_mpy", 0), getattr(i, "_machine", "")
print(json.dumps([i.name, i.version[:3], mpy, sys.platform, hardware, uid, wifi, text]))
"""


@dataclass(frozen=True)
class Found:
    """`settings` are those on the board now, if any. `is_hardware` is False for the unix port."""

    chip: Chip
    default_name: str
    machine: str
    micropython: str
    processor: str | None
    is_hardware: bool
    warnings: tuple[str, ...]
    settings: dict[str, Any] = field(repr=False)


def identify(run: Run, expected: str | None) -> Found:
    """`expected` is what --board says. A chip that is not recognised is taken to be that."""
    try:
        name, version, mpy, platform, machine, uid, wifi, text = json.loads(run(_QUESTIONS))
    except ValueError:
        raise SetupError("the board's answer was garbled: check the cable and try again") from None
    chip = recognise(platform, machine, wifi)
    known = chip.board in CHIPS
    release = ".".join(map(str, version))
    if name != "micropython" or tuple(version) < _OLDEST or mpy & 0xFF != MPY_FORMAT:
        raise SetupError(
            f"the board runs {name} {release}, but gridflock needs MicroPython "
            f"{_OLDEST[0]}.{_OLDEST[1]} or a later one that loads .mpy files of format "
            f"{MPY_FORMAT}. {how_to_install(chip.board if known else expected)}"
        )
    if expected and not chip.answers_to(expected):
        if known:
            raise InputError(_contradiction(chip, CHIPS[expected]))
        chip = CHIPS[expected]
    settings: dict[str, Any] = {}
    with suppress(ValueError):
        settings = parse_settings(text)
    machine = printable(machine or platform)
    return Found(
        chip=chip,
        default_name=default_name(chip.board, bytes(uid)),
        machine=machine,
        micropython=release,
        processor=_PROCESSORS.get(mpy >> 10 & 0x3F) if chip.processor else None,
        is_hardware=platform not in _DESKTOPS,
        warnings=tuple(_warnings(chip, machine, tuple(version))),
        settings=settings,
    )


def _contradiction(chip: Chip, expected: Chip) -> str:
    text = f"--board says {expected.board}, but this is a {chip.board}: leave it out."
    if expected.mcu == chip.mcu and not chip.wifi:
        text += f" A {expected.title} needs its own image. {how_to_install(expected.board)}"
    return text


def _warnings(chip: Chip, machine: str, version: tuple[int, ...]) -> Iterator[str]:
    if chip.board == OTHER.board:
        yield (
            f"gridflock does not know this board ({machine}). It gets portable bytecode, with no "
            f"built-in LED or button{'' if chip.watchdog else ' and no watchdog'}, and the pins "
            "of its wiring are not checked. `gridflock doctor` shows whether it will do"
        )
    if version < chip.button_since:
        yield (
            f"{chip.button} does nothing on a {chip.title} until it has MicroPython "
            f"{'.'.join(map(str, chip.button_since))}: install that, or wire a button"
        )
