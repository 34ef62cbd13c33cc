"""Readings at a bus with a line that leads beyond reach. Only a grid with a gap loads this."""

from math import sqrt

from flock_protocol import const
from flock_protocol.config import ANGLE, CURRENT, V

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.estimation.rows import Reading
    from flock_node.model.area import Meter


def allow_for_unseen(reading: "Reading", meters: "list[Meter]") -> bool:
    """Take the metered flows on lines beyond reach out of an injection, if there are any."""
    kind, unseen = reading.meter.kind, reading.bus.unseen
    if kind in (V, ANGLE) or reading.bus.adopted:
        return True
    flows = {meter.line: meter for meter in meters if meter.kind == kind and meter.line in unseen}
    for flow in flows.values():
        reading.value -= flow.value
        reading.sigma = sqrt(reading.sigma * reading.sigma + flow.sigma * flow.sigma)
    return kind != CURRENT and len(flows) == len(unseen)
