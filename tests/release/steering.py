"""A run over a broker that goes from one condition to the next, and may be sent events."""

import signal

import gridflock


def steer(story, scenario, deployment, observers=(), timeout_s=280):
    """`story(opening)` yields conditions. Each is sent back the first snapshot that meets it.

    A signal keeps the time, because a run waits for ever for a remote node that cannot join.
    """
    director = _Director(story)

    def give_up(*_):
        raise TimeoutError(director.describe())

    before = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(timeout_s)
    try:
        watchers = [*observers, director]
        gridflock.run(scenario, deployment=deployment, observers=watchers, interactive=True)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
    if not director.finished:
        raise KeyboardInterrupt  # `run` took the user's own for the story's end


class _Director:
    def __init__(self, story):
        self._tell, self._story, self._last = story, None, None
        self.finished = False

    def start(self, opening):
        self._story = self._tell(opening)
        self._condition = next(self._story)

    def scan(self, snapshot):
        self._last = snapshot
        if self._condition(snapshot):
            try:
                self._condition = self._story.send(snapshot)
            except StopIteration:
                self.finished = True
                raise KeyboardInterrupt from None

    def close(self):
        self._story.close()

    def describe(self):
        if not self._last:
            return "some node never joined"
        line = self._story.gi_frame.f_lineno
        return f"stuck at line {line} of the story: {self._last.alarms} {self._last.nodes}"
