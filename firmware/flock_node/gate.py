"""The one way from a method to the plant.

A method may have written anything into the generators, so the gate keeps its own copy of their
limits from before any method ran, and of their outputs from each scan's readings.
"""

from flock_protocol import const
from flock_protocol.commands import EXPIRY_SCANS, NOT_FINITE, TOO_OLD, clamp, expiry_ms, judge

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.job import Job
    from flock_node.member import Member
    from flock_node.model.area import Generator
    from flock_protocol.commands import Triple


class Gate:
    def __init__(self, member: "Member") -> None:
        self._member = member
        self._limits: dict[int, tuple[Triple, Triple]] = {}  # the lows and the highs, by id
        self._present: dict[int, Triple] = {}
        for bus in member.area.all_buses:
            for unit in member.area.all_generators:
                if unit.bus == bus.number:
                    lows = unit.p_min, unit.q_min, bus.vm_min
                    self._limits[unit.id] = lows, (unit.p_max, unit.q_max, bus.vm_max)

    def begin_scan(self) -> None:
        """Once the plant has been read."""
        for unit in self._member.area.all_generators:
            unit.target = None
            self._present[unit.id] = unit.p, unit.q, unit.vm

    def admit_targets(self, job: "Job") -> "list[Generator] | None":
        """The generators that have a target, or None if any target had to be refused."""
        units, refused = [], False
        for bus in job.area.buses:
            for unit in () if bus.adopted else bus.generators:
                unit.p, unit.q, unit.vm = self._present[unit.id]
                lows, highs = self._limits[unit.id]
                unit.p_min, unit.q_min, bus.vm_min = lows
                unit.p_max, unit.q_max, bus.vm_max = highs
                if unit.target is not None:
                    refused |= self._refuses(job, unit.id, unit.target)
                    units.append(unit)
        return None if refused else units

    def release(self, job: "Job", commands: "dict[int, Triple]") -> None:
        """Give every Field this scan's commands, by generator, if all of them are still fit."""
        job.records = [record for record in job.records if record[0] != "set-point"]
        if not any([self._refuses(job, unit, commands[unit]) for unit in commands]):  # noqa: C419
            for unit in commands:
                commands[unit] = clamp(commands[unit], self._present[unit], *self._limits[unit])
            for field in self._member.fields:
                field.apply(job, commands)

    def _refuses(self, job: "Job", unit: int, values: "Triple") -> bool:
        try:
            p, q, vm = values
            values = p + 0.0, q + 0.0, vm + 0.0
            cause = judge(values, self._present[unit], *self._limits[unit])
        except (TypeError, ValueError, OverflowError):
            values, cause = (0.0, 0.0, 0.0), NOT_FINITE
        member = self._member
        config = member.config
        age_ms = (member.latest - job.net.scan) * config.scan_ms + member.node.now_ms
        most_ms = expiry_ms(config.settings.get("expiry_scans", EXPIRY_SCANS), config.scan_ms)
        if not (cause or job.is_study) and age_ms - member.latest_ms >= most_ms:
            cause = TOO_OLD
        if cause:
            job.record("refused", id=unit, cause=cause, values=values)
        return bool(cause)
