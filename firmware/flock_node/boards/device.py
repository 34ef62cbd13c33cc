"""A board's main loop: the node, its link, and the hardware around them."""

import os
import sys
import time
from binascii import unhexlify

import machine

from flock_node import VERSION
from flock_node.boards import console, controls, storage, watchdog
from flock_node.boards.entropy import Entropy
from flock_node.node import Node
from flock_node.runner import free_heap, ms_since, step, ticks_ms
from flock_protocol import const
from flock_protocol.status import NONE, Status

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_BROKER_KEYS = "host", "port", "username", "password"
_TEND_MS = const(50)  # short enough to catch a press of the button
_SURVEY_MS = const(500)
_REMIND_MS = const(5000)  # a console that was opened late must still learn what is wrong


def _serial_number() -> bytes:
    """On a C5 or C6, `unique_id` is an EUI-64 cut short, which a whole batch of boards shares."""
    number: bytes = machine.unique_id()
    if number[3:5] == b"\xff\xfe" and sys.platform != "rp2":
        import network

        number = network.WLAN(network.STA_IF).config("mac")
    return number


class Device:
    """The button takes it out, as if its plug were pulled, and brings it back as a new node."""

    def __init__(self, settings: "dict[str, Any]") -> None:
        self._settings = settings
        board = settings["board"]
        name = settings["name"] or storage.default_name(board, _serial_number())
        self._status = Status(name, board, VERSION, storage.stored_bus())
        self._crash = storage.read(storage.CRASH_FILE)
        if self._crash:
            self._status.error = "before the last reset: " + self._crash
        self._led = self._wire("led", lambda: self._make_control("led", controls.Led))
        self._button = self._wire("button", lambda: self._make_control("button", controls.Button))
        self._knob = self._wire("potentiometer", self._make_knob)
        self._fields = (
            self._wire("meters or set-point", self._make_field),
            self._wire("I2C bus", self._make_monitors),
        )
        self._wifi = None
        if settings["wifi"]:
            from flock_node.boards.wifi import Wifi

            self._wifi = Wifi(settings["wifi"])
        self._online = not self._wifi
        self._in = True
        self._said = ""
        self._said_ms = self._tended_ms = self._surveyed_ms = ticks_ms()
        self._join()

    def run(self) -> None:
        guard = watchdog.start() if self._settings["chip"]["watchdog"] else None
        while True:
            if guard:
                guard.feed()
            if self._in and self._online:
                step(self._node, self._link, _TEND_MS, self._free_heap)
            else:
                time.sleep(_TEND_MS / 1000)
            elapsed_ms = ms_since(self._tended_ms)
            if elapsed_ms >= _TEND_MS:
                self._tended_ms = ticks_ms()
                self._tend(elapsed_ms)

    def _free_heap(self) -> int:
        if sys.platform != "esp32":
            return free_heap()
        from flock_node.boards.split_heap import free_heap as free_of_split_heap

        return free_of_split_heap(bool(self._wifi))

    def _wire(self, part: str, make: "Callable[[], Any]") -> "Any":
        """A pin that the board lacks must not keep it from the network, where it can say so."""
        try:
            return make()
        except (ValueError, TypeError, OSError) as error:
            self._status.error = "cannot use the pin of the %s: %s" % (part, error)
            return None

    def _make_control(self, part: str, make: "Callable[[Any], Any]") -> "Any":
        pin = self._settings["wiring"].get(part)
        if pin is None:
            pin = self._settings["chip"][part]
        return None if pin is None else make(pin)

    def _make_knob(self) -> "Any":
        pin = self._settings["wiring"].get("potentiometer")
        if pin is None:
            return None
        from flock_node.boards.analog import Input, Potentiometer

        return Potentiometer(Input(pin, self._settings["chip"]["adc_mv"]))

    def _make_field(self) -> "Any":
        wiring = self._settings["wiring"]
        if not wiring.get("voltage") and not wiring.get("set_point"):
            return None
        from flock_node.boards.pin_field import PinField

        return PinField(self._settings, self._status, time.ticks_us)  # type: ignore[arg-type]

    def _make_monitors(self) -> "Any":
        if not self._settings["wiring"].get("ina"):
            return None
        from flock_node.boards.ina_field import InaField

        return InaField(self._settings["wiring"], self._status)

    def _join(self) -> None:
        settings = self._settings
        key = unhexlify(settings["key"])
        self._node = Node(self._status, settings["testbed"], key, Entropy().draw)
        self._node.fields += filter(None, self._fields)
        self._link = self._make_link()

    def _make_link(self) -> "Any":
        board, broker = self._settings["board"], self._settings["broker"]
        if not self._wifi:
            from flock_node.links.serial import UART_WINDOW, SerialLink

            # Only a Pico's console is sure to be USB, which has flow control of its own.
            window = 0 if board.startswith("pico") else UART_WINDOW
            return SerialLink(self._node, sys.stdin.buffer, sys.stdout.buffer, window)
        if broker["ca"] is not None:
            from flock_node.boards.secure_link import SecureLink

            return SecureLink(self._node, self._settings)
        login = [broker[key] for key in _BROKER_KEYS]
        if board.startswith("esp32"):  # whose sockets do not block
            from flock_node.links.mqtt import MqttLink

            return MqttLink(self._node, *login)
        from flock_node.links.paced import PacedLink

        return PacedLink(self._node, *login)

    def _tend(self, elapsed_ms: int) -> None:
        if self._button and self._button.pressed(elapsed_ms):
            self._toggle()
        if self._wifi:
            was_online, self._online = self._online, self._wifi.maintain(elapsed_ms)
            if was_online and not self._online:
                self._link.close()
        if ms_since(self._surveyed_ms) >= _SURVEY_MS:
            self._surveyed_ms = ticks_ms()
            self._survey()
        pattern, text = self._state()
        if self._led:
            self._led.show(pattern, self._tended_ms)
        troubled = pattern in (controls.NO_NETWORK, controls.NO_HOST)
        if text != self._said or (troubled and ms_since(self._said_ms) >= _REMIND_MS):
            self._said, self._said_ms = text, ticks_ms()
            console.say(text)

    def _toggle(self) -> None:
        self._in = not self._in
        if self._in:
            self._join()
        else:
            self._link.close()
            self._node.configure(None)

    def _survey(self) -> None:
        status = self._status
        if self._wifi and self._online:
            status.rssi_dbm = self._wifi.rssi_dbm()
        if self._knob:
            status.load_permille = self._knob.load_permille()
        try:
            if status.node not in (NONE, status.wants):
                status.wants = status.node
                storage.write(storage.BUS_FILE, storage.pack_bus(status.node))
            if self._crash and self._node.uplink.session.open:
                self._crash = ""
                os.remove(storage.CRASH_FILE)
        except OSError as error:
            status.error = "cannot write to the flash: %s" % error

    def _state(self) -> tuple[int, str]:
        if not self._in:
            return controls.OUT, "taken out by the button"
        if self._wifi and not self._online:
            return controls.NO_NETWORK, self._wifi.trouble or console.JOINING
        if not self._link.connected:
            return controls.NO_NETWORK, self._link.error or console.CONNECTING
        if not self._node.uplink.session.open:
            return controls.NO_HOST, console.NO_HOST
        if self._status.node == NONE:
            return controls.NO_BUS, "waiting for a bus"
        return controls.AT_WORK, "working as node %d" % self._status.node
