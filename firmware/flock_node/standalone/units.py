"""A generator as its own node knows it: what it gives, what it takes, and what it was last told."""

from flock_node.standalone.following import Follower, tolerance_of
from flock_node.standalone.outputs import GeneratorOutput
from flock_protocol import const
from flock_protocol.config import HOLDS_Q, HOLDS_V, OFF, SLACK
from flock_protocol.standalone import ABSURD, DROP, STUCK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.model.area import Bus, Generator
    from flock_node.standalone.polling import PlannedPoint
    from flock_protocol.layouts import Fields

SETTINGS = "set-p", "set-q", "set-v"
_OUTPUTS = "output-p", "output-q", "set-v"


class Unit:
    """Its triples are P, Q and V. `wanted` and `takes` have a bit for each, the lowest for P.

    `role` is its mode while it runs in the island that the case has it in. `pins` are the values
    at which it cannot be moved, and `limits` its own. `size` is the grid's load.
    """

    def __init__(self, generator: "Generator", bus: "Bus", row: "Fields", size: float) -> None:
        self.generator, self.bus, self._size = generator, bus, size
        self.role: int = row["mode"]
        self.is_running: bool = bool(row["running"])
        self.points: list[PlannedPoint] = []
        self.has_output_pin = False
        self.present: list[float] = [row["p"], row["q"], row["vm"]]
        self.limits = (
            (generator.p_min, generator.p_max), (generator.q_min, generator.q_max),
            (bus.vm_min, bus.vm_max),
        )  # fmt: skip
        self.pins: list[float | None] = [None] * 3
        self.wanted = self.takes = self._moves = 0
        tolerances = [tolerance_of(high - low, size) for low, high in self.limits[:2]]
        self.outputs = [
            GeneratorOutput(now, most, row["is_lone"])
            for now, most in zip(self.present, tolerances)
        ]
        self.follower = Follower(tolerances[0])
        self._written: list[float | None] = [None] * 3
        # Only a set-point just written is a test: a device's timer may have ended an older one.
        self._awaited: float | None = None

    def mode(self) -> int:
        point = self._point("running")
        if point and point.reading is not None:
            self.is_running = point.is_on()
        return self.role if self.is_running else OFF

    def listen(self) -> None:
        """Before its bus's outputs are settled."""
        for index, output in enumerate(self.outputs):
            output.told, output.as_set = self._told(index), self._as_set(index)
            output.is_free = self.generator.mode >= (HOLDS_V if index else SLACK)

    def observe(self, is_settling: bool) -> None:
        """Afterwards."""
        p, q = self.outputs
        self.present = [p.value, q.value, self._told(2) or self._as_set(2) or self.present[2]]
        if not is_settling:
            self.follower.observe(p.value if p.is_seen else None, self._awaited)
            self._awaited = None

    def shown(self) -> "Sequence[float]":
        """For the report. What the grid decides may have been inferred from the estimate since."""
        p, q = self.outputs
        generator, vm = self.generator, self.present[2]
        return generator.p if p.is_free else p.value, generator.q if q.is_free else q.value, vm

    def review_pins(self, control: str) -> bool:
        """Return whether they have changed. `control` is "p", "pq", or empty for nothing."""
        mode, before = self.generator.mode, list(self.pins)
        self.wanted = int(bool(control) and HOLDS_Q <= mode <= HOLDS_V)
        if control == "pq" and mode != OFF:
            self.wanted |= 2 if mode == HOLDS_Q else 4
        self.takes = int(self.has_output_pin)
        for index, kind in enumerate(SETTINGS):
            point = self._point(kind)
            if point and point.takes_writes():
                self.takes |= 1 << index
        # Nothing is written to one that is stuck: it may be its reading that is.
        self._moves = self.wanted & self.takes & ~int(self.follower.state() == STUCK)
        for index, (low, high) in enumerate(self.limits):
            if not (self.wanted & ~self._moves) >> index & 1:
                self.pins[index] = None
            elif self.pins[index] is None:  # it stays where it is put: moving it costs an epoch
                now = self.present[index]
                self.pins[index] = now if index == 2 else min(max(now, low), high)
        return self.pins != before

    def show(self) -> None:
        """A pin is both limits and the output, so that any difference is taken for load."""
        generator = self.generator
        generator.p, generator.q, generator.vm = (
            now if pin is None else pin for now, pin in zip(self.present, self.pins)
        )
        if generator.mode == OFF:
            generator.p = generator.q = 0.0
        p, q, vm = (own if pin is None else (pin, pin) for own, pin in zip(self.limits, self.pins))
        (generator.p_min, generator.p_max), (generator.q_min, generator.q_max) = p, q
        if generator is not (self.bus.generators or [generator])[0] and self.pins[2] is None:
            return  # the bus's first generator has put its voltage's limits back
        self.bus.vm_min, self.bus.vm_max = vm

    def command(self, values: "Sequence[float]", expires_ms: int) -> float:
        """Queue the writes. Return how far they move it, as a power."""
        moved = 0.0
        for index, value in enumerate(values):
            if self._moves >> index & 1:
                before = self._written[index]
                move = abs(value - (self.present[index] if before is None else before))
                # A voltage as large as the lines' drop drives about the whole load through a grid.
                moved += move * self._size / DROP if index == 2 else move
                self._written[index] = value
                point = self._point(SETTINGS[index])
                if point and point.takes_writes():
                    line = point.instrument.line
                    line.writes = [write for write in line.writes if write[0] is not point]
                    line.writes.append((point, value / point.factor, expires_ms))
        self._awaited = values[0] if self._moves & 1 else None
        return moved

    def _point(self, kind: str) -> "PlannedPoint | None":
        """A row of its own overrules a SunSpec device, which has only the points found on it."""
        found = None
        for point in self.points:
            if point.kind == kind and point.register and (not found or found.is_sunspec):
                found = point
        return found

    def _as_set(self, index: int) -> float | None:
        return self._written[index] if self._moves >> index & 1 else None

    def _told(self, index: int) -> float | None:
        point = self._point(_OUTPUTS[index])
        if not point or point.reading is None:
            return None
        most = 0.5 if index == 2 else ABSURD * self._size
        return point.reading if abs(point.reading - (index == 2)) < most else None
