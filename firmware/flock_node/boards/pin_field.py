"""The Field of a board's own meters and set-point output, as its wiring describes them."""

from machine import PWM, Pin

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_protocol.status import Status

_PWM_HZ = const(10_000)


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
        self._set_point = wiring.get("set_point")
        if self._set_point:
            self._pwm = PWM(Pin(self._set_point["pin"]), freq=_PWM_HZ, duty_u16=0)

    def read(self, job: "Job") -> "Steps[bool]":
        if self._meters:
            yield from self._meters.measure(job.area)
        return True  # no pin watches a breaker

    def apply(self, job: "Job", commands: "Commands") -> None:
        area = job.area
        bus = min(one.number for one in area.all_buses)
        p = [commands[g.id][0] for g in area.all_generators if g.bus == bus and g.id in commands]
        if self._set_point and p:
            zero_mw, full_mw = self._set_point["zero_mw"], self._set_point["full_mw"]
            share = (sum(p) * area.base_mva - zero_mw) / (full_mw - zero_mw)
            self._pwm.duty_u16(round(65535 * min(max(share, 0.0), 1.0)))
