"""The checks around any estimator but the sweep, which has its own."""

from flock_node.estimation.assessment import run_estimator
from flock_node.estimation.fit import Fit
from flock_node.estimation.observability import is_observable
from flock_node.estimation.rows import usable_readings
from flock_node.job import NOT_CONVERGED, OK, UNOBSERVABLE, load_method
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Outcome, Row, Steps
    from flock_node.job import Job

_LONGEST_STEP = const(0.02)  # in per unit or radians: one linear step cannot mend much more
_DIVERGED = const(1e3)
_PUBLISHED = "admm", "consensus"
_FINDINGS = "state", "fit", "deviations", "residual", "bad", "excluded", "suspect"


def run_and_fit(job: "Job", name: str) -> "Steps[str]":
    """Check observability before the method, and fit the readings to its estimate afterwards."""
    method = load_method("estimation", name)
    if getattr(method, "NEEDS_DIRECT_LINKS", False) and not job.direct:
        job.alarm("%s needs a link along every line, so the sweep estimates instead" % name)
        method = load_method("estimation", "sweep")
        return (yield from run_estimator(job, method.estimate))
    if job.checks.own_state and not job.cold:
        job.x = job.checks.own_state
    job.checks.own_state = None
    if job.clocks:
        yield from job.clocks.start()
    if not (yield from is_observable(job, usable_readings(job.area))):
        job.record("estimate", status=UNOBSERVABLE, iterations=0, depth=0, messages=0, bytes=0)
        return UNOBSERVABLE
    if name in _PUBLISHED:
        from flock_node.estimation.attempts import run_until_settled

        return (yield from run_until_settled(job, method.estimate))
    status = yield from run_estimator(job, lambda _: run_method(job, method.estimate(job)))
    if status == OK:
        fit = yield from fit_state(job)
        yield from fit.down((), None)
    return status


def run_method(job: "Job", method: "Steps[Outcome]") -> "Steps[Outcome]":
    return job.clocks.run_held(method) if job.clocks else method


def fit_state(job: "Job", flows: "Sequence[Row]" = ()) -> "Steps[Fit]":
    """Make `job.x` the values that each bus's owner holds, and take the readings' fit to it up.

    The rows in `flows` override the owners where a closed switch needs that.
    """
    x = job.x
    owned: list[Row] = [((column,), (1.0,), x[column]) for column in job.area.own_columns()]
    yield from job.sweep.up(list(flows) + owned)
    x.update((yield from job.sweep.down())[0])
    if job.clocks:
        yield from job.clocks.start()
    fit = job.checks.fit = Fit(job)
    yield from fit.up()
    return fit


def take_tested_state(job: "Job", fit: Fit) -> "Steps[str]":
    """The test was of the state one step on from the method's, so a dispatch must start there.

    Where that step is long, the fault is the method's, whatever the meters were accused of.
    """
    x, longest = job.x, _DIVERGED if job.is_study else _LONGEST_STEP
    far = not all(abs(step) < longest and abs(x[at]) < _DIVERGED for at, step in fit.step.items())
    far |= any(x[bus.columns[1]] <= -1 for bus in job.area.buses)  # a phasor's mirror image
    _, (anywhere,) = yield from job.net.agree((), (far,))
    if anywhere:
        job.records = [record for record in job.records if record[0] not in _FINDINGS]
        job.record("estimate", status=NOT_CONVERGED, iterations=0, depth=0, messages=0, bytes=0)
        job.alarm("the state from %s is far from what the meters read" % job.settings["estimator"])
        return NOT_CONVERGED
    job.checks.own_state, job.x = x, {column: x[column] + fit.step[column] for column in fit.step}
    return OK
