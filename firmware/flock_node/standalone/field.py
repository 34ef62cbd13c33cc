"""The Field of a node that reads its own devices and pins, and commands its own generators."""

from flock_node.gate import Gate
from flock_node.host_field import HostField
from flock_node.standalone.outputs import settle
from flock_node.standalone.polling import Instrument, ModbusLine, PlannedPoint
from flock_node.standalone.units import Unit
from flock_node.standalone.weights import Weights, hypot
from flock_protocol import const
from flock_protocol.commands import expiry_ms
from flock_protocol.config import ABSENT, REAL, P, Q
from flock_protocol.frames import FrameError
from flock_protocol.layouts import SWITCHING, by_name, join_tables
from flock_protocol.payloads import unpack_numbers
from flock_protocol.standalone import (
    FIRST_PATIENCE_S,
    PATIENCE,
    PLAN,
    PLANT_FLOATS,
    PLANT_INTS,
    POLL_MS,
    READINGS,
    SMALL_MOVE,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_node.standalone.member import StandaloneMember
    from flock_protocol.layouts import Fields


class OwnField(HostField):
    """`closed` has each of the area's lines, as this node reads it or as a neighbour has told."""

    _member: "StandaloneMember"

    def __init__(self, member: "StandaloneMember", plan: "Fields") -> None:
        super().__init__(member)
        area, node = member.area, member.node
        self.closed: list[int] = plan["closed"]
        self._size: float = plan["size"]
        self._settle_scans: float = plan["settle_scans"]
        self._weights = Weights(area, plan)
        buses = {bus.number: bus for bus in area.all_buses}
        self.units = [
            Unit(generator, buses[generator.bus], by_name(PLAN["units"], row), self._size)
            for generator, row in zip(area.all_generators, plan["units"])
        ]
        driven = [unit for unit in self.units if unit.bus.number == member.config.node]
        if len(driven) == 1:
            driven[0].has_output_pin = any(getattr(field, "output", None) for field in node.fields)
        rows = [by_name(PLAN["lines"], row) for row in plan["lines"]]
        serial = [row for row in rows if row["scheme"] == "modbus-rtu"]
        self._lines = [ModbusLine(node, row, plan["timeout_ms"], row in serial[1:]) for row in rows]
        self._instruments: list[Instrument] = []
        for index, values in enumerate(plan["devices"]):
            row = by_name(PLAN["devices"], values)
            line = self._lines[row["line"]]
            self._instruments.append(Instrument(index, line, row, plan["revert_s"]))
            line.instruments.append(self._instruments[-1])
        self.breakers: list[PlannedPoint] = []
        for index, values in enumerate(plan["points"]):
            self._add_point(index, by_name(PLAN["points"], values))
        self._moves: list[tuple[int, float]] = []  # each scan's that is not yet known to show
        self._is_settling = False
        self._asked_ms = self._began_ms = -1

    def _add_point(self, index: int, row: "Fields") -> None:
        instrument = self._instruments[row["device"]]
        point = PlannedPoint(index, row, instrument)
        instrument.points.append(point)
        if point.kind == "breaker":
            self.breakers.append(point)
        elif point.kind not in READINGS:
            self.units[point.target].points.append(point)

    def switching(self) -> "Sequence[int]":
        """Which buses are live, and which generator is an island's slack, is for a tree to find."""
        for point in self.breakers:
            if point.reading is not None:
                self.closed[point.target] = int(point.is_on())
        live = [1] * len(self._member.area.all_buses)
        modes = [unit.mode() for unit in self.units]
        return join_tables(SWITCHING, {"live": live, "closed": self.closed, "mode": modes})

    def receive(self, scan: int, payload: bytes) -> None:
        """All that the host sends is the forecast of the loads."""
        forecast = unpack_numbers(payload)[1]
        if len(forecast) != 2 or forecast[1] <= 0:
            raise FrameError("malformed")
        self._weights.forecast = forecast

    def work(self) -> None:
        for line in self._lines:
            if line.is_busy():
                self._member.runnable = True
                line.work()

    def due_ms(self, due_ms: int) -> int:
        return min(due_ms, self._member.node.now_ms + POLL_MS) if self._is_busy() else due_ms

    def drop_writes(self) -> None:
        for line in self._lines:
            line.writes, line.client.expires_ms = [], 0

    def close(self) -> None:
        for line in self._lines:
            line.client.close()

    def read(self, job: "Job") -> "Steps[bool]":
        member = self._member
        member.keep_pace(job.net)
        self._began_ms = member.node.now_ms
        moved, unsettled = yield from self._finish_writing(job)
        yield from self._poll(job, moved)
        if member.switch():
            return False
        self._fill_meters()
        for field in member.node.fields:
            yield from field.read(job)
        self._is_settling = unsettled > SMALL_MOVE * self._size
        self._weights.weigh(job, unsettled * self._is_settling)
        self._observe_units()
        control = "" if job.settings["optimizer"] == "none" else job.settings["control"]
        repinned = [unit.review_pins(control) for unit in self.units]
        for unit in self.units:
            unit.show()
        if any(repinned):
            member.gate = Gate(member)
        return not any(repinned)

    def apply(self, job: "Job", commands: "Commands") -> None:
        super().apply(job, commands)
        self._report(job)
        if not job.settings.get("armed") or self._is_settling:
            return
        moved = 0.0
        for unit in self.units:
            if unit.generator.id in commands:
                expires_ms = self._began_ms + self._expiry_ms()
                moved += unit.command(commands[unit.generator.id], expires_ms)
        self._moves.append((job.net.scan, moved))
        for field in self._member.node.fields:
            field.apply(job, commands)

    def _finish_writing(self, job: "Job") -> "Steps[Sequence[float]]":
        """No node reads until all have written. Return how far the tree's generators have moved.

        The second figure counts only the moves that the readings may not show yet.
        """
        lines, scan = self._lines, job.net.scan
        patience_ms = self._member.config.scan_ms * PATIENCE / 2
        yield from self._wait(lambda: not any(line.writes for line in lines), patience_ms)
        moved = sum(move for _, move in self._moves)
        self._moves = [move for move in self._moves if 0 < scan - move[0] < self._settle_scans]
        unsettled = sum(move for _, move in self._moves)
        # A server that fails one of its nodes may have given all its connections to the others.
        crowded = any(each.problem and each.line.is_shared_server for each in self._instruments)
        sums, (anywhere,) = yield from job.net.agree((moved, unsettled), (float(crowded),))
        for line in lines:
            line.hangs_up |= bool(anywhere) and line.is_shared_server
        return sums

    def _poll(self, job: "Job", moved: float) -> "Steps[None]":
        member, instruments = self._member, self._instruments
        patience_ms = PATIENCE * member.config.scan_ms
        if self._asked_ms < 0:
            patience_ms = max(patience_ms, 1000 * FIRST_PATIENCE_S)
        self._asked_ms = asked_ms = member.node.now_ms
        for line in self._lines:
            line.request()
        yield from self._wait(
            lambda: all(each.problem or each.polled_ms >= asked_ms for each in instruments),
            patience_ms,
        )
        for each in instruments:
            each.judge(job, asked_ms, self._expiry_ms(), moved)

    def _wait(self, is_done: "Callable[[], bool]", patience_ms: float) -> "Steps[None]":
        """Only while a line is busy, which is what wakes the program."""
        node = self._member.node
        until_ms = node.now_ms + int(patience_ms)
        while self._is_busy() and not is_done() and node.now_ms < until_ms:
            yield True

    def _is_busy(self) -> bool:
        return any(line.is_busy() for line in self._lines)

    def _expiry_ms(self) -> int:
        config = self._member.config
        return expiry_ms(config.settings["expiry_scans"], config.scan_ms)

    def _fill_meters(self) -> None:
        meters = self._member.area.all_meters
        for meter in meters:
            meter.source, meter.value, meter.sigma = ABSENT, 0.0, 0.0
        for instrument in self._instruments:
            for point in instrument.points:
                if point.kind in READINGS and point.reading is not None:
                    meter = meters[point.target]
                    meter.source, meter.value, meter.sigma = REAL, point.reading, point.sigma
                    if meter.kind in (P, Q) and instrument.moved > SMALL_MOVE * self._size:
                        meter.sigma = hypot(point.sigma, instrument.moved)

    def _observe_units(self) -> None:
        given: dict[tuple[int, int], float | None] = {}
        for unit in self.units:
            unit.listen()
        for bus in self._member.area.all_buses:
            running = [unit for unit in self.units if unit.generator in bus.generators]
            for kind in P, Q:
                metered = self._weights.generation(bus.number, kind)
                outputs = [unit.outputs[kind - P] for unit in running]
                given[bus.number, kind] = settle(outputs, metered, self._is_settling)
        for unit in self.units:
            unit.observe(self._is_settling)
        self._weights.add_forecasts(given)

    def _report(self, job: "Job") -> None:
        area, units = job.area, self.units
        fields: Fields = {
            "live": [int(bus in area.buses) for bus in area.all_buses],
            "closed": self.closed,
            "mode": [unit.generator.mode for unit in units],
            "wanted": [unit.wanted for unit in units],
            "takes": [unit.takes for unit in units],
            "following": [unit.follower.state() for unit in units],
            "disputed": [
                sum(each.is_disputed() << at for at, each in enumerate(unit.outputs))
                for unit in units
            ],
        }
        for index, name in enumerate(("p", "q", "vm")):
            fields[name] = [unit.shown()[index] for unit in units]
        ints = [self._member.node.now_ms - self._began_ms] + join_tables(PLANT_INTS, fields)
        job.records.append(("plant", "", ints, join_tables(PLANT_FLOATS, fields)))
