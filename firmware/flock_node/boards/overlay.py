"""Puts a real sensor's reading in the place of the plant's, at an area's lowest-numbered bus."""

from flock_protocol import const
from flock_protocol.config import ABSENT, NO_LINE, REAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.model.area import Area
    from flock_protocol.status import Status


def line_to(area: "Area", bus: int, to: int | None, status: "Status") -> int | None:
    """NO_LINE for the bus's injection, and None for a line that the area lacks."""
    if to is None:
        return NO_LINE
    for line in area.all_lines:
        if line.bus == bus and line.far == to:
            return line.id
    status.error = "the wiring has a current to bus %d, but no line leads there" % to
    return None


def overwrite(
    area: "Area", bus: int, line: int | None, kind: int, value: float, sigma: float
) -> None:
    """A sigma of zero leaves the meter out of this scan."""
    for meter in area.all_meters:
        if meter.bus == bus and meter.line == line and meter.kind == kind:
            meter.value, meter.sigma = value, sigma
            meter.source = REAL if sigma else ABSENT
