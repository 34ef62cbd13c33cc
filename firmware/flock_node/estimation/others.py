"""The checks around any estimator but the sweep, which has its own."""

from flock_node.estimation.assessment import run_estimator
from flock_node.estimation.fit import Fit
from flock_node.estimation.observability import is_observable
from flock_node.estimation.rows import usable_readings
from flock_node.job import OK, UNOBSERVABLE, load_method
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job


def run_and_fit(job: "Job", name: str) -> "Steps[str]":
    """Check observability before the method, and fit the readings to its estimate afterwards."""
    method = load_method("estimation", name)
    if getattr(method, "NEEDS_DIRECT_LINKS", False) and not job.direct:
        job.alarm("%s needs a link along every line, so the sweep estimates instead" % name)
        method = load_method("estimation", "sweep")
        return (yield from run_estimator(job, method.estimate))
    if not (yield from is_observable(job, usable_readings(job.area))):
        job.record("estimate", status=UNOBSERVABLE, iterations=0, depth=0, messages=0, bytes=0)
        return UNOBSERVABLE
    status = yield from run_estimator(job, method.estimate)
    if status == OK:
        yield from _share(job)
        fit = job.checks.fit = Fit(job)
        yield from fit.up()
        yield from fit.down((), None)
    return status


def _share(job: "Job") -> "Steps[None]":
    """Make `job.x` agree everywhere with the values that each bus's owner holds."""
    x = job.x
    owned = job.area.own_columns()
    yield from job.sweep.up([((column,), (1.0,), x[column]) for column in owned])
    x.update((yield from job.sweep.down())[0])
