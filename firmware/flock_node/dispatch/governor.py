"""What stands between an optimizer and the plant."""

from flock_node.job import OK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job


def govern(job: "Job", status: str) -> "Steps[None]":
    """Turn the generators' targets into commands, if the dispatch is sound."""
    yield None
    if status == OK:
        for bus in job.area.buses:
            for generator in bus.generators:
                generator.command = generator.target
