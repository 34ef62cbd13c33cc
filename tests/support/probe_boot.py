"""A boot.py that notes in `times_us` how the board spends its time from one report to the next.

pico_run.py appends a call of `watch`. Any time that is not spent waiting for input counts as busy.
"""

import select
import sys
import time

from flock_node.boards.native import prefer_native

# Reading is the serial link's part of the busy time, and turning that of the loop's empty turns.
BUSY, READING, TURNING, WAITING = 0, 1, 2, 3

times_us = {}


class Stopwatch:
    spent_us = [0, 0, 0, 0]  # noqa: RUF012
    since_us = 0
    was_woken = True

    @classmethod
    def lap(cls, kind):
        now_us = time.ticks_us()
        lap_us, cls.since_us = time.ticks_diff(now_us, cls.since_us), now_us
        cls.spent_us[kind] += lap_us
        return lap_us

    @classmethod
    def wait(cls, poller, wait_ms):
        ready = poller.poll(0)
        if ready:
            cls.was_woken = True
        elif wait_ms:
            lap_us = cls.lap(BUSY)
            if not cls.was_woken:
                cls.spent_us[TURNING] += lap_us
            ready = poller.poll(wait_ms)
            cls.was_woken = bool(ready)
            cls.lap(WAITING)
        return ready


class TimedSelect:
    """Stands in for `select`."""

    POLLIN, POLLOUT = select.POLLIN, select.POLLOUT

    class poll:
        def __init__(self):
            self.inner = select.poll()
            self.register = self.inner.register

        def poll(self, wait_ms):
            return Stopwatch.wait(self.inner, wait_ms)


def time_serial_link():
    """That link polls for each byte, so a timed `select` would add to the work that it measures."""
    from flock_node.links.serial import SerialLink

    receive = SerialLink.receive

    def timed_receive(link, wait_ms):
        is_ready = Stopwatch.wait(link._poll, wait_ms)
        start_us = time.ticks_us()
        frames = receive(link, 0)
        if is_ready:
            Stopwatch.spent_us[READING] += time.ticks_diff(time.ticks_us(), start_us)
        return frames

    SerialLink.receive = timed_receive


def watch(link):
    prefer_native()
    if link == "serial":
        time_serial_link()
    else:
        sys.modules["select"] = TimedSelect
    from flock_node.uplink import Uplink

    report = Uplink.report

    def timed_report(uplink, epoch, scan, payload):
        Stopwatch.lap(BUSY)
        times_us[scan], Stopwatch.spent_us = Stopwatch.spent_us, [0, 0, 0, 0]
        report(uplink, epoch, scan, payload)

    Uplink.report = timed_report
