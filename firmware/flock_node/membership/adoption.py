"""A missing node's area in the hands of its stand-in, with estimates in place of its meters."""

from math import sqrt

from flock_node.model.area import Area, Meter
from flock_protocol import const
from flock_protocol.config import HOLDS_Q, HOLDS_V, NO_LINE, PSEUDO, SLACK, P, Q, V
from flock_protocol.layouts import (
    BACKUP_FLOATS,
    BACKUP_INTS,
    SWITCHING,
    by_name,
    join_tables,
    split_tables,
)
from flock_protocol.payloads import HUGE, unpack_records

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.membership.backups import Backup
    from flock_node.model.area import Bus
    from flock_protocol.payloads import Record

# In per unit.
_LEAST_SIGMA = const(0.01)
_UNKNOWN_LOAD = const(1.0)  # the size assumed at a bus that was dark in the backup
_VOLTAGE_SIGMA = const(0.002)  # how closely a generator holds its set-point

_OUTPUT_SHARE = const(0.03)  # the error that a generator's reading leaves in its bus's load
_LEAST_Q_SHARE = const(0.2)  # of a load's P: its power factor may change too
_LOOSE = const(10)  # widens a deviation until the value only keeps the bus observable


class AdoptedArea:
    """`state` is what the host says of it now, and None if the host is silent.

    The backup then has to do, corrected by `breakers`: those that live nodes read, by line's id.
    `hazard` is a reason not to dispatch, with a place for the node's number, or empty.
    """

    def __init__(self, backup: "Backup", state: "Record | None", breakers: dict[int, bool]) -> None:
        self.node = backup.node
        self.is_watched = state is not None
        self._meter_sigmas: list[float] = []
        record = unpack_records(backup.packed)[0]
        self.area = area = Area(record[1].encode())
        area.all_meters = []
        area.switch(_switching(record))
        self._load_operating_point(record)
        # An area from the host has no scan, and its loads are only forecasts.
        self._remembered = {
            bus.number: (bus.load_p, bus.load_q) for bus in area.buses if backup.scan or not state
        }
        area.switch(_switching(state) if state else self._corrected(breakers))
        self._load_operating_point(state or record)
        self._sizes = {bus.number: self._load_size(bus) for bus in area.buses}
        self._recall_loads()
        for bus in area.buses:
            bus.adopted = True
            for generator in bus.generators:
                generator.held = True
                if generator.mode == HOLDS_Q:  # its output takes up the changes of the load here
                    generator.q_min, generator.q_max = -HUGE, HUGE
        self.hazard = self._hazard(state) if state else ""
        unseen = area.all_generators or any(line.id not in breakers for line in area.all_lines)
        if unseen and not state:
            self.hazard = "nobody can see the breakers of node %d"

    def largest_load(self) -> float:
        return max([max(size) for size in self._sizes.values()] + [0.0])

    def pseudo_meters(self, largest_load: float) -> list[Meter]:
        """What a power flow would be given at each bus. `largest_load` is among all adopted."""
        for bus in self.area.buses:
            p_sigma, q_sigma = self._sigmas(bus, largest_load)
            mode = _mode(bus) if self.is_watched else HOLDS_Q
            given = [(V, _VOLTAGE_SIGMA) if mode >= HOLDS_V else (Q, q_sigma)]
            for kind, sigma in given if mode >= SLACK else [(P, p_sigma)] + given:
                meter = Meter(-1, kind, bus.number, NO_LINE)
                meter.source, meter.sigma = PSEUDO, sigma
                self._meter_sigmas.append(sigma)
                self.area.meters.append(meter)
        self._fill_meters()
        return self.area.meters

    def follow(self, state: "Record | None") -> bool:
        """Take in a scan's state. False means that the area must be adopted anew."""
        for meter, sigma in zip(self.area.meters, self._meter_sigmas):
            meter.sigma = sigma  # a failed test widens it for one scan
        if not state:
            return not self.is_watched
        if not self.is_watched or _switching(state) != self.area.switching:
            return False
        self._load_operating_point(state)
        self._recall_loads()
        self._fill_meters()
        return self._hazard(state) == self.hazard

    def _hazard(self, state: "Record") -> str:
        """Two trees that each took the other's generators to stand still could both overstep."""
        is_alive = by_name(BACKUP_INTS, state[2])["scan"]
        if is_alive and any(bus.generators for bus in self.area.buses):
            return "node %d is alive but out of reach, and may be moving its generators"
        return ""

    def _load_size(self, bus: "Bus") -> tuple[float, float]:
        """Of its P and its Q: as remembered, or as forecast if that is more."""
        forecast = (bus.load_p, bus.load_q) if self.is_watched else (0.0, 0.0)
        unknown = forecast if self.is_watched else (_UNKNOWN_LOAD, _UNKNOWN_LOAD)
        last = self._remembered.get(bus.number, unknown)
        p, q = (max(abs(one), abs(other)) for one, other in zip(last, forecast))
        return p, max(q, _LEAST_Q_SHARE * p)

    def _sigmas(self, bus: "Bus", largest_load: float) -> list[float]:
        """Of its injections of P and Q: at least as large as the load, which may have moved far.

        The boundary's meters give only the total of several missing loads. Variances in proportion
        to the loads share a change in that total among them in proportion too.
        """
        sizes = self._sizes[bus.number]
        factor = sqrt(max(largest_load / max(max(sizes), _LEAST_SIGMA), 1.0))
        output = sum(abs(generator.p) + abs(generator.q) for generator in bus.generators)
        # Unwatched, a generator may have tripped, or the grid may have moved its output.
        doubt = _OUTPUT_SHARE * output if self.is_watched else output
        is_loose = bus.unseen or (_mode(bus) >= HOLDS_V and not self.is_watched)
        widening = _LOOSE if is_loose else 1
        return [widening * (max(factor * size, _LEAST_SIGMA) + doubt) for size in sizes]

    def _corrected(self, breakers: dict[int, bool]) -> "Sequence[int]":
        """A line may have closed since the backup as well as opened, and brought a bus to life."""
        area = self.area
        fields = split_tables(SWITCHING, area.sizes, area.switching)
        fields["closed"] = [breakers.get(*pair) for pair in zip(area.line_ids, fields["closed"])]
        fed = [line.bus for line in area.all_lines if breakers.get(line.id)]
        lit = zip(area.all_buses, fields["live"])
        fields["live"] = [live or bus.number in fed for bus, live in lit]
        return join_tables(SWITCHING, fields)

    def _load_operating_point(self, record: "Record") -> None:
        area = self.area
        point = split_tables(BACKUP_FLOATS, area.sizes, record[3])
        for generator, p, q, vm in zip(area.all_generators, point["p"], point["q"], point["vm"]):
            generator.p, generator.q, generator.vm = p, q, vm
        for bus, p, q in zip(area.all_buses, point["bus_p"], point["bus_q"]):
            bus.load_p = sum(generator.p for generator in bus.generators) - p
            bus.load_q = sum(generator.q for generator in bus.generators) - q

    def _recall_loads(self) -> None:
        """A load that the node itself last estimated is a better guess than a forecast."""
        for bus in self.area.buses:
            if bus.number in self._remembered:
                bus.load_p, bus.load_q = self._remembered[bus.number]

    def _fill_meters(self) -> None:
        buses = {bus.number: bus for bus in self.area.buses}
        for meter in self.area.meters:
            bus = buses[meter.bus]
            if meter.kind == V:
                meter.value = bus.generators[-1].vm
            elif meter.kind == P:
                meter.value = sum(generator.p for generator in bus.generators) - bus.load_p
            else:
                meter.value = sum(generator.q for generator in bus.generators) - bus.load_q


def _switching(record: "Record") -> "Sequence[int]":
    switching: Sequence[int] = by_name(BACKUP_INTS, record[2])["switching"]
    return switching


def _mode(bus: "Bus") -> int:
    return max([generator.mode for generator in bus.generators] + [HOLDS_Q])
