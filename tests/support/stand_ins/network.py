"""Stands in for a board's `network`. The one access point is there unless a file `no_wifi` is."""

import os

SSID, PASSWORD = "lab", "open 'sesame'"
STA_IF = 0
STAT_IDLE, STAT_GOT_IP, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = 0, 3, -2, -3


class WLAN:
    PM_NONE = 16

    def __init__(self, interface):
        self._status = STAT_IDLE
        self._power_saving = True

    def active(self, on):
        self._active = on

    def config(self, name=None, pm=None):
        if name == "mac":
            return bytes.fromhex("404cca4e1d7c")
        self._power_saving = pm != self.PM_NONE
        return None

    def connect(self, ssid, password):
        assert self._active and not self._power_saving
        if ssid != SSID or "no_wifi" in os.listdir("."):
            self._status = STAT_NO_AP_FOUND
        else:
            self._status = STAT_GOT_IP if password == PASSWORD else STAT_WRONG_PASSWORD

    def disconnect(self):
        self._status = STAT_IDLE

    def isconnected(self):
        if self._status == STAT_GOT_IP and "no_wifi" in os.listdir("."):
            self._status = STAT_IDLE
        return self._status == STAT_GOT_IP

    def status(self, what=None):
        return -58 if what == "rssi" else self._status
