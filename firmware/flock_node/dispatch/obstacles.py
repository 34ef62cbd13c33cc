"""Why a tree that has an estimate may not dispatch."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.job import Job


def obstacle(job: "Job", method: object) -> str:
    if job.checks.failed and job.sequence > 1:  # older nodes would go on, and wait for this one
        return "the estimate failed its test"
    if not job.whole:
        return "a part of the grid is beyond reach"
    if not job.has_slack:
        return "no node knows of a slack generator"
    if job.has_further_slack:
        return "an island has more than one slack bus"
    if getattr(method, "NEEDS_DIRECT_LINKS", False) and not job.direct:
        return "this method needs a link along every line"
    return ""
