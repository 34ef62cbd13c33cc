"""Hearing a board that has just been reset, or saying why it stays silent."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from flock_node.boards import console
from flock_protocol.status import Status
from gridflock.boards.bridge import Bridge
from gridflock.boards.settings import WIFI_PASSWORD_VARIABLE
from gridflock.model.errors import InputError, SetupError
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
    "this computer's clock, and flash again",
    "certificate": "give --broker the name in the broker's certificate, and --ca-file the "
    "authority that signed it",
    "user name or password": "flash again with the --testbed that the broker was started with",
    "broker": "check --broker and this computer's firewall, and that the network lets its clients "
    "reach each other",
}
_HOPELESS = (console.WRONG_PASSWORD, "crashed")


@dataclass(frozen=True)
class Announcement:
    broker: BrokerAddress
    testbed: Testbed
    address: int
    status: Status


def check_timeout(timeout_s: float) -> None:
    if not 0 < timeout_s <= _LONGEST_TIMEOUT_S:
        raise InputError(f"--timeout takes seconds above 0 and up to a day, not {timeout_s}")


@contextmanager
def announced(port: str, settings: Mapping[str, Any], timeout_s: float) -> Iterator[Announcement]:
    """The board can be reached until the block ends. SetupError gives the cause if it cannot.

    The bridge carries a serial board's frames, and hears what keeps any board from speaking.
    """
    testbed = load_testbed(settings["testbed"], create=False)
    notices: list[str] = []
    with (
        _broker(settings["broker"], testbed) as broker,
        closing(Bridge(port, broker, testbed.name, notices.append)) as bridge,
    ):
        deadline = time.monotonic() + timeout_s
        while True:
            before = bridge.said  # a first refusal may be a passing one
            try:
                address, status = wait_for_device(broker, testbed, settings["name"], _LISTEN_S)
                break
            except SetupError as error:
                stuck = bridge.said == before and before.startswith(_HOPELESS)
                if stuck or time.monotonic() > deadline:
                    _, _, heard = str(error).partition("; ")
                    raise SetupError(_diagnosis(bridge.said, heard, notices)) from None
                time.sleep(0.05)  # a broker that has gone fails at once
        yield Announcement(broker, testbed, address, status)


def _diagnosis(said: str, heard: str, notices: list[str]) -> str:
    if not said:
        trouble = f" ({notices[-1]})" if notices else ""
        return f"its console is silent{trouble}. Plug it in again, or give it a longer --timeout"
    advice = next((text for words, text in _ADVICE.items() if words in said), heard)
    return f'it says "{said}"' + (f"; {advice}" if advice else "")


@contextmanager
def _broker(setting: Mapping[str, Any] | None, testbed: Testbed) -> Iterator[BrokerAddress]:
    """The board's broker. If that is this computer's and is not running, one stands in for now."""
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
            raise SetupError(f"this computer {unreachable}") from None
        with closing(embedded):
            yield address
    else:
        client.wait_until_ready()
        client.close()
        yield address
