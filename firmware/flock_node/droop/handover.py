"""From the dispatch to the secondary control: new shares, with the same total.

Both answer a step of load, and would answer it twice. So after each ramp the tree finds the one
offset at which the new set-points add up to the old ones, and the sources go on from it.
"""

from flock_node.dispatch.ramp import start_ramp
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.dispatch.ramp import Ramp
    from flock_node.droop.secondary import Secondary
    from flock_node.droop.source import Source
    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_node.model.area import Bus, Generator

# An island's sums. Stiffness is the P that an offset of 1 Hz moves.
_CHANGES = const(0)  # the commands that are new
_MOVE = const(1)  # from the outputs to the commands
_LEAD = const(2)  # from the sources' outputs to their set-points
_RISING, _FALLING = const(3), const(4)  # the stiffness of the sources that have room that way
_FREE_REFERENCES = const(5)  # a method that takes the reference for a slack gives it no target
_FOLLOWED = const(6)  # the followers' part of the move
_PICK_UP = const(7)  # shed load, which takes up what the followers add
_SUMS = const(8)

_LEAST_ROOM = const(0.01)  # of a source's range, or of one per unit if that is less


class HandoverRamp:
    """Stands in for the tree's ramp, which it starts when the first targets come."""

    def __init__(self, secondary: "Secondary") -> None:
        self._secondary = secondary
        self._ramp: Ramp | None = None
        self._last: Commands = {}

    @property
    def scans(self) -> int:
        return self._ramp.scans if self._ramp else 0

    @scans.setter
    def scans(self, scans: int) -> None:
        if self._ramp:
            self._ramp.scans = scans

    def steer(
        self, job: "Job", targets: "Commands | None", is_relief: bool
    ) -> "Steps[Commands | None]":
        secondary = self._secondary
        self._ramp = self._ramp or (yield from start_ramp(job, secondary.settings()))
        commands = yield from self._ramp.steer(job, targets, is_relief)
        if commands is None:
            return None
        secondary.finish()
        before = {source.id: source.frequency_offset_hz for source in secondary.running}
        sums, _ = yield from job.net.agree(self._sums(job, commands))
        self._last = dict(commands)
        for bus in job.area.buses:
            start = _SUMS * secondary.islands.of(bus.number)
            changes, move, lead, rising, falling, free, followed, pick_up = sums[start:][:_SUMS]
            move -= max(min(followed, pick_up), 0.0)
            lack = lead if free else lead - move
            stiffness = rising if lack > 0 else falling
            offset_hz = lack / stiffness if stiffness else 0.0
            for unit in bus.generators if changes else ():
                if unit.id in before and not bus.adopted:
                    if unit.id not in commands:
                        source, takes_rest = secondary.sources[unit.id], _is_reference(bus, unit)
                        p = source.within(0, unit.p - move / free if takes_rest else unit.p)
                        commands[unit.id] = p, source.within(1, unit.q), unit.vm
                    secondary.handed[unit.id] = job, offset_hz - before[unit.id]
        return commands

    def _sums(self, job: "Job", commands: "Commands") -> list[float]:
        secondary = self._secondary
        sums = [0.0] * (_SUMS * secondary.islands.count)
        for bus in job.area.buses:
            start = _SUMS * secondary.islands.of(bus.number)
            sums[start + _PICK_UP] += job.pick_up.added.get(bus.number, 0) if job.pick_up else 0
            for unit in () if bus.adopted else bus.generators:
                source, command = secondary.sources.get(unit.id), commands.get(unit.id)
                last = self._last.get(unit.id)
                move = command[0] - unit.p if command else 0.0
                if command and last and not source:
                    move = _lesser(move, command[0] - last[0])
                sums[start + _CHANGES] += command != last
                sums[start + _MOVE] += move
                if source:
                    rising, falling = _stiffness(source, unit.p + move)
                    sums[start + _RISING] += rising
                    sums[start + _FALLING] += falling
                    sums[start + _LEAD] += source.set_points()[0] - unit.p
                    sums[start + _FREE_REFERENCES] += not command and _is_reference(bus, unit)
                else:
                    sums[start + _FOLLOWED] += move
        return sums


def _stiffness(source: "Source", p: float) -> tuple[float, float]:
    """Upwards and downwards from a set-point."""
    low, high = source.lows[0], source.highs[0]
    room = _LEAST_ROOM * min(high - low, 1.0)
    stiffness = 1 / source.hz_per_p if source.hz_per_p else 0.0
    return stiffness * (p < high - room), stiffness * (p > low + room)


def _lesser(from_output: float, from_command: float) -> float:
    """A follower that has not obeyed its last command, being shed or slow, is not counted again."""
    return min(from_output, from_command, key=abs) if from_output * from_command > 0 else 0.0


def _is_reference(bus: "Bus", unit: "Generator") -> bool:
    return bus.reference and unit is bus.generators[0]
