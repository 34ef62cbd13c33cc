"""Runs a user's method under watch, so that its mistakes get messages that name them.

The host makes each `while` of the user's file call `_check_loop`.
"""

import builtins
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
_LONGEST_GAP_MS = const(500)
_LONG_MS = const(5000)
_LONG_SIMULATED_MS = const(600_000)  # by the node's clock, which on the virtual runtime races
_PLAIN_PRINT = print


class _Turn:
    """Whose code is running. On the virtual runtime, all the nodes share the user's module."""

    node = loop_line = checked_ms = spun_ms = 0


def begin_turn(node: int) -> None:
    _Turn.node, _Turn.checked_ms, _Turn.spun_ms = node, ticks_ms(), 0


def _check_loop(line: int) -> bool:
    """A long gap between two checks is other work, a debugger, or a laptop's sleep."""
    gap_ms = ms_since(_Turn.checked_ms)
    _Turn.loop_line, _Turn.checked_ms = line, _Turn.checked_ms + gap_ms
    _Turn.spun_ms += min(gap_ms, _LONGEST_GAP_MS)
    if _Turn.spun_ms > _SPIN_MS:
        raise MethodError("a loop spins for 5 s without waiting: end it, or add `yield None`")
    return True


def _print(*values: object, sep: str | None = None, file: "Any" = None, **keys: "Any") -> None:
    """Each call makes whole lines, since the nodes' would otherwise run into each other."""
    text = (" " if sep is None else sep).join(str(value) for value in values)
    if file and file not in (sys.stdout, sys.stderr):
        _PLAIN_PRINT(text, file=file, **keys)
        return
    head = "node %d: " % _Turn.node if _Turn.node else "on import: "
    sys.stderr.write("".join(head + line + "\n" for line in text.split("\n")))


class CoachedMethod:
    """Stands in for the module of a user's method."""

    def __init__(self, package: str, name: str) -> None:
        self._name, self._file = name, name[len("user_") :] + ".py"
        begin_turn(0)
        everywhere: Any = builtins
        everywhere._check_loop, everywhere.print = _check_loop, _print
        try:
            module: Any = __import__("flock_node.%s.%s" % (package, name), None, None, ("*",))
        except (Exception, SystemExit) as error:
            raise MethodError(describe(error, name, self._file))
        finally:
            everywhere.print = _PLAIN_PRINT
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
            begin_turn(job.net.node)
            steps = getattr(self._module, entry)(job)
            if not hasattr(steps, "send"):
                raise MethodError(where + " never yields, so it is no generator: add `yield None`")
            outcome = _checked((yield from self._follow(job, steps, waits)), where)
            for text in (yield from waits.finish(outcome[0])):
                job.alarm("%s %s" % (where, text))
            return outcome
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            job.net._member.node.uplink.session.beat_sent_ms = NEVER  # the host hears at once
            raise MethodError(describe(error, self._name, self._file))
        finally:
            waits.close()

    def _follow(self, job: "Job", steps: "Any", waits: Waits) -> "Steps[Any]":
        started_ms, mistake = ticks_ms(), None
        node, has_warned = job.net._member.node, False
        due_ms = node.now_ms + _LONG_SIMULATED_MS
        while True:
            begin_turn(job.net.node)
            try:
                is_waiting = steps.throw(mistake) if mistake else next(steps)
            except StopIteration as stop:
                return stop.value
            is_long = not has_warned and (ms_since(started_ms) > _LONG_MS or node.now_ms > due_ms)
            # One warning for the tree is enough, unless this node has been left behind.
            if is_long and (job.net.parent is None or waits.is_left_behind()):
                has_warned = True
                text = "%s has still not returned, after %d rounds" % (self._file, job.net.depth)
                _print(
                    text + (", in the loop at line %d" % _Turn.loop_line) * bool(_Turn.loop_line)
                )
            mistake = waits.review(is_waiting)
            if hasattr(is_waiting, "send"):
                mistake = MethodError("`yield` does not wait for this: write `yield from`")
            if not mistake:
                yield is_waiting


def _checked(outcome: "Any", where: str) -> "Outcome":
    if isinstance(outcome, (tuple, list)) and len(outcome) == 2 and isinstance(outcome[0], str):
        return outcome[0], outcome[1]
    given = "has no `return`" if outcome is None else "returns " + repr(outcome)[:60]
    raise MethodError("%s %s: it must end with `return status, iterations`" % (where, given))
