"""A boot.py that notes in `busy_us` how long the board works from one report to the next."""

import select
import sys
import time

from flock_node.boards.native import prefer_native


class Stopwatch:
    """Stands in for `select`. Any time that is not spent waiting in `poll` counts as busy."""

    POLLIN, POLLOUT = select.POLLIN, select.POLLOUT
    busy_us = since_us = 0

    class poll:
        def __init__(self):
            self.inner = select.poll()
            self.register = self.inner.register

        def poll(self, wait_ms):
            return self.timed(self.inner.poll, wait_ms)

        def ipoll(self, wait_ms):
            for event in self.inner.ipoll(0):
                return (event,)
            return self.timed(self.inner.ipoll, wait_ms)

        def timed(self, poll, wait_ms):
            if not wait_ms:
                return poll(0)
            Stopwatch.lap()
            ready = poll(wait_ms)
            Stopwatch.since_us = time.ticks_us()
            return ready

    @classmethod
    def lap(cls):
        cls.busy_us += time.ticks_diff(time.ticks_us(), cls.since_us)
        cls.since_us = time.ticks_us()


def watch():
    prefer_native()
    sys.modules["select"] = Stopwatch
    from flock_node.uplink import Uplink

    report = Uplink.report

    def timed_report(uplink, epoch, scan, payload):
        Stopwatch.lap()
        busy_us[scan], Stopwatch.busy_us = Stopwatch.busy_us, 0
        report(uplink, epoch, scan, payload)

    Uplink.report = timed_report


busy_us = {}
watch()
