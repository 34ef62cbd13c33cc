"""A generator as its own node knows it: what it gives, what it takes, and what it was last told."""

from flock_node.standalone.following import Follower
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
        self.points: dict[str, PlannedPoint] = {}
        self.has_output_pin = False
        self.present: list[float] = [row["p"], row["q"], row["vm"]]
        self.limits = (
            (generator.p_min, generator.p_max), (generator.q_min, generator.q_max),
            (bus.vm_min, bus.vm_max),
        )  # fmt: skip
        self.pins: list[float | None] = [None] * 3
        self.wanted = self.takes = 0
        self.follower = Follower(generator.p_max - generator.p_min, size)
        self._written: list[float | None] = [None] * 3
        # Only a set-point just written is a test: a device's timer may have ended an older one.
        self._awaited: float | None = None

    def mode(self) -> int:
        point = self.points.get("running")
        if point and point.reading is not None:
            self.is_running = point.is_on()
        return self.role if self.is_running else OFF

    def observe(self, metered: "Sequence[float | None]", is_settling: bool) -> list[bool]:
        """By its own word; else as it was set; else by its bus's meter; else as it last was.

        Return whether P and Q are known. One that the grid decides, and nobody reads, is not.
        """
        known, mode = [], self.generator.mode
        for index in range(3):
            told = self._told(index)
            as_set = self._written[index] if (self.wanted & self.takes) >> index & 1 else None
            found = [value for value in (told, as_set, metered[index]) if value is not None]
            self.present[index] = (found + [self.present[index]])[0]
            known.append(bool(found) or mode < (HOLDS_V if index else SLACK))
        if not is_settling:
            self.follower.observe(self._told(0), self._awaited)
            self._awaited = None
        return known[:2]

    def review_pins(self, control: str) -> bool:
        """Return whether they have changed. `control` is "p", "pq", or empty for nothing."""
        mode, before = self.generator.mode, list(self.pins)
        self.wanted = int(bool(control) and HOLDS_Q <= mode <= HOLDS_V)
        if control == "pq" and mode != OFF:
            self.wanted |= 2 if mode == HOLDS_Q else 4
        self.takes = int(self.has_output_pin)
        for index, kind in enumerate(SETTINGS):
            if kind in self.points and self.points[kind].takes_writes():
                self.takes |= 1 << index
        free = self.takes & ~int(self.follower.state() == STUCK)
        for index, (low, high) in enumerate(self.limits):
            if not (self.wanted & ~free) >> index & 1:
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
            if (self.wanted & self.takes) >> index & 1:
                before = self._written[index]
                move = abs(value - (self.present[index] if before is None else before))
                # A voltage as large as the lines' drop drives about the whole load through a grid.
                moved += move * self._size / DROP if index == 2 else move
                self._written[index] = value
                point = self.points.get(SETTINGS[index])
                if point and point.takes_writes():
                    line = point.instrument.line
                    line.writes = [write for write in line.writes if write[0] is not point]
                    line.writes.append((point, value / point.factor, expires_ms))
        self._awaited = values[0] if self.wanted & self.takes & 1 else None
        return moved

    def _told(self, index: int) -> float | None:
        point = self.points.get(_OUTPUTS[index])
        if not point or point.reading is None:
            return None
        most = 0.5 if index == 2 else ABSURD * self._size
        return point.reading if abs(point.reading - (index == 2)) < most else None
