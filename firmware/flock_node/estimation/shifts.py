"""The cold start of a grid whose transformers shift the phase by much."""

from math import sqrt

from flock_node.estimation.rows import reference_rows
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job


def follow_shifts(job: "Job") -> "Steps[None]":
    """Turn each bus of a flat start to the angle that the phase shifts give it."""
    rows = reference_rows(job.area, job.x)
    for bus in job.area.buses:
        for line in bus.lines:
            weight = sqrt(abs(line.g) + abs(line.b))
            rows.append((line.columns, (weight, 0.0, -weight, 0.0), weight * line.shift))
    yield from job.sweep.up(rows)
    yield from job.sweep.down(x=job.x)
