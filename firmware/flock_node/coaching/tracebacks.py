"""An exception in one line of text, with the lines of the user's file that led to it."""

import io
import sys

from flock_node.runner import MICROPYTHON
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_MOST_FRAMES = const(5)


class MethodError(Exception):
    """A mistake in a user's method."""


def describe(error: BaseException, module: str, file: str) -> str:
    """`module` is the last part of the method's name, and `file` what its author calls it."""
    text = str(error)[:200]
    if not isinstance(error, MethodError):
        text = "%s: %s" % (type(error).__name__, text)
        text += ": is a `yield from` missing?" * ("'generator'" in text)
    frames = (_frames_on_micropython if MICROPYTHON else _frames_on_cpython)(error, module)
    path = "; called from ".join(frames[::-1][:_MOST_FRAMES])
    return "%s (%s, %s)" % (text, file, path) if frames else text


def _frames_on_cpython(error: "Any", module: str) -> list[str]:
    frames, entry = [], error.__traceback__
    while entry:
        if entry.tb_frame.f_globals.get("__name__", "").endswith("." + module):
            frames.append("line %d, in %s" % (entry.tb_lineno, entry.tb_frame.f_code.co_name))
        entry = entry.tb_next
    return frames


def _frames_on_micropython(error: "Any", module: str) -> list[str]:
    printed, mark = io.StringIO(), '/%s.py", ' % module
    sys.print_exception(error, printed)
    return [line.split(mark)[1] for line in printed.getvalue().split("\n") if mark in line]
