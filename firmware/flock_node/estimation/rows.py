"""The readings as weighted, linearised rows: what every estimator starts from."""

from array import array

from flock_node.linalg.fronts import PIN, scaled
from flock_protocol import const
from flock_protocol.config import ABSENT, ANGLE, CURRENT, NO_LINE, P, V
from flock_protocol.payloads import is_single

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Row, State
    from flock_node.model.area import Area, Bus, Meter
    from flock_node.model.line import Pair


class Reading:
    """A meter that has a value in this scan. `line` indexes its bus's lines, or is None."""

    def __init__(self, meter: "Meter", bus: "Bus", line: int | None) -> None:
        self.meter = meter
        self.bus = bus
        self.line = line
        self.value = meter.value
        self.sigma = meter.sigma
        if meter.kind not in (V, ANGLE):
            for each in bus.lines if line is None else (bus.lines[line],):
                self.sigma = max(self.sigma, each.resolution)

    def columns(self) -> "Sequence[int]":
        if self.meter.moves_clock:
            return self.bus.columns[0], self.meter.clock
        if self.meter.kind in (V, ANGLE):
            return (self.bus.columns[1 if self.meter.kind == V else 0],)
        return self.bus.columns if self.line is None else self.bus.lines[self.line].columns


def usable_readings(area: "Area") -> list[Reading]:
    """Those on live buses and closed lines, bus by bus. Excluded meters are among them."""
    meters: dict[int, list[Meter]] = {bus.number: [] for bus in area.buses}
    for meter in area.meters:
        if meter.source != ABSENT and meter.bus in meters:
            meters[meter.bus].append(meter)
    readings = []
    for bus in area.buses:
        lines = [line.id for line in bus.lines]
        for meter in meters[bus.number]:
            if meter.line in lines:
                readings.append(Reading(meter, bus, lines.index(meter.line)))
            elif meter.line == NO_LINE:
                reading = Reading(meter, bus, None)
                if bus.unseen:
                    from flock_node.estimation.unseen import allow_for_unseen

                    if not allow_for_unseen(reading, meters[bus.number]):
                        continue
                readings.append(reading)
    return readings


def reading_rows(readings: list[Reading], x: "State", cold: bool = False) -> "list[Row]":
    """One row for each reading: its gradient and its residual at `x`, both over its sigma.

    At a flat start a current's magnitude has no direction yet, so with `cold` its row is zero.
    """
    rows: list[Row] = []
    packed = "f" if is_single() else "d"  # a list would keep each float in its own heap block
    bus = None
    for reading in readings:
        if reading.bus is not bus:
            bus = reading.bus
            flows = [line.power(x) for line in bus.lines]
            injection: Pair | None = None
        kind, weight, columns = reading.meter.kind, 1 / reading.sigma, reading.columns()
        if kind == V:
            rows.append((columns, (weight,), (reading.value - 1 - x[columns[0]]) * weight))
            continue
        if kind == ANGLE:
            from flock_node.estimation.phasor import angle_row

            rows.append(angle_row(reading, x))
            continue
        if reading.line is None:
            power = injection = injection or bus.injection(x, flows)
        else:
            power = flows[reading.line]
        if kind == CURRENT:
            from flock_node.estimation.current import magnitude

            value, gradient = magnitude(power, 1 + x[columns[1]])
            weight = 0.0 if cold else weight
        else:
            value, gradient = (power[0], power[2]) if kind == P else (power[1], power[3])
        weighted = array(packed, scaled(weight, gradient))
        rows.append((columns, weighted, (reading.value - value) * weight))
    return rows


def reference_rows(area: "Area", x: "State") -> "list[Row]":
    """Rows that pin the angle of each slack bus of this area at 0."""
    return [((b.columns[0],), (PIN,), -PIN * x[b.columns[0]]) for b in area.buses if b.reference]
