"""A run that a test steers, scan by scan."""

import time

from gridflock.loop.run import run


def play(story, scenario, deployment, timeout_s=240):
    """`story` is a generator of conditions. Each is sent back the first snapshot that meets it."""
    director = _Director(story, time.monotonic() + timeout_s)
    run(scenario, deployment=deployment, observers=[director], interactive=True)


def node_of(snapshot, number):
    return next(node for node in snapshot.nodes if node.node == number)


def is_in_control(snapshot):
    return snapshot.status == "ok" and snapshot.solve_s is not None


class Until:
    """An observer that interrupts the run at a scan that meets the condition, after `scans`."""

    def __init__(self, condition, scans=1):
        self._condition, self._left = condition, scans

    def start(self, opening):
        pass

    def scan(self, snapshot):
        self._left -= 1
        if self._left <= 0 and self._condition(snapshot):
            raise KeyboardInterrupt

    def close(self):
        pass


class _Director:
    def __init__(self, story, deadline):
        self._story, self._deadline = story, deadline

    def start(self, opening):
        self._condition = next(self._story)

    def scan(self, snapshot):
        if self._condition(snapshot):
            try:
                self._condition = self._story.send(snapshot)
            except StopIteration:
                raise KeyboardInterrupt from None
        line = self._story.gi_frame.f_lineno
        assert time.monotonic() < self._deadline, (line, snapshot.alarms, snapshot.nodes)

    def close(self):
        self._story.close()
