"""A method's figures and iterates, in the report. This loads only when they are asked for."""

from flock_node.linalg.fronts import values_at
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import State
    from flock_node.job import Job


def keep(job: "Job", name: str, iteration: int, value: "float | State") -> None:
    """Late iterations are thinned out, so that the report fits a frame."""
    if iteration % (1 if iteration <= 200 else 10 if iteration <= 2000 else 200):
        return
    if isinstance(value, dict):
        own = values_at(value, job.area.own_columns())
        job.record("iterate", iteration=iteration, depth=job.net.depth, values=own)
    else:
        job.record("trace", figure=name, iteration=iteration, value=value)
