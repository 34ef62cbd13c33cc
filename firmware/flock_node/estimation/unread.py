"""The output of a generator that the grid decides and that no instrument reads."""

from flock_protocol import const
from flock_protocol.config import P

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.job import Job
    from flock_node.model.area import Meter


def infer_output(job: "Job", meter: "Meter") -> None:
    """It is the estimated injection plus the expected load, which is this absent meter's value."""
    for bus in job.area.buses:
        if bus.number == meter.bus and bus.generators:
            first, (p, q, _, _) = bus.generators[0], bus.injection(job.x)
            if meter.kind == P:
                first.p += p + meter.value - sum(each.p for each in bus.generators)
            else:
                first.q += q + meter.value - sum(each.q for each in bus.generators)
