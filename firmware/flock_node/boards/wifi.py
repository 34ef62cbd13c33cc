"""Joins the Wi-Fi network and rejoins it, without ever waiting."""

import network

from flock_node.boards.console import NO_ANSWER, NOT_FOUND, WRONG_PASSWORD
from flock_protocol import const

_ATTEMPT_MS = const(15_000)


class Wifi:
    """`trouble` says why the last attempt failed, and is empty once one has succeeded."""

    def __init__(self, ssid: str, password: str) -> None:
        self.trouble = ""
        self._credentials = ssid, password
        self._wlan = network.WLAN(network.STA_IF)
        self._wlan.active(True)
        self._left_ms = 0
        self._trying = False

    def maintain(self, elapsed_ms: int) -> bool:
        """Return whether the network is up."""
        if self._wlan.isconnected():
            self.trouble, self._trying, self._left_ms = "", False, 0
            return True
        self._left_ms -= elapsed_ms
        if self._trying:
            status = self._wlan.status()
            if status == network.STAT_WRONG_PASSWORD:
                self.trouble = WRONG_PASSWORD
            elif status == network.STAT_NO_AP_FOUND:
                self.trouble = NOT_FOUND
            elif self._left_ms <= 0:
                self.trouble = NO_ANSWER
        if self._left_ms <= 0:
            self._attempt()
        return False

    def rssi_dbm(self) -> int:
        try:
            return int(self._wlan.status("rssi"))
        except OSError:  # the network went down a moment ago
            return 0

    def _attempt(self) -> None:
        wlan = self._wlan
        try:
            if self._trying:
                wlan.disconnect()  # an ESP32 refuses to connect while it is still trying to
            wlan.config(pm=wlan.PM_NONE)  # power saving holds packets for up to a second
            wlan.connect(*self._credentials)
        except OSError:
            self.trouble = NO_ANSWER
        self._trying, self._left_ms = True, _ATTEMPT_MS
