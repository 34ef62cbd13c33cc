"""Runs a user's secondary control, so that its mistakes get messages that name them."""

from flock_node.coaching import CoachedMethod, begin_turn
from flock_node.coaching.tracebacks import MethodError, describe
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from flock_node.droop.source import Source

_MOST_VALUES = const(64)


class CoachedControl:
    def __init__(self, name: str) -> None:
        self._name, self._file = name, name[len("user_") :] + ".py"
        self._module: Any = None

    def control(self, source: "Source") -> "Generator[list[float], Any, None]":
        try:
            self._module = self._module or CoachedMethod("secondary", self._name)._module
            begin_turn(source.bus)
            steps = self._module.control(source)
            said = _numbers(_advance(steps, None) if hasattr(steps, "send") else None)
            heard = yield said
            begin_turn(source.bus)
            if _advance(steps, heard) is not None:
                raise MethodError("`control` may yield only once in a scan")
            offsets = [source.frequency_offset_hz, source.vm_offset]
            source.frequency_offset_hz, source.vm_offset = _numbers(offsets, "set the offsets to")
        except (Exception, SystemExit) as error:
            raise MethodError(describe(error, self._name, self._file))


def _advance(steps: "Any", heard: object) -> object:
    try:
        return steps.send(heard)
    except StopIteration:
        return None


def _numbers(given: "Any", verb: str = "yield a list of up to 64") -> list[float]:
    is_list = isinstance(given, (list, tuple)) and len(given) <= _MOST_VALUES
    if is_list and all(isinstance(value, (int, float)) for value in given):
        return [float(value) for value in given]
    raise MethodError("`control` must %s numbers, not %s" % (verb, repr(given)[:60]))
