"""One source's run of the method in one scan, and what becomes of a method's mistakes."""

from math import isfinite

from flock_node.droop.exchange import SOURCE, Entry
from flock_node.job import load_method
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from flock_node.droop.source import Source

_HEADER = const(2)  # before the method's own values: the offset and the drop, for a new source
_SETTLED_SCANS = const(3)  # after which a source that has missed a dispatch is listened to again


def load_control(name: str) -> "Any":
    """The method's generator function, or None for no secondary control."""
    if name.startswith("user_"):
        from flock_node.coaching.secondary import CoachedControl

        return CoachedControl(name).control
    return None if name == "none" else load_method("secondary", name).control


class Turn:
    """`entry` is what the source says. A new one only listens at first.

    If the method fails, the offsets stay. `unfit` is then what it asked for, if that was no number.
    """

    def __init__(self, source: "Source", island: int, scan: int, control: "Any") -> None:
        self.source, self.island = source, island
        self.entry: Entry | None = None
        self.unfit: Sequence[float] | None = None
        self._scan, self._fault = scan, ""
        self._offsets = source.frequency_offset_hz, source.vm_offset
        if not source.listening_scans:
            self._steps = control(source)
            said = self._resume(None)
            if not self._fault:
                values = [self._offsets[0], source.vm_drop] + list(said)
                self.entry = Entry(SOURCE, (island, source.id, scan, source.basis), values)

    def act(self, entries: "list[Entry]") -> str:
        """Return what went wrong, if anything did."""
        source = self.source
        entries = [e for e in entries if e.origin != source.id and self._is_comparable(e)]
        others = [entry.values for entry in entries]
        if source.listening_scans:
            source.listening_scans = 0 if others else source.listening_scans - 1
            if others:
                offset_hz, drop = (sum(v[at] for v in others) / len(others) for at in (0, 1))
                source.join(offset_hz, drop, any(entry.basis for entry in entries))
        elif not self._fault:
            self._resume([values[_HEADER:] for values in others])
        return self._fault or source.complaint

    def _is_comparable(self, entry: Entry) -> bool:
        """Offsets count from a dispatch, so those from before the latest mean something else."""
        newest = max(entry.basis, self.source.basis)
        is_alike = entry.basis == self.source.basis or self._scan - newest > _SETTLED_SCANS
        return entry.scan >= self._scan - 1 and (is_alike or self.source.listening_scans > 0)

    def _resume(self, heard: "list[Sequence[float]] | None") -> "Any":
        source, said = self.source, ()
        try:
            said = self._steps.send(heard)
        except StopIteration:
            pass
        except Exception as error:  # a method's bug must not stop the node
            self._fault = "the secondary control has failed: %s" % error
        hz, vm = source.frequency_offset_hz, source.vm_offset
        if not self._fault and not (isfinite(hz) and isfinite(vm)):
            self.unfit = hz, 0.0, vm
        if self._fault or self.unfit:
            source.frequency_offset_hz, source.vm_offset = self._offsets
        return said
