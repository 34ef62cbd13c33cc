"""The host's Field on a grid with droop. Readings go to the secondary control as they come."""

from flock_node.droop.exchange import METER
from flock_node.droop.reactances import Reactances
from flock_node.host_field import HostField
from flock_node.resources.field import ResourceField
from flock_protocol import const
from flock_protocol.layouts import unpack_readings
from flock_protocol.resources import split_readings, unpack_supplies

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.droop.secondary import Secondary
    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_node.member import Member
    from flock_protocol.resources import Supply


class DroopField(ResourceField):
    def __init__(self, member: "Member", secondary: "Secondary") -> None:
        super().__init__(member)
        self._secondary, self._reactances = secondary, Reactances()

    def receive(self, scan: int, payload: bytes) -> None:
        is_new = scan > self._member.latest
        super().receive(scan, payload)
        if is_new:
            records, readings = split_readings(payload)
            seen = unpack_readings(readings, self._member.area.sizes)
            self._secondary.observe(seen, unpack_supplies(records))

    def read(self, job: "Job") -> "Steps[bool]":
        """A dispatch takes a source's voltage to be the one at its terminal, and not its set-point.

        Where it may not move that voltage, it keeps the one that the source is to return to.
        """
        kind = ResourceField if "varies" in job.settings else HostField
        if not (yield from kind.read(self, job)):
            return False
        records = unpack_supplies(self._supplies[job.net.scan])
        self._follow_frequency(job, records)
        if self._secondary.islands.has_follower:
            from flock_node.droop.pick_up import PickUp

            job.pick_up = PickUp(job, self._secondary, records)
        for name, number, held in records:
            source = self._secondary.sources.get(number)
            if name == "holds" and source:
                unit, moves = self._units[number], job.settings["control"] == "pq"
                unit.vm = source.terminal_vm((unit.p, unit.q), held) if moves else source.base[2]
        return True

    def apply(self, job: "Job", commands: "Commands") -> None:
        self._secondary.take_dispatch(job, commands)
        super().apply(job, commands)

    def _follow_frequency(self, job: "Job", records: "list[Supply]") -> None:
        """By this node's own meter in each island, or else the last one that it has heard of."""
        secondary, nominal_hz = self._secondary, job.settings["droop"]["frequency_hz"]
        own = {secondary.islands.of(bus): hz[0] for name, bus, hz in records if name == "frequency"}
        for bus in () if "dc" in job.settings else job.area.buses:
            island = secondary.islands.of(bus.number)
            heard = [entry.values[0] for entry in secondary.exchange.heard(METER, island)]
            deviation_hz = own.get(island, heard[0] if heard else 0.0)
            self._reactances.follow(bus, deviation_hz / nominal_hz, job.single)
