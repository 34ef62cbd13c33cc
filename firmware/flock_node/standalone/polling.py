"""The devices on one connection or serial line, served one request at a time."""

from flock_node.modbus import LOST, DeviceError
from flock_node.modbus.device import ModbusDevice, ModbusPoint
from flock_node.modbus.registers import Register
from flock_node.standalone.freezing import FreezeWatch
from flock_protocol import const
from flock_protocol.sessions import NEVER
from flock_protocol.standalone import EMULATED, READINGS, REMEMBERED_SCANS, REST, SLOW

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.modbus.client import Client
    from flock_node.modbus.rtu import Port
    from flock_node.node import Node
    from flock_protocol.layouts import Fields


class PlannedPoint(ModbusPoint):
    """`target` is a meter's slot, a line's place in the area, or a generator's.

    `reading` is this scan's, in per unit, or None. A `trouble` in writing may bar the next write.
    """

    def __init__(self, index: int, row: "Fields", instrument: "Instrument") -> None:
        super().__init__(row["kind"], Register(*row["register"]) if row["register"] else None)
        self.index, self.instrument = index, instrument
        self.target: int = row["target"]
        self.factor: float = row["factor"]
        self.sigma: float = row["sigma"]
        self.reading: float | None = None
        self.trouble = "", False, 0  # the text, whether it bars, and for how many scans more

    def is_on(self) -> bool:
        """A negative scale is for a contact that reads 1 when open."""
        return (abs(self.reading or 0) >= 0.5) == (self.factor > 0)

    def takes_writes(self) -> bool:
        return bool(self.instrument.is_sound and self.register and not self.trouble[1])


class Instrument:
    """A device, and how it has been answering. `moved` sums the set-points' moves since it did."""

    def __init__(self, index: int, line: "ModbusLine", row: "Fields", revert_s: int) -> None:
        self.index, self.line = index, line
        self.points: list[PlannedPoint] = []
        self.device = ModbusDevice(
            line.client, row["unit"], self.points, row["is_injection"], revert_s
        )
        self.problem = ""
        self.polled_ms = NEVER  # when its last finished poll began
        self.moved = 0.0
        self.is_sound = False
        self._watch = FreezeWatch()
        self._judged_ms = NEVER
        self._slow_scans = 0

    def judge(self, job: "Job", asked_ms: int, expiry_ms: int, moved: float) -> None:
        """Give each point this scan's reading, and report all that is amiss."""
        is_fresh = self.polled_ms >= asked_ms
        self.moved = 0.0 if is_fresh else self.moved + moved
        if self.polled_ms != self._judged_ms and not self.problem:
            self._judged_ms = self.polled_ms
            self._review(moved > 0)
        problem = self.problem or "is frozen" * self._watch.is_frozen()
        if not problem and asked_ms - self.polled_ms >= expiry_ms:
            problem = SLOW
        self.is_sound = not problem
        self._slow_scans = REMEMBERED_SCANS if not (is_fresh or problem) else self._slow_scans - 1
        if problem or self._slow_scans > 0:
            job.records.append(("device", problem or SLOW, (self.index, int(not problem)), ()))
        for point in self.points:
            value = None if problem else point.value
            point.reading = None if value is None else value * point.factor
            text, bars, scans = point.trouble
            point.trouble = (text, bars, scans - 1) if scans else ("", False, 0)
            # A set-point that cannot be read back may still be written.
            if not (problem or point.kind.startswith("set-")):
                text = point.fault
            if text:
                job.records.append(("point", text, (point.index,), ()))

    def _review(self, steered: bool) -> None:
        readings = []
        for point in self.points:
            if point.kind in READINGS and point.value is not None:
                readings.append(point.value)
            elif point.is_lost:
                point.trouble = LOST, False, REMEMBERED_SCANS
        if readings:
            self._watch.observe(readings, steered)


class ModbusLine:
    """Writes go before reads. With `hangs_up`, it leaves its connection to others between scans."""

    def __init__(self, node: "Node", row: "Fields", timeout_ms: int, is_second_port: bool) -> None:
        self.client = _client(node, row, timeout_ms, is_second_port)
        self.is_shared_server = bool(row["is_shared"]) and row["scheme"] == "modbus-tcp"
        self.hangs_up = False
        self.instruments: list[Instrument] = []
        self.writes: list[tuple[PlannedPoint, float, int]] = []  # with when each expires
        self._node = node
        self._due: list[Instrument] = []
        self._work: Steps[None] | None = None
        self._retry_ms = 0

    def request(self) -> None:
        """Those still due keep their places, so that a slow line gets round to all."""
        dead = [each for each in self.instruments if each.problem]
        dead.sort(key=lambda each: each.polled_ms)
        wanted = [each for each in self.instruments if not each.problem] + dead
        self._due += [each for each in wanted if each not in self._due]

    def is_busy(self) -> bool:
        return bool(self._work or self.writes or self._due)

    def work(self) -> None:
        """Do what can be done without waiting."""
        work = self._work = self._work or self._serve()
        self._work = None  # for good, should it raise
        for _ in work:
            self._work = work
            break

    def _serve(self) -> "Steps[None]":
        while self.writes or self._due:
            yield from self._write() if self.writes else self._poll(self._due.pop(0))
        if self.hangs_up:
            self.client.close()

    def _write(self) -> "Steps[None]":
        write = point, value, self.client.expires_ms = self.writes[0]
        try:
            yield from point.instrument.device.write(point, value)
        except Exception as error:
            is_late = self._node.now_ms >= self.client.expires_ms
            text = _in_words(error) + " when it is written" * (not is_late)
            point.trouble = text, not is_late, REMEMBERED_SCANS
        if write in self.writes:
            self.writes.remove(write)

    def _poll(self, instrument: Instrument) -> "Steps[None]":
        started_ms = self._node.now_ms
        if instrument.problem and started_ms < self._retry_ms:
            return
        try:
            yield from instrument.device.poll()
            instrument.problem = ""
        except Exception as error:  # a full heap or a driver's whim must not stop the node
            instrument.problem, now_ms = _in_words(error), self._node.now_ms
            self._retry_ms = now_ms + REST * (now_ms - started_ms)
        instrument.polled_ms = started_ms


def _in_words(error: Exception) -> str:
    return str(error) if isinstance(error, DeviceError) else "fails with %r" % error


def _client(node: "Node", row: "Fields", timeout_ms: int, is_second_port: bool) -> "Client":
    if row["scheme"] == "modbus-tcp":
        from flock_node.modbus.tcp import TcpClient

        return TcpClient(node, timeout_ms, row["host"], row["port"], row["is_shared"])
    from flock_node.modbus.rtu import RtuClient

    def open_port() -> "Port":
        settings = row["baud"], row["parity"], row["stop_bits"]
        if node.status.board in EMULATED:
            from flock_node.modbus.tty import Tty

            return Tty(row["host"], *settings, row["is_shared"])
        if is_second_port:
            raise DeviceError("is on a second serial port, and a board has only one")
        from flock_node.boards.rs485 import Rs485

        return Rs485(*settings)

    return RtuClient(node, timeout_ms, row["baud"], open_port)
