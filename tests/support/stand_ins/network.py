"""Stands in for a board's `network`, after extmod/network_cyw43.c and ports/esp32/network_wlan.c.

Files in the working directory set the scene. With `esp32_radio` the radio is an ESP32's, and else a
Pico's. The one access point is there unless `no_wifi` is, and `wpa3` and `channel_13` make it so.
Each status in `mishaps` spoils one try, and with `dead_radio` the radio does not start.
"""

import os

SSID, PASSWORD = "lab", "open 'sesame'"
STA_IF = 0

_LOOKS_PER_TRY = 3  # time passes as the firmware looks
_country = ["XX"]


def _scene(name):
    return name in os.listdir(".")


def _next_mishap():
    if not _scene("mishaps"):
        return ""
    with open("mishaps") as file:
        first, _, rest = file.read().partition(" ")
    with open("mishaps", "w") as file:
        file.write(rest)
    return first


def __getattr__(name):
    if name == "STAT_WRONG_PASSWORD":
        return 202 if _scene("esp32_radio") else -3
    if name == "STAT_NO_AP_FOUND":
        return 201 if _scene("esp32_radio") else -2
    raise AttributeError(name)


def country(code):
    _country[0] = code


def WLAN(interface):
    return _Esp32() if _scene("esp32_radio") else _Pico()


class _Radio:
    PM_NONE, SEC_WPA3 = 16, 0x01000004

    def __init__(self):
        self.joined = self.started = self.trying = False
        self.settings, self.looks, self.failure = {}, 0, 0

    def active(self, on):
        if _scene("dead_radio"):
            raise RuntimeError("Wifi Unknown Error 0x0101")
        self.started, self.country = on, _country[0]

    def config(self, name=None, **settings):
        self.settings.update(settings)
        return bytes.fromhex("404cca4e1d7c") if name == "mac" else None

    def disconnect(self):
        self.joined = self.trying = False

    def isconnected(self):
        self.looks += 1
        if self.joined and _scene("no_wifi"):
            self.joined = False
            self.lose()
        if self.trying and self.looks % _LOOKS_PER_TRY == 0:
            self.finish_try()
        return self.joined

    def status(self, what=None):
        if what == "rssi" and not self.joined:
            raise RuntimeError("Wifi Unknown Error 0x300f")
        return -58 if what == "rssi" else self.state()

    def begin(self, ssid, password):
        assert self.started and self.settings["pm"] == self.PM_NONE
        self.ssid, self.password, self.trying, self.looks = ssid, password, True, 0


class _Pico(_Radio):
    def connect(self, ssid, password, security=None):
        self.begin(ssid, password)
        self.wpa3, self.failure = security == self.SEC_WPA3, 0

    def finish_try(self):
        hidden = _scene("no_wifi") or (_scene("channel_13") and self.country == "XX")
        if hidden or self.ssid != SSID:
            self.failure = -2
        elif self.password != PASSWORD or self.wpa3 != _scene("wpa3"):
            self.failure = -3
        else:
            self.failure = int(_next_mishap() or 0)
        self.joined, self.trying = not self.failure, False

    def lose(self):
        self.failure = 0

    def state(self):
        return 3 if self.joined else self.failure or int(self.trying)


class _Esp32(_Radio):
    def connect(self, ssid, password):
        if self.trying:
            raise OSError("Wifi Internal Error")
        self.begin(ssid, password)
        self.tries = 0

    def finish_try(self):
        if _scene("no_wifi") or self.ssid != SSID:
            self.failure = 201
        else:
            self.failure = int(_next_mishap() or 0) if self.password == PASSWORD else 15
        self.tries += 1
        self.joined = not self.failure
        self.trying = not self.joined and self.tries <= self.settings.get("reconnects", self.tries)

    def lose(self):
        self.failure, self.trying, self.tries = 200, True, 0

    def state(self):
        if self.joined:
            return 1010
        if self.failure in (201, 202, 205):
            return min(self.failure, 202)
        return 1001 if self.trying else self.failure or 1000
