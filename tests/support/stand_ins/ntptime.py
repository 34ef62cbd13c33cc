"""Stands in for a board's `ntptime`, and sends nothing. A file `time_server` is one."""

import os
import time

import machine


def settime():
    if "time_server" not in os.listdir("."):
        raise OSError(-2)
    now = time.gmtime()
    machine.RTC().datetime((now[0], now[1], now[2], 0, now[3], now[4], now[5], 0))
