"""Hold a published estimator to the least J.

Its own stop looks only at its steps, which are also small where it crawls.
"""

from flock_node.estimation.fit import tail
from flock_node.estimation.others import fit_state, run_method
from flock_node.job import NOT_CONVERGED, OK
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from flock_node.estimation.fit import Fit
    from flock_node.hints import Outcome, Row, Steps
    from flock_node.job import Job

_MOST_EXCESS = const(8)  # of J, for each degree of freedom: residuals are then thrice their size
_ROUNDING = const(100)  # a huge J is known only to one part in so many
_LEAST_FREEDOM = const(10)  # J scatters about its freedom, but widely where that is small
_TIGHTENING = const(10)
_MOST_TIGHTENINGS = const(6)
_STALLED = "%s stopped at J = %.3g, where one more step would give %.3g: try the sweep"


class Attempt:
    """`done` counts the earlier attempts' iterations. The method may leave rows in `flows`.

    If its stop `is_met` and J still falls short, the next attempt's stop is tighter.
    """

    def __init__(self, job: "Job") -> None:
        self._job = job
        self.tightenings = self.done = 0
        self.is_met, self.is_last = True, False
        self.flows: Sequence[Row] = ()

    def tolerance(self, usual: float, single: float) -> float:
        """`single` is the least that single precision can meet."""
        asked = (self._job.settings["tol"] or usual) / _TIGHTENING**self.tightenings
        least = single if self._job.single else 0.0
        self.is_last = asked < 2 * least or self.tightenings == _MOST_TIGHTENINGS
        return max(asked, least)


def run_until_settled(
    job: "Job", estimate: "Callable[[Job, Attempt], Steps[Outcome]]"
) -> "Steps[str]":
    """Go on with a tighter stop while J is far above its least. Leave the sweep factored."""
    net, attempt = job.net, Attempt(job)
    job.record("traffic", **net.take_traffic())
    while True:
        status, iterations = yield from run_method(job, estimate(job, attempt))
        attempt.done += iterations
        job.cold, spent = status != OK, net.take_traffic()
        if status != OK:
            break
        fit = yield from fit_state(job, attempt.flows)
        verdict = yield from fit.down(_verdict(job, fit, attempt), None)
        if not (verdict and verdict[0]):
            break
        if verdict[1]:
            if net.parent is None:
                job.alarm(_STALLED % (job.settings["estimator"], fit.objective, fit.minimum))
            status, job.cold = NOT_CONVERGED, True
            break
        attempt.tightenings += attempt.is_met
        job.checks.fit = None
        del fit  # frees its heap
        # A check that sends the method on is a part of its stop, and of its traffic.
        net.depth += spent["depth"]
        net.messages += spent["messages"]
        net.bytes += spent["bytes"]
    job.record("estimate", status=status, iterations=attempt.done, **spent)
    return status


def _verdict(job: "Job", fit: "Fit", attempt: Attempt) -> "Sequence[int]":
    """Whether the state falls short, and whether that is final.

    A run dispatches from the state one step on, so there it is enough if that passes the test.
    """
    if job.sequence < 2:
        return ()
    least = job.sweep.remainder
    fails = tail(least, fit.freedom) < job.settings["alpha"]
    is_near = (
        fit.objective - least <= _MOST_EXCESS * max(fit.freedom, _LEAST_FREEDOM) + least / _ROUNDING
    )
    return int(not is_near and (job.is_study or fails)), int(attempt.is_last)
