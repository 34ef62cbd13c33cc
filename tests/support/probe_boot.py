"""A boot.py that notes in `busy_us` how long the board works on each scan, by its own clock."""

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
            if not wait_ms:
                return self.inner.poll(0)
            Stopwatch.lap()
            ready = self.inner.poll(wait_ms)
            Stopwatch.since_us = time.ticks_us()
            return ready

    @classmethod
    def lap(cls):
        cls.busy_us += time.ticks_diff(time.ticks_us(), cls.since_us)
        cls.since_us = time.ticks_us()


def watch():
    prefer_native()
    sys.modules["select"] = Stopwatch
    from flock_node.member import Member
    from flock_node.uplink import Uplink

    take_readings, report = Member.take_readings, Uplink.report

    def start(member, scan, payload):
        if scan > member.latest:
            Stopwatch.lap()
            starts[scan] = Stopwatch.busy_us
        take_readings(member, scan, payload)

    def stop(uplink, epoch, scan, payload):
        Stopwatch.lap()
        busy_us[scan] = Stopwatch.busy_us - starts.get(scan, 0)
        report(uplink, epoch, scan, payload)

    starts = {}
    Member.take_readings, Uplink.report = start, stop


busy_us = {}
watch()
