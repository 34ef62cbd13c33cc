"""Runs a user's secondary control, so that its mistakes get messages that name them."""

from flock_node.coaching import CoachedMethod, begin_turn
from flock_node.coaching.tracebacks import MethodError, describe
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from flock_node.droop.source import Source

_SHOWN = """
    id bus scan_s settle_s params memory hz_per_p vm_per_q base basis output frequency_error_hz
    frequency_sigma_hz vm_error vm_drop offset_range_hz drop_range
"""
_MOST_VALUES = const(64)
_PATIENCE_SCANS = const(10)
_OFF_NOMINAL_HZ = const(0.05)
_PROGRESS = const(0.9)  # of the error, within that many scans
_AT_LIMIT = const(1e-6)


class CoachedControl:
    def __init__(self, name: str) -> None:
        self._name, self._file = name, name[len("user_") :] + ".py"
        self._module: Any = None
        self._errors_hz: dict[int, list[float]] = {}  # by source: the last few scans'
        self._pinned_scans: dict[int, int] = {}

    def control(self, source: "Source") -> "Generator[list[float], Any, None]":
        try:
            self._module = self._module or CoachedMethod("secondary", self._name)._module
            view = _View(source)
            begin_turn(source.bus)
            steps = self._module.control(view)
            heard = yield _numbers(_advance(steps, None) if hasattr(steps, "send") else None)
            begin_turn(source.bus)
            if _advance(steps, heard) is not None:
                raise MethodError("`control` may yield only once in a scan")
            offsets = [view.frequency_offset_hz, view.vm_offset]
            source.frequency_offset_hz, source.vm_offset = _numbers(offsets, "set the offsets to")
        except (Exception, SystemExit) as error:
            raise MethodError(describe(error, self._name, self._file))
        source.complaint = self._judge(source)

    def _judge(self, source: "Source") -> str:
        """A method that runs away is left at work, since it may only be slow."""
        errors_hz = self._errors_hz.setdefault(source.id, [])
        errors_hz.append(abs(source.frequency_error_hz))
        del errors_hz[: -_PATIENCE_SCANS - 1]
        vm = source.held[2]
        is_pinned = min(vm - source.lows[2], source.highs[2] - vm) < _AT_LIMIT
        is_pinned &= source.vm_error * (vm - source.base[2]) > _AT_LIMIT
        scans = self._pinned_scans[source.id] = (
            self._pinned_scans.get(source.id, 0) + 1
        ) * is_pinned
        if scans > _PATIENCE_SCANS:
            return "%s has driven the voltage at bus %d to its limit" % (self._file, source.bus)
        is_off = len(errors_hz) > _PATIENCE_SCANS and min(errors_hz) > _OFF_NOMINAL_HZ
        if is_off and errors_hz[-1] > _PROGRESS * errors_hz[0]:
            return "%s does not bring the frequency back" % self._file
        return ""


class _View:
    """A copy of a source, so that a method can change nothing of it but the offsets."""

    def __init__(self, source: "Source") -> None:
        for name in _SHOWN.split():
            value = getattr(source, name)
            setattr(self, name, tuple(value) if isinstance(value, list) else value)
        self.frequency_offset_hz, self.vm_offset = source.frequency_offset_hz, source.vm_offset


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
