"""Joins the Wi-Fi network and rejoins it, without ever waiting."""

import network

from flock_node.boards.console import NO_ANSWER, NOT_FOUND, RADIO_FAILED, WRONG_PASSWORD
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_ATTEMPT_MS = const(15_000)
_SETTLE_MS = const(2000)
# A Pico's statuses are negative. An ESP32's are reasons: 15 and 204 are handshakes that timed out.
_REFUSED = const((-3, 15, 202, 204))
_ABSENT = const((-2, 201, 212))


class Wifi:
    """`trouble` says why joining has failed, and is empty once it has succeeded.

    A status is judged only when an attempt is over, for a radio may be refused and then join.
    """

    def __init__(self, settings: "dict[str, Any]") -> None:
        self.trouble = ""
        self._settings = settings
        self._wlan: Any = None
        self._ways: list[dict[str, int]] = [{}]  # what else `connect` is told, in turn
        self._failures = 0
        self._verdict = ""  # which waits until every way has failed
        self._trying = False
        self._left_ms = 0
        self._attempt()

    def maintain(self, elapsed_ms: int) -> bool:
        """Return whether the network is up."""
        wlan = self._wlan
        if wlan and wlan.isconnected():
            self.trouble, self._trying, self._left_ms = "", False, 0
            self._failures = 0
            return True
        status = wlan.status() if wlan else 0
        # Only a Pico's failure is the present attempt's. An ESP32 shows its last until it joins.
        self._left_ms -= elapsed_ms * (_ATTEMPT_MS // _SETTLE_MS if status < 0 else 1)
        if self._left_ms <= 0:
            if self._trying:
                self._judge(status)
            self._attempt()
        return False

    def rssi_dbm(self) -> int:
        try:
            return int(self._wlan.status("rssi"))
        except (OSError, RuntimeError):  # the network went down a moment ago
            return 0

    def _judge(self, status: int) -> None:
        way = self._ways.pop(0)
        self._ways.append(way)
        self._failures += 1
        if not way:  # a WPA2 network's refusal of WPA3 says nothing of the password
            absent = NOT_FOUND if status in _ABSENT else NO_ANSWER
            self._verdict = WRONG_PASSWORD if status in _REFUSED else absent
        if self._failures % len(self._ways) == 0:
            self.trouble = self._verdict

    def _attempt(self) -> None:
        self._trying, self._left_ms = False, _ATTEMPT_MS
        try:
            if self._wlan:
                self._wlan.disconnect()  # an ESP32 refuses to connect while it is still trying to
            else:
                self._start()
            self._wlan.connect(self._settings["ssid"], self._settings["password"], **self._ways[0])
            self._trying = True
        except (OSError, RuntimeError) as error:
            self.trouble = "%s: %s" % (RADIO_FAILED, error)

    def _start(self) -> None:
        if country := self._settings.get("country"):
            network.country(country)  # a Pico's radio reads it as it starts
        wlan: Any = network.WLAN(network.STA_IF)
        wlan.active(True)
        wlan.config(pm=wlan.PM_NONE)  # power saving holds packets for up to a second
        if network.STAT_WRONG_PASSWORD > 0:
            wlan.config(reconnects=2)  # an ESP32 gives some reasons only once it has given up
        elif self._settings["password"] and hasattr(wlan, "SEC_WPA3"):
            self._ways.append({"security": wlan.SEC_WPA3})  # a Pico tries WPA2 unless told
        self._wlan = wlan
