"""The sweep dispatch: an interior-point method whose every step is solved along the tree.

An iteration is one sweep for the step, then a light pass in which the nodes review it and the
root settles its length and the next barrier.
"""

from math import sqrt

from flock_node.dispatch.limits import Review, Tuning
from flock_node.dispatch.program import BusProgram
from flock_node.dispatch.referee import GO_ON, Referee
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flock_node.hints import Outcome, Row, State, Steps
    from flock_node.job import Job
    from flock_node.membership.net import Net

_MAX_SWEEPS = 60
_WARM_SWEEPS = 6  # after a large change, a warm start that takes more does better afresh
_VERDICTS = GO_ON, OK, INFEASIBLE, NOT_CONVERGED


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
    """Begin at the state estimate, once the nodes have agreed on the grid's size."""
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
    unit = max(load / sqrt(buses), 1e-3)
    return _Search(job, unit, Referee(unit, losses, bounds))


class _Search:
    """The iterate, kept from scan to scan. Only the root's referee rules."""

    def __init__(self, job: "Job", unit: float, referee: Referee) -> None:
        frees_q = job.settings["control"] == "pq"
        self.programs = [BusProgram(bus, frees_q, unit) for bus in job.area.buses]
        self._x = dict(job.x)
        self._referee, self._tuning = referee, referee.tuning
        for program in self.programs:
            program.linearise(self._x)
            for limit in program.limits:
                limit.centre(self._tuning.barrier)

    def run(self, job: "Job", done: int, most: int) -> "Steps[Outcome]":
        """Take at most so many sweeps, and count them on from those already `done`."""
        for sweeps in range(1, most + 1):
            yield from job.sweep.up(self._rows())
            step, _, _ = yield from job.sweep.down(x=self._x)
            review = Review()
            for program in self.programs:
                program.review(step, self._tuning, review)
                yield None
            job.trace("losses", done + sweeps, review.losses)
            verdict, length = yield from self._hear_ruling(job.net, review, sweeps)
            self._shorten(step, length)
            if verdict:
                return verdict, done + sweeps
        return NOT_CONVERGED, done + most

    def _rows(self) -> "Iterable[Row]":
        for program in self.programs:
            program.linearise(self._x)
            yield from program.rows(self._x, self._tuning)

    def _hear_ruling(self, net: "Net", review: Review, sweeps: int) -> "Steps[tuple[str, float]]":
        totals = yield from net.gather(*review.totals())
        verdict, length = GO_ON, 0.0
        if net.parent is None:
            verdict, length = self._referee.rule(Review(*totals), sweeps)
        tuning = self._referee.tuning
        (code,), floats = yield from net.broadcast(
            (_VERDICTS.index(verdict),), (length, tuning.barrier, tuning.softness, tuning.damping)
        )
        self._tuning = Tuning(*floats[1:])
        return _VERDICTS[code], floats[0]

    def _shorten(self, step: "State", length: float) -> None:
        """The sweep took the whole step, which keeps nodes of unequal precision together."""
        for column in step if length < 1 else ():
            self._x[column] -= (1 - length) * step[column]
        for program in self.programs:
            for limit in program.limits:
                limit.advance(length)
