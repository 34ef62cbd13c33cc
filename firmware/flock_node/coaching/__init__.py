"""Runs a user's method under watch, so that its mistakes get messages that name them.

The host makes each `while` of the user's file call `_check_loop`, and its `print` this one.
"""

import sys

from flock_node.coaching.tracebacks import MethodError, describe
from flock_node.coaching.waits import Waits
from flock_node.runner import ms_since, ticks_ms
from flock_protocol import const
from flock_protocol.sessions import NEVER

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.hints import Outcome, Steps
    from flock_node.job import Job

_SPIN_MS = const(5000)  # a board's watchdog would reset it after 8,000
_LONG_MS = const(5000)


class _Turn:
    """Whose code is running. On the virtual runtime, all the nodes share the user's module."""

    node = 0
    since_ms = 0
    loop_line = 0


def _check_loop(line: int) -> bool:
    _Turn.loop_line = line
    # Under a debugger, the time is its user's.
    if ms_since(_Turn.since_ms) > _SPIN_MS and not getattr(sys, "gettrace", lambda: None)():
        raise MethodError("a loop spins for 5 s without a `yield`: end it, or add `yield None`")
    return True


def _print(
    *values: object, sep: str = " ", end: str = "\n", file: "Any" = None, **_: object
) -> None:
    text = sep.join(str(value) for value in values)
    if file and file not in (sys.stdout, sys.stderr):
        file.write(text + end)
        return
    head = "node %d: " % _Turn.node if _Turn.node else "on import: "
    sys.stderr.write("".join(head + line + "\n" for line in text.split("\n")))


class CoachedMethod:
    """Stands in for the module of a user's method."""

    def __init__(self, package: str, name: str) -> None:
        self._name, self._file = name, name[len("user_") :] + ".py"
        _Turn.node, _Turn.since_ms = 0, ticks_ms()
        try:
            module: Any = __import__("flock_node.%s.%s" % (package, name), None, None, ("*",))
        except Exception as error:
            raise MethodError(describe(error, name, self._file))
        module._check_loop = _check_loop
        module.print = getattr(module, "print", _print)
        self._module = module
        self.NEEDS_DIRECT_LINKS = getattr(module, "NEEDS_DIRECT_LINKS", False)

    def estimate(self, job: "Job") -> "Steps[Outcome]":
        return self._run(job, "estimate")

    def dispatch(self, job: "Job") -> "Steps[Outcome]":
        return self._run(job, "dispatch")

    def _run(self, job: "Job", entry: str) -> "Steps[Outcome]":
        waits, where = Waits(job), "`%s` in %s" % (entry, self._file)
        try:
            _Turn.node, _Turn.since_ms = job.net.node, ticks_ms()
            steps = getattr(self._module, entry)(job)
            if not hasattr(steps, "send"):
                raise MethodError(where + " never yields, so it is no generator: add `yield None`")
            outcome = _checked((yield from self._follow(job, steps, waits)), where)
            for text in (yield from waits.finish(outcome[0])):
                job.alarm("%s %s" % (where, text))
            return outcome
        except MemoryError:
            raise
        except Exception as error:
            job.net._member.node.uplink.session.beat_sent_ms = NEVER  # the host hears at once
            raise MethodError(describe(error, self._name, self._file))
        finally:
            waits.close()

    def _follow(self, job: "Job", steps: "Any", waits: Waits) -> "Steps[Any]":
        started_ms, mistake = ticks_ms(), None
        is_long = job.net.parent is not None  # one warning for the tree is enough
        while True:
            _Turn.node, _Turn.since_ms = job.net.node, ticks_ms()
            try:
                is_waiting = steps.throw(mistake) if mistake else next(steps)
            except StopIteration as stop:
                return stop.value
            if not is_long and ms_since(started_ms) > _LONG_MS:
                is_long = True
                text = "%s has not returned after 5 s and %d rounds" % (self._file, job.net.depth)
                _print(
                    text + (", in the loop at line %d" % _Turn.loop_line) * bool(_Turn.loop_line)
                )
            mistake = waits.review(is_waiting)
            if not mistake:
                yield is_waiting


def _checked(outcome: "Any", where: str) -> "Outcome":
    if isinstance(outcome, (tuple, list)) and len(outcome) == 2 and isinstance(outcome[0], str):
        return outcome[0], outcome[1]
    given = "has no `return`" if outcome is None else "returns " + repr(outcome)[:60]
    raise MethodError("%s %s: it must end with `return status, iterations`" % (where, given))
