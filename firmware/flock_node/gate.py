"""The one way from a method to the plant.

A method may have written anything into the job and its generators. So the gate keeps its own copy
of their limits from before any method ran, and of their outputs from each scan's readings.
"""

from flock_protocol import const
from flock_protocol.commands import EXPIRY_SCANS, NOT_FINITE, TOO_OLD, clamp, expiry_ms, judge

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Commands
    from flock_node.job import Job
    from flock_node.member import Member
    from flock_protocol.commands import Triple


class Gate:
    """A dispatch is a balanced whole, so one refusal stops all of a node's commands."""

    def __init__(self, member: "Member") -> None:
        self._member = member
        self._limits: dict[int, tuple[Triple, Triple]] = {}  # the lows and the highs, by id
        self._present: Commands = {}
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

    def admit_targets(self, job: "Job") -> "Commands | None":
        """Undo what a method may have changed, and check the targets that it set."""
        targets: Commands = {}
        for bus in job.area.buses:
            for unit in () if bus.adopted else bus.generators:
                unit.p, unit.q, unit.vm = self._present[unit.id]
                lows, highs = self._limits[unit.id]
                unit.p_min, unit.q_min, bus.vm_min = lows
                unit.p_max, unit.q_max, bus.vm_max = highs
                if unit.target is not None:
                    targets[unit.id] = unit.target
        return self._admit(job, targets)

    def release(self, job: "Job", commands: "Commands") -> None:
        """Give every Field this scan's commands, if they are fit."""
        job.records = [record for record in job.records if record[0] != "set-point"]
        commands = self._admit(job, commands) or {}
        for field in self._member.fields:
            field.apply(job, commands)

    def _admit(self, job: "Job", wanted: "Commands") -> "Commands | None":
        member, config = self._member, self._member.config
        age_ms = (member.latest - job.net.scan) * config.scan_ms
        age_ms += member.node.now_ms - member.latest_ms
        most_ms = expiry_ms(config.settings.get("expiry_scans", EXPIRY_SCANS), config.scan_ms)
        is_old = age_ms >= most_ms and not config.is_study
        admitted: Commands = {}
        for unit in wanted:
            present, (lows, highs) = self._present[unit], self._limits[unit]
            try:
                p, q, vm = wanted[unit]
                values = p + 0.0, q + 0.0, vm + 0.0
                cause = judge(values, present, lows, highs) or TOO_OLD * is_old
            except (TypeError, ValueError, OverflowError):
                values, cause = (0.0, 0.0, 0.0), NOT_FINITE
            if cause:
                job.record("refused", id=unit, cause=cause, values=values)
            else:
                admitted[unit] = clamp(values, present, lows, highs)
        return admitted if len(admitted) == len(wanted) else None
