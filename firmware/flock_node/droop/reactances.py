"""The model's reactances follow the frequency, or sound meters would be blamed for the gap."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.model.area import Bus

_LEAST_CHANGE = const(1e-5)
_FURTHEST = const(0.2)  # from nominal; a reading beyond it is the meter's fault


class Reactances:
    """It keeps the nominal values of each bus and line that it has changed."""

    def __init__(self) -> None:
        self._shunts: dict[int, float] = {}
        self._lines: dict[tuple[int, bool], tuple[float, float]] = {}

    def follow(self, bus: "Bus", deviation: float, single: bool) -> None:
        """`deviation` is the frequency's, as a share of the nominal one."""
        speed = 1 + deviation if _LEAST_CHANGE < abs(deviation) < _FURTHEST else 1.0
        bus.shunt_b = _at(self._shunts.setdefault(bus.number, bus.shunt_b), speed)
        for line in bus.lines:
            x, shunt_b = self._lines.setdefault((line.id, line.is_from), (line.x, line.shunt_b))
            line.x, line.shunt_b = _at(x, speed), _at(shunt_b, speed)
            line.set_precision(single)


def _at(nominal: float, speed: float) -> float:
    """Inductive reactances and capacitive susceptances rise with the frequency."""
    return nominal * speed if nominal > 0 else nominal / speed
