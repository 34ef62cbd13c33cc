"""A node's buses, the lines that touch them, its generators and its meters."""

import json

from flock_node.model.line import Line
from flock_protocol.config import ABSENT, OFF, SLACK
from flock_protocol.frames import FrameError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from flock_node.hints import State
    from flock_node.model.line import Pair
    from flock_protocol.payloads import Numbers


def _limits(values: "Sequence[float | None]") -> list[float]:
    """Lower and upper limits in turn, where null is no limit."""
    return [float("inf" if i & 1 else "-inf") if v is None else v for i, v in enumerate(values)]


class Generator:
    """`p`, `q` and `vm` are its present output and the voltage that its controller is set to.

    An optimizer sets `target` to (p, q, vm), and the governor turns that into `command`. A `held`
    generator's node is missing, so it cannot be moved.
    """

    def __init__(self, row: "Sequence[Any]") -> None:
        self.id: int = row[0]
        self.bus: int = row[1]
        self.p_min, self.p_max, self.q_min, self.q_max = _limits(row[2:6])
        self.mode = OFF
        self.held = False
        self.p = self.q = self.vm = 0.0
        self.target: tuple[float, float, float] | None = None
        self.command: tuple[float, float, float] | None = None

    def within_limits(self, command: tuple[float, float, float]) -> tuple[float, float, float]:
        """A ramp may start outside them, as when an island has overloaded its slack."""
        p, q, vm = command
        return min(max(p, self.p_min), self.p_max), min(max(q, self.q_min), self.q_max), vm


class Meter:
    """`slot` is its place in the configuration. An `excluded` meter was caught reading false."""

    def __init__(self, slot: int, kind: int, bus: int, line: int) -> None:
        self.slot = slot
        self.kind = kind
        self.bus = bus
        self.line = line
        self.source = ABSENT
        self.value = self.sigma = 0.0
        self.excluded = False


class Bus:
    """`lines` are the closed ones and `generators` the running ones. Loads follow the estimate.

    `columns` are its own two and its neighbours'. A `ward` belongs to a missing node, and the
    lines in `unseen` are closed but lead beyond reach.
    """

    def __init__(self, row: "Sequence[Any]") -> None:
        self.number: int = row[0]
        self.shunt_g: float = row[1]
        self.shunt_b: float = row[2]
        self.vm_min, self.vm_max = _limits(row[3:5])
        self.generators: list[Generator] = []
        self.unseen: list[int] = []
        self.reference = self.ward = False
        self.load_p = self.load_q = 0.0
        self.rewire([])

    def rewire(self, lines: list[Line]) -> None:
        self.lines = lines
        self.columns = [2 * self.number, 2 * self.number + 1]
        for line in lines:
            if line.columns[2] not in self.columns:
                self.columns.extend(line.columns[2:])

    def cut_off(self, line: Line) -> None:
        self.unseen.append(line.id)
        self.rewire([other for other in self.lines if other is not line])

    def injection(self, x: "State", flows: "Sequence[Pair] | None" = None) -> "Pair":
        """P and Q into the network, shunt included. Pass each line's `power` if it is at hand."""
        vm = 1 + x[self.columns[1]]
        p, q = self.shunt_g * vm * vm, -self.shunt_b * vm * vm
        by_p, by_q = [0.0] * len(self.columns), [0.0] * len(self.columns)
        by_p[1], by_q[1] = 2 * self.shunt_g * vm, -2 * self.shunt_b * vm
        for index, line in enumerate(self.lines):
            line_p, line_q, line_by_p, line_by_q = flows[index] if flows else line.power(x)
            p += line_p
            q += line_q
            far = self.columns.index(line.columns[2])
            for source, place in enumerate((0, 1, far, far + 1)):
                by_p[place] += line_by_p[source]
                by_q[place] += line_by_q[source]
        return p, q, by_p, by_q


class Area:
    """The lists `all_*` are as configured. After `switch`, `buses` holds the live ones."""

    def __init__(self, text: bytes) -> None:
        data = json.loads(text.decode())
        self.base_mva: float = data["base_mva"]
        self.all_buses = [Bus(row) for row in data["buses"]]
        self.all_generators = [Generator(row) for row in data["generators"]]
        self.all_meters = [Meter(slot, *row) for slot, row in enumerate(data["meters"])]
        self.all_lines: list[Line] = []
        own = {bus.number for bus in self.all_buses}
        for row in data["lines"]:
            self.all_lines += [Line(row, end == 1, row[10]) for end in (1, 2) if row[end] in own]
        self._breakers = {row[0]: len(own) + index for index, row in enumerate(data["lines"])}
        self._modes_at = len(own) + len(self._breakers)
        self._node = min(own)
        self.buses: list[Bus] = []
        self.meters: list[Meter] = []

    def switching_in(self, readings: "Numbers") -> "Sequence[int]":
        """Which buses are live, which lines are closed, and each generator's mode."""
        ints, floats = readings
        generators, meters = len(self.all_generators), len(self.all_meters)
        size = self._modes_at + generators
        if len(ints) != size + meters or len(floats) != 3 * generators + 2 * meters:
            raise FrameError("malformed")
        return ints[:size]

    def neighbours(self, switching: "Sequence[int]") -> list[int]:
        return sorted({line.far_node for line in self._closed(switching)} - {self._node})

    def switch(self, switching: "Sequence[int]") -> None:
        self.buses = [bus for bus, live in zip(self.all_buses, switching) if live]
        lines: dict[int, list[Line]] = {bus.number: [] for bus in self.buses}
        for line in self._closed(switching):
            lines[line.bus].append(line)
        for generator, mode in zip(self.all_generators, switching[self._modes_at :]):
            generator.mode = mode
        for bus in self.buses:
            bus.rewire(lines[bus.number])
            bus.generators = [g for g in self.all_generators if g.bus == bus.number and g.mode]
            bus.reference = any(generator.mode == SLACK for generator in bus.generators)
        self.meters = list(self.all_meters)

    def adopt(self, ward: "Area") -> None:
        self.buses += ward.buses
        self.meters += ward.meters

    def read(self, readings: "Numbers") -> None:
        ints, floats = readings
        at = 0
        for generator in self.all_generators:
            generator.p, generator.q, generator.vm = floats[at : at + 3]
            generator.target = generator.command = None
            at += 3
        for meter, source in zip(self.all_meters, ints[len(ints) - len(self.all_meters) :]):
            meter.value, meter.sigma = floats[at : at + 2]
            meter.source = source if meter.sigma > 0 else ABSENT
            at += 2

    def _closed(self, switching: "Sequence[int]") -> list[Line]:
        live = {bus.number for bus, is_live in zip(self.all_buses, switching) if is_live}
        return [n for n in self.all_lines if switching[self._breakers[n.id]] and n.bus in live]
