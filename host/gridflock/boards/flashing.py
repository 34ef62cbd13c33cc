"""Putting the firmware on a board, or in a folder."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from flock_node.boards import console
from flock_protocol.status import NONE, Status
from gridflock.boards.bridge import Bridge
from gridflock.boards.bundle import firmware_files, write_bundle
from gridflock.boards.identify import identify
from gridflock.boards.installer import Progress, install
from gridflock.boards.ports import only_port
from gridflock.boards.repl import open_repl
from gridflock.boards.settings import (
    WIFI_PASSWORD_VARIABLE,
    BoardOptions,
    check_reachable,
    make_settings,
    settings_files,
)
from gridflock.files.methods import method_files
from gridflock.model.chips import CHIPS
from gridflock.model.errors import InputError, SetupError
from gridflock.model.text import printable
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.census import wait_for_device
from gridflock.mqtt.client import Client
from gridflock.mqtt.testbeds import Testbed, load_testbed
from gridflock.runtimes.embedded_broker import EmbeddedBroker

_LONGEST_TIMEOUT_S = 86400
_LISTEN_S = 2.0
_RETYPE = f"flash again with --ssid, and type the password or set {WIFI_PASSWORD_VARIABLE}"
# What to do, by the first of these that the board's last words hold.
_ADVICE = {
    console.WRONG_PASSWORD: f"{_RETYPE}. For WPA3, a Pico needs MicroPython 1.25",
    console.NOT_FOUND: "check --ssid, and that the network is near and on 2.4 GHz. On "
    "channel 12 or 13, a Pico needs --country",
    console.RADIO_FAILED: "plug the board in again, to a supply that can give 500 mA",
    console.NO_ANSWER: f"the password may be wrong: {_RETYPE}",
    console.JOINING: "give it longer with --timeout",
    "validity": "the broker's certificate is not valid at the board's time: check its dates and "
    "this machine's clock, and flash again",
    "certificate": "give --broker the name in the broker's certificate, and --ca-file the "
    "authority that signed it",
    "user name or password": "flash again with the --testbed that the broker was started with",
    "broker": "check --broker and this machine's firewall, and that the network lets its clients "
    "reach each other",
}
_HOPELESS = (console.WRONG_PASSWORD, "crashed")


@dataclass(frozen=True, kw_only=True)
class FlashResult:
    """`copied` lists the files written. `main_kept_as` is where another program's main.py went."""

    board: str | None
    copied: tuple[str, ...]
    port: str | None = None
    name: str | None = None
    micropython: str | None = None
    broker: str | None = None
    main_kept_as: str | None = None
    announced: bool = False
    free_heap_bytes: int | None = None
    last_error: str = ""
    warnings: tuple[str, ...] = ()
    status: str = "ok"
    reason: str = ""


def bundle(folder: str | Path, options: BoardOptions | None = None) -> FlashResult:
    """Write a board's files to a folder. It holds settings only if the options give any.

    Without `board`, it is all portable bytecode.
    """
    options = options or BoardOptions()
    methods = method_files(options.estimator, options.optimizer)
    chip = CHIPS[options.board or "pico-w"]
    settings = make_settings(options, chip, {}) if options.has_settings else None
    wifi = bool(settings["wifi"]) if settings else chip.wifi
    files = firmware_files(chip.small_heap, options.board and chip.processor, wifi, methods)
    if settings:
        files |= settings_files(settings, options.bus)
    write_bundle(Path(folder), files)
    return FlashResult(board=options.board, copied=tuple(files), name=options.name)


def flash(
    port: str | None = None,
    options: BoardOptions | None = None,
    *,
    wait: bool = True,
    timeout_s: float = 90,
    progress: Progress = lambda stage, done, total: None,
) -> FlashResult:
    """Copy what has changed, reset the board and, with `wait`, hear it announce itself."""
    options = options or BoardOptions()
    if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
        raise InputError(f"--timeout takes seconds above 0 and up to a day, not {timeout_s}")
    methods = method_files(options.estimator, options.optimizer)
    port = port or only_port(options.board)
    with open_repl(port, options.board, timeout_s) as repl:
        try:
            found = identify(repl.run, options.board)
            settings = make_settings(options, found.chip, found.settings)
            settings["name"] = settings["name"] or found.default_name
            if found.is_hardware:
                check_reachable(settings)
        except (InputError, SetupError):
            repl.reset()  # back to what it was doing
            raise
        for warning in found.warnings:
            progress(f"Warning: {warning}", 0, 0)
        progress(f"Compiling for the {found.chip.title} with MicroPython {found.micropython}", 0, 0)
        wifi = bool(settings["wifi"])
        files = firmware_files(found.chip.small_heap, found.processor, wifi, methods)
        installed = install(repl.run, files | settings_files(settings, options.bus), progress)
        repl.reset()
    result = FlashResult(
        board=found.chip.board,
        copied=installed.copied,
        port=port,
        name=settings["name"],
        micropython=found.micropython,
        broker=str(BrokerAddress(**settings["broker"])) if settings["broker"] else None,
        main_kept_as=installed.kept_as,
        warnings=found.warnings,
    )
    if not wait:
        return result
    progress(f"Waiting for {result.name} to announce itself", 0, 0)
    status = _announcement(port, settings, timeout_s)
    free_heap = None if status.free_heap == NONE else status.free_heap
    return replace(
        result, announced=True, free_heap_bytes=free_heap, last_error=printable(status.error)
    )


def _announcement(port: str, settings: Mapping[str, Any], timeout_s: float) -> Status:
    """The bridge carries a serial board's frames, and hears what keeps any board from speaking."""
    testbed = load_testbed(settings["testbed"])
    notices: list[str] = []
    with (
        _broker(settings["broker"], testbed) as broker,
        closing(Bridge(port, broker, testbed.name, notices.append)) as bridge,
    ):
        deadline = time.monotonic() + timeout_s
        while True:
            before = bridge.said  # a first refusal may be a passing one
            try:
                return wait_for_device(broker, testbed, settings["name"], _LISTEN_S)
            except SetupError as error:
                stuck = bridge.said == before and before.startswith(_HOPELESS)
                if stuck or time.monotonic() > deadline:
                    _, _, heard = str(error).partition("; ")
                    why = _diagnosis(bridge.said, heard, notices)
                    raise SetupError(
                        f"{settings['name']} was flashed, but has not announced itself: {why}"
                    ) from None
                time.sleep(0.05)  # a broker that has gone fails at once


def _diagnosis(said: str, heard: str, notices: list[str]) -> str:
    if not said:
        trouble = f" ({notices[-1]})" if notices else ""
        return f"its console is silent{trouble}. Plug it in again, or give it a longer --timeout"
    advice = next((text for words, text in _ADVICE.items() if words in said), heard)
    return f'it says "{said}"' + (f"; {advice}" if advice else "")


@contextmanager
def _broker(setting: Mapping[str, Any] | None, testbed: Testbed) -> Iterator[BrokerAddress]:
    """The board's broker. If that is this machine's and is not running, one stands in for now."""
    if not setting:
        with closing(EmbeddedBroker()) as embedded:
            yield embedded.address
        return
    address = BrokerAddress(**setting)
    try:
        client = Client(address, testbed.name)
    except SetupError as unreachable:
        guarded = replace(testbed, username=address.username, password=address.password)
        try:
            if address.ca:
                raise
            embedded = EmbeddedBroker(address.host, address.port, guarded)
        except SetupError:
            raise SetupError(f"the board was flashed, but this machine {unreachable}") from None
        with closing(embedded):
            yield address
    else:
        client.wait_until_ready()
        client.close()
        yield address
