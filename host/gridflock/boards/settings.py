"""A board's settings, from what the user asks for and what the board already has."""

import getpass
import ipaddress
import json
import os
import re
import socket
import sys
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

from flock_node.boards.storage import BUS_FILE, SETTINGS_FILE, SETTINGS_VERSION, pack_bus
from flock_protocol.host_cpython import is_name
from flock_protocol.topics import FIRST_DEVICE
from gridflock.boards.wiring import Wiring, read_wiring
from gridflock.model.chips import CHIPS, BoardName, Chip
from gridflock.model.errors import InputError, SetupError
from gridflock.mqtt.address import broker_address
from gridflock.mqtt.testbeds import load_testbed

WIFI_PASSWORD_VARIABLE = "GRIDFLOCK_WIFI_PASSWORD"


@dataclass(frozen=True, kw_only=True)
class BoardOptions:
    """A name, bus, link, network, country or wiring that is None stays as the board has it."""

    board: BoardName | None = None
    name: str | None = None
    bus: int | None = None
    link: Literal["wifi", "serial"] | None = None
    ssid: str | None = None
    country: str | None = None  # two letters of ISO 3166
    broker: str | None = None
    ca_file: Path | None = None
    testbed: str | None = None
    wiring: Path | None = None
    estimator: str | None = None  # a user's own method, as a .py file
    optimizer: str | None = None
    secondary: str | None = None

    def __post_init__(self) -> None:
        if self.board is not None and self.board not in CHIPS:
            raise InputError(f"--board takes one of {', '.join(CHIPS)}, not {self.board!r}")
        if self.name is not None and not is_name(self.name):
            raise InputError(f"--name takes 1 to 40 letters, digits, - and _, not {self.name!r}")
        if self.bus is not None and not 0 <= self.bus < FIRST_DEVICE:
            raise InputError(f"--bus takes a bus's number, not {self.bus}")
        if self.ssid is not None and not 0 < len(self.ssid.encode(errors="replace")) <= 32:
            raise InputError("--ssid takes a Wi-Fi network's name, which has 1 to 32 bytes")
        if self.country is not None and not re.fullmatch("[A-Za-z]{2}", self.country):
            raise InputError(f"--country takes two letters, such as DE, not {self.country!r}")

    @property
    def has_settings(self) -> bool:
        return self != BoardOptions(
            board=self.board,
            estimator=self.estimator,
            optimizer=self.optimizer,
            secondary=self.secondary,
        )


def make_settings(options: BoardOptions, chip: Chip, old: Mapping[str, Any]) -> dict[str, Any]:
    """This asks on the terminal for what neither the options nor the environment give."""
    wiring = read_wiring(options.wiring) if options.wiring else _old_wiring(old)
    if options.wiring:  # what the board has already must not stand in the way of an update
        wiring.check_fits(chip)
    testbed = load_testbed(options.testbed)
    wifi = broker = None
    if _uses_wifi(options, chip, old):
        address = broker_address(options.broker or _own_address(), testbed, options.ca_file)
        if address.ca == "":
            raise InputError("a board trusts no authority by itself: name one with --ca-file")
        # Looking up a name would stall the board, but a certificate is only good for the name.
        broker = asdict(address if address.ca else replace(address, host=_resolve(address.host)))
        wifi = _wifi(options.ssid, old.get("wifi"))
        if country := options.country or (old.get("wifi") or {}).get("country"):
            wifi["country"] = country.upper()
    # Only TLS needs a clock, and other boards' settings should not change with every flash.
    clock = {"flashed_utc": time.gmtime()[:6]} if broker and broker["ca"] else {}
    return clock | {
        "version": SETTINGS_VERSION,
        "board": chip.board,
        "chip": _built_in(chip, wiring),
        "name": options.name or old.get("name"),
        "testbed": testbed.name,
        "key": testbed.key.hex(),
        "wifi": wifi,
        "broker": broker,
        # Without tables that it does not know, an earlier gridflock can still flash this board.
        "wiring": wiring.model_dump(exclude=_unused(wiring)),
    }


def settings_files(settings: Mapping[str, Any], bus: int | None) -> dict[str, bytes]:
    # MicroPython's parser does not join the halves of an escaped surrogate pair.
    files = {SETTINGS_FILE: json.dumps(settings, ensure_ascii=False).encode()}
    return files if bus is None else files | {BUS_FILE: pack_bus(bus).encode()}


def check_reachable(settings: Mapping[str, Any]) -> None:
    broker = settings["broker"]
    if broker and not broker["ca"]:
        address = ipaddress.ip_address(broker["host"])
        if address.is_loopback or address.is_unspecified:
            raise InputError(
                f"a board cannot reach a broker at {address}: give --broker this computer's "
                "address on the Wi-Fi network, or leave it out"
            )


def _unused(wiring: Wiring) -> set[str]:
    """The first release refuses a wiring with keys that it does not know."""
    return (set() if wiring.i2c else {"i2c", "ina"}) | (set() if wiring.rs485 else {"rs485"})


def _built_in(chip: Chip, wiring: Wiring) -> dict[str, Any]:
    """What the firmware needs of the table of chips. The wiring may take a built-in part's pin."""
    return {
        "led": None if chip.led in wiring.pins else chip.led,
        "button": None if chip.button in wiring.pins else chip.button,
        "adc_mv": chip.adc_mv,
        "watchdog": chip.watchdog,
    }


def _old_wiring(old: Mapping[str, Any]) -> Wiring:
    try:
        return Wiring.model_validate(old.get("wiring", {}))
    except ValueError:
        raise InputError("the wiring on the board is damaged: give --wiring again") from None


def _uses_wifi(options: BoardOptions, chip: Chip, old: Mapping[str, Any]) -> bool:
    asked = options.link == "wifi" or options.ssid or options.broker or options.country
    if asked and not chip.wifi:
        raise InputError(f"this {chip.title} has no Wi-Fi: flash it with --link serial alone")
    if asked and options.link == "serial":
        raise InputError(
            "--link serial takes no --ssid, --country or --broker: the host bridges it"
        )
    return bool(asked or (options.link is None and chip.wifi and old.get("wifi", True)))


def _wifi(ssid: str | None, old: Mapping[str, str] | None) -> dict[str, str]:
    password = os.environ.get(WIFI_PASSWORD_VARIABLE)
    if ssid is None and old:
        return {"ssid": old["ssid"], "password": old["password"] if password is None else password}
    if (ssid is None or password is None) and not sys.stdin.isatty():
        raise InputError(
            f"name the Wi-Fi network with --ssid and set {WIFI_PASSWORD_VARIABLE} (empty for an "
            "open network), or use --link serial"
        )
    while not ssid:
        print("Wi-Fi network (2.4 GHz): ", end="", file=sys.stderr, flush=True)
        ssid = input()
    if password is None:
        password = getpass.getpass("Wi-Fi password: ")
    return {"ssid": ssid, "password": password}


def _resolve(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except OSError:
        raise InputError(f"--broker: found no IPv4 address for {host}") from None


def _own_address() -> str:
    """Connecting a UDP socket sends nothing, but shows which address the default route has."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.connect(("192.0.2.1", 9))  # reserved for documentation
        except OSError:
            raise SetupError(
                "cannot tell this computer's address: join the Wi-Fi network, or give --broker"
            ) from None
        return str(probe.getsockname()[0])
