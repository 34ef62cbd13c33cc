"""A board's main loop: the node, its link, and the hardware around them."""

import os
import sys
import time

from flock_node.boards import console, controls, storage, watchdog
from flock_node.boards.entropy import Entropy
from flock_node.node import Node
from flock_node.runner import free_heap, ms_since, step, ticks_ms
from flock_protocol import const
from flock_protocol.status import NONE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.boards.analog import Potentiometer
    from flock_node.boards.wifi import Wifi
    from flock_node.hints import Field
    from flock_protocol.status import Status

_TEND_MS = const(50)  # short enough to catch a press of the button
_SURVEY_MS = const(500)
_REMIND_MS = const(5000)  # a console that was opened late must still learn what is wrong


class Device:
    """The button takes it out, as if its plug were pulled, and brings it back as a new node.

    `link` is a link's class, and its arguments after the node. The parts are set before `run`.
    """

    def __init__(self, status: "Status", testbed: str, key: bytes, link: "tuple[Any, ...]") -> None:
        self.led: controls.Led | None = None
        self.button: controls.Button | None = None
        self.knob: Potentiometer | None = None
        self.wifi: Wifi | None = None
        self.fields: list[Field] = []
        self._status = status
        self._recipe = testbed, key, link
        self._crash = storage.read(storage.CRASH_FILE)
        if self._crash:
            status.error = "before the last reset: " + self._crash
        self._in = True
        self._said = ""
        self._said_ms = self._tended_ms = self._surveyed_ms = ticks_ms()

    def run(self, guarded: bool) -> None:
        self._online = not self.wifi
        self._join()
        guard = watchdog.start() if guarded else None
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

        return free_of_split_heap(bool(self.wifi))

    def _join(self) -> None:
        testbed, key, link = self._recipe
        self._node = Node(self._status, testbed, key, Entropy().draw)
        self._node.fields += self.fields
        self._link = link[0](self._node, *link[1:])
        if storage.read(storage.RUN_FILE):
            from flock_node.standalone.memory import resume

            resume(self._node)

    def _tend(self, elapsed_ms: int) -> None:
        if self.button and self.button.pressed(elapsed_ms):
            self._toggle()
        if self.wifi:
            was_online, self._online = self._online, self.wifi.maintain(elapsed_ms)
            if was_online and not self._online:
                self._link.close()
        if ms_since(self._surveyed_ms) >= _SURVEY_MS:
            self._surveyed_ms = ticks_ms()
            self._survey()
        pattern, text = self._state()
        if self.led:
            self.led.show(pattern, self._tended_ms)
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
        if self.wifi and self._online:
            status.rssi_dbm = self.wifi.rssi_dbm()
        if self.knob:
            status.load_permille = self.knob.load_permille()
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
        if self.wifi and not self._online:
            return controls.NO_NETWORK, self.wifi.trouble or console.JOINING
        if not self._link.connected:
            return controls.NO_NETWORK, self._link.error or console.CONNECTING
        member = self._node.member
        if not (self._node.uplink.session.open or (member and member.config.standalone)):
            return controls.NO_HOST, console.NO_HOST
        if self._status.node == NONE:
            return controls.NO_BUS, "waiting for a bus"
        return controls.AT_WORK, "working as node %d" % self._status.node
