"""The Field of a board's own meters and set-point output, as its wiring describes them."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_protocol.status import Status


class PinField:
    """The output stays where it is through a scan that gives no command."""

    def __init__(
        self, settings: "dict[str, Any]", status: "Status", ticks_us: "Callable[[], int]"
    ) -> None:
        wiring = settings["wiring"]
        self._meters = None
        if wiring.get("voltage"):
            from flock_node.boards.meters import PinMeters

            self._meters = PinMeters(settings, status, ticks_us)
        self.output = None
        if wiring.get("set_point"):
            from flock_node.boards.output import Output

            self.output = Output(wiring["set_point"])

    def read(self, job: "Job") -> "Steps[bool]":
        if self._meters:
            yield from self._meters.measure(job.area)
        return True  # no pin watches a breaker

    def apply(self, job: "Job", commands: "Commands") -> None:
        area = job.area
        bus = min(one.number for one in area.all_buses)
        p = [commands[g.id][0] for g in area.all_generators if g.bus == bus and g.id in commands]
        if self.output and p and job.settings.get("armed", True):
            self.output.put(sum(p) * area.base_mva)
