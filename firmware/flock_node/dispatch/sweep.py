"""The sweep dispatch: an interior-point method whose every step is solved along the tree.

An iteration is one sweep for the step, then a light pass in which the nodes review it and the
root settles its length and the next barrier.
"""

from math import sqrt

from flock_node.dispatch.limits import Review, Tuning
from flock_node.dispatch.program import TOLERANCE, BusProgram
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flock_node.hints import Outcome, Row, Steps
    from flock_node.job import Job

_MAX_SWEEPS = 60
_WARM_SWEEPS = 6  # after a large change, a warm start that takes more does better afresh
_GAP = 2e-4  # the share of the losses that may be left to gain, unless `tol` is set
_FIRST_GAP = 0.3
_FASTEST_FALL = 0.05  # of the barrier
_ORDINARY_PRICE = 10.0  # above it, the limits' curvature outweighs the losses' and steps are damped
_PATIENCE = 25  # sweeps, after which that damping grows, to end any swinging
_SOFTEST = 1000.0
_VERDICTS = "", OK, INFEASIBLE, NOT_CONVERGED


def dispatch(job: "Job") -> "Steps[Outcome]":
    """Set the generators' targets, starting from the last scan's optimum where there is one."""
    search = job.memory.pop("search", None)
    status, sweeps = "", 0
    if search:
        status, sweeps = yield from search.run(job, 0, _WARM_SWEEPS)
    if status != OK:
        search = None  # frees its heap first
        search = yield from _start(job)
        status, sweeps = yield from search.run(job, sweeps, _MAX_SWEEPS)
    if status == OK:
        job.memory["search"] = search
        for program in search.programs:
            program.set_targets()
    else:
        from flock_node.dispatch.blame import name_worst_limit

        yield from name_worst_limit(job, search.programs, status)
    return status, sweeps


def _start(job: "Job") -> "Steps[_Search]":
    """Begin at the state estimate, with a barrier in proportion to its losses."""
    load = losses = bounds = 0.0
    for bus in job.area.buses:
        load += sqrt(bus.load_p * bus.load_p + bus.load_q * bus.load_q)
        bounds += 6 if bus.generators else 2
        for line in bus.lines:
            direct, across, _, _ = line.drop(job.x)
            losses += abs(line.g) * (direct * direct + across * across) / 2
            bounds += bool(line.limit)
    sums, _ = yield from job.net.agree((load, losses, bounds, len(job.area.buses)))
    load, losses, bounds, buses = sums
    return _Search(job, max(load / sqrt(buses), 1e-3), losses, bounds)


class _Search:
    """The iterate, kept from scan to scan. `bounds` is about how many the whole grid has."""

    def __init__(self, job: "Job", unit: float, losses: float, bounds: float) -> None:
        frees_q = job.settings["control"] == "pq"
        self.programs = [BusProgram(bus, frees_q, unit) for bus in job.area.buses]
        self._x = dict(job.x)
        self._unit, self._bounds = unit, bounds
        self._gap = job.settings.get("tol") or _GAP
        self._tuning = Tuning(_FIRST_GAP * self._scale(losses) / bounds, _SOFTEST, 0.0)
        self._strain = 0.0
        for program in self.programs:
            program.linearise(self._x)
            for limit in program.limits:
                limit.centre(self._tuning.barrier)

    def _scale(self, losses: float) -> float:
        """What gaps are measured against. A grid may have no losses at all."""
        return abs(losses) + 1e-4 * self._unit

    def run(self, job: "Job", done: int, most: int) -> "Steps[Outcome]":
        x = self._x
        for sweeps in range(done + 1, done + most + 1):
            yield from job.sweep.up(self._rows())
            step, _, _ = yield from job.sweep.down(x=x)
            review = Review()
            for program in self.programs:
                program.review(step, self._tuning, review)
                yield None
            job.trace("losses", sweeps, review.losses)
            totals = yield from job.net.gather(*review.totals())
            ruling = self._rule(Review(*totals), sweeps - done) if job.net.parent is None else ()
            (verdict,), (length, *tuning) = yield from job.net.broadcast(*ruling)
            self._tuning = Tuning(*tuning)
            for column in step if length < 1 else ():
                x[column] -= (1 - length) * step[column]
            for program in self.programs:
                for limit in program.limits:
                    limit.advance(length)
            if verdict:
                return _VERDICTS[verdict], sweeps
        return NOT_CONVERGED, done + most

    def _rows(self) -> "Iterable[Row]":
        for program in self.programs:
            program.linearise(self._x)
            yield from program.rows(self._x, self._tuning)

    def _rule(self, review: Review, sweeps: int) -> tuple[list[int], list[float]]:
        """The root's verdict, then the step's length and the next tuning."""
        length = 1 / max(review.overshoot, 1)
        gap = review.gap + length * review.gap_slope
        enough = self._gap * self._scale(review.losses)
        verdict = ""
        if not review.move < 1e20:
            verdict = NOT_CONVERGED
        elif review.stuck > 1:
            verdict = INFEASIBLE
        elif review.excess <= 1:
            if length == 1 and gap < 2 * enough and self._settled(review, enough):
                verdict = OK
        elif length > 0.9 and max(abs(review.strain - self._strain), gap) < review.strain / 100:
            verdict = INFEASIBLE if self._tuning.softness == 1 else ""
        self._strain = review.strain
        # A short step means that bounds are in the way, and a high barrier steers around them.
        barrier = max(enough, review.strain / 500, gap * max(_FASTEST_FALL, (1 - length) ** 2))
        # Single precision cannot bear rows far stiffer than the losses', so limits stiffen only
        # as their prices rise. The damping then rises too.
        price = review.price / self._unit
        softness = max(_SOFTEST / max(10 * price * max(self._unit, 1), 1), 1.0)
        damping = max(price - _ORDINARY_PRICE, 0.0) / 10 * 1.5 ** max(sweeps - _PATIENCE, 0)
        return [_VERDICTS.index(verdict)], [length, barrier / self._bounds, softness, damping]

    def _settled(self, review: Review, enough: float) -> bool:
        """Whether the step was small for want of anything to gain, not for being held back."""
        damping = self._tuning.damping
        return (
            review.move * (1 + damping) < enough
            and review.error < TOLERANCE * min(self._unit, 1)
            and review.fall < (0.3 if damping else 1.1)
        )
