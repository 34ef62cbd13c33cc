"""Each reading's deviation, and a forecast for each injection that has no reading."""

from math import radians, sqrt

from flock_protocol import const
from flock_protocol.config import ABSENT, ANGLE, CURRENT, NO_LINE, PSEUDO, REAL, ZERO, P, Q, V
from flock_protocol.standalone import ABSURD, DROP, SPREAD_DEG, UNREAD

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.job import Job
    from flock_node.model.area import Area
    from flock_protocol.layouts import Fields

_ABSURD_VM = const(3.0)
_ABSURD_DEG = const(720.0)


class Weights:
    """`forecast` is the share of the case's loads that is expected, and its deviation."""

    def __init__(self, area: "Area", plan: "Fields") -> None:
        self._area = area
        self.forecast: Sequence[float] = plan["forecast"]
        self._size, self._least = plan["size"], plan["least"]
        self._noise, self._model_error = plan["noise"], plan["model_error"]
        self._known_zero: list[int] = plan["known_zero"]
        self._loads = {bus.number: load for bus, load in zip(area.all_buses, plan["loads"])}

    def weigh(self, job: "Job", moved: float) -> None:
        """`moved` is a change of set-points that some readings may show and others not yet."""
        apparent: dict[tuple[int, int], float] = {}  # squared, at each bus and end of a line
        for meter in self._area.all_meters:
            most = self._by_kind(meter.kind, ABSURD * self._size, _ABSURD_VM, _ABSURD_DEG)
            if meter.source == REAL and not abs(meter.value) <= most:
                job.records.append(("absurd", "", (meter.slot,), ()))
                meter.source = ABSENT
            if meter.source == REAL and meter.kind in (P, Q):
                place = meter.bus, meter.line
                apparent[place] = apparent.get(place, 0.0) + meter.value * meter.value
        share = moved / self._size
        for meter in self._area.all_meters:
            kind = meter.kind
            if meter.source == REAL:
                size = self._by_kind(kind, self._least, 1.0, SPREAD_DEG)
                if kind in (P, Q):  # a line's error shows in Q as much as in P
                    size = max(size, sqrt(apparent[meter.bus, meter.line]))
                elif kind == CURRENT:
                    size = max(size, abs(meter.value))
                floor = self._model_error * (DROP if kind == V else size)
                straddle = self._by_kind(kind, moved, share * DROP, share * SPREAD_DEG)
                meter.sigma = hypot(max(meter.sigma or self._noise * size, floor), straddle)
            elif meter.slot in self._known_zero:
                meter.source, meter.value, meter.sigma = ZERO, 0.0, self._noise * self._least

    def generation(self, bus: int, kind: int) -> float | None:
        """The bus's metered injection of P or Q, plus its expected load."""
        for meter in self._area.all_meters:
            if (meter.bus, meter.kind, meter.line, meter.source) == (bus, kind, NO_LINE, REAL):
                return float(meter.value + self.forecast[0] * self._loads[bus][kind - P])
        return None

    def add_forecasts(self, given: "dict[tuple[int, int], float | None]") -> None:
        """`given` is what the generators give, by bus and kind; None where that is not known."""
        share, doubt = self.forecast
        for meter in self._area.all_meters:
            if meter.source == ABSENT and meter.line == NO_LINE and meter.kind in (P, Q):
                output = given[meter.bus, meter.kind]
                load = self._loads[meter.bus][meter.kind - P]
                if output is None:
                    meter.value, meter.sigma = share * load, UNREAD
                elif self.generation(meter.bus, meter.kind) is None:
                    meter.source, meter.value = PSEUDO, output - share * load
                    meter.sigma = hypot(
                        doubt * max(abs(load), self._least), self._model_error * output
                    )

    def _by_kind(self, kind: int, power: float, vm: float, degrees: float) -> float:
        return vm if kind == V else radians(degrees) if kind == ANGLE else power


def hypot(one: float, other: float) -> float:
    return sqrt(one * one + other * other)
