"""When no dispatch keeps every limit: the one that breaks them least, and none of them worse.

Each broken limit is moved out to the present value, which makes the present state feasible. Its
excess over the true limit is then squared and minimised, far ahead of the losses.
"""

from math import sqrt

from flock_node.dispatch.blame import name_worst_limit, worst_limit
from flock_node.dispatch.limits import Limit, Tuning
from flock_node.dispatch.sweep import MAX_SWEEPS, start_search
from flock_node.estimation.rows import reference_rows
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK
from flock_node.linalg.fronts import PIN, scaled
from flock_protocol import const
from flock_protocol.config import HOLDS_Q

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flock_node.dispatch.limits import Review
    from flock_node.dispatch.program import BusProgram
    from flock_node.hints import Outcome, Row, State, Steps
    from flock_node.job import Job

_PRICE = const(10.0)  # of the worst excess now, in losses: the most that needs no damping
_PROMISING = const(0.5)  # with less than this share of it left, a feasible dispatch may be near


class Penalty(Limit):
    """A soft copy of a broken limit. What it gives way counts as losses, and not as a fault."""

    def __init__(self, hard: Limit) -> None:
        super().__init__(hard.columns, hard.low, hard.high, hard.unit, hard.tolerance)
        self.hard, self.value = hard, hard.value
        self.true_bounds = hard.low, hard.high
        # Only the side that is broken: the hard limit keeps the other.
        low, high = float("-inf"), float("inf")
        self.set_bounds(*((low, hard.high) if hard.value > hard.high else (hard.low, high)))

    def rows(self, program: "BusProgram", tuning: Tuning) -> "Iterable[Row]":
        self.value, self.gradient = self.hard.value, self.hard.gradient
        yield self.row(Tuning(tuning.barrier, 1.0, tuning.damping))
        for (line, limit), turn in zip(program.currents, program.turns):
            if limit is self.hard:
                weight = sqrt(self.bounds[0].price / max(limit.value, line.limit))
                yield line.columns, scaled(weight, turn), 0.0

    def review(self, step: "State", tuning: Tuning, review: "Review") -> None:
        strain, excess, review.strain = review.strain, review.excess, 0.0
        super().review(step, Tuning(tuning.barrier, 1.0, tuning.damping), review)
        review.losses += review.strain / 2
        review.strain, review.excess = strain, excess


def relieve(job: "Job", done: int = 0) -> "Steps[Outcome | None]":
    """Set the targets, counting sweeps on from those `done`. None if no limit is broken now."""
    job.relieving = False
    search = yield from start_search(job, (yield from _present_state(job)))
    penalties, held = [], []
    for program in search.programs:
        program.penalties = [Penalty(limit) for limit in program.followers() if limit.excess()]
        program.limits += program.penalties
        penalties += program.penalties
        if program.holds_voltage and program.voltage.excess() > program.voltage.tolerance:
            held.append(Penalty(program.voltage))  # no dispatch moves it, so it gets no row
    before = _excesses(penalties)
    (squares,), (worst, any_held) = yield from job.net.agree(
        (sum(excess * excess for excess in before),), (max(before), len(held))
    )
    if not (worst or any_held):
        return None
    for penalty in penalties + held:
        hard = penalty.hard
        hard.set_bounds(min(hard.low, hard.value), max(hard.high, hard.value))
    for program in search.programs:
        for penalty in program.penalties:
            least = max(worst, penalty.tolerance / penalty.unit)
            penalty.compliance = least * penalty.unit**2 / (_PRICE * program.unit)
    if worst and search.programs:
        search.control.count_in(_PRICE * search.programs[0].unit * squares / (2 * worst))
    search.centre()
    status, sweeps = yield from search.run(job, done + 1, MAX_SWEEPS)

    _, (left,) = yield from job.net.gather((), (max(_excesses(penalties)),))
    (far,), _ = yield from job.net.broadcast((int(any_held > 0 or left > _PROMISING * worst),))
    job.relieving = bool(far)
    job.relieved = status != NOT_CONVERGED
    for penalty in penalties + held:
        penalty.hard.set_bounds(*penalty.true_bounds)
    for program in search.programs:
        program.limits = [limit for limit in program.limits if limit not in program.penalties]
        program.set_targets()
    mine = worst_limit(search.programs, job.area.base_mva)
    if not job.relieved:
        yield from name_worst_limit(job, mine, status)
        return status, sweeps
    if not (yield from name_worst_limit(job, mine, INFEASIBLE)):
        return OK, sweeps  # only margins are passed
    if job.net.parent is None:
        job.alarm("the generators follow the dispatch that breaks the limits least")
    return INFEASIBLE, sweeps


def _excesses(penalties: list[Penalty]) -> list[float]:
    return [penalty.excess() / penalty.unit for penalty in penalties] + [0.0]


def _present_state(job: "Job") -> "Steps[State]":
    """The estimate, at the voltages that generators hold: what no change of set-points gives."""
    x = dict(job.x)
    rows = reference_rows(job.area, x)
    for bus in job.area.buses:
        _, _, by_p, by_q = bus.injection(x)
        if not bus.reference:
            rows.append((bus.columns, by_p, 0.0))
        if any(generator.mode != HOLDS_Q for generator in bus.generators):
            miss = bus.generators[-1].vm - 1 - x[bus.columns[1]]
            rows.append((bus.columns[1:2], (PIN,), PIN * miss))
        else:
            rows.append((bus.columns, by_q, 0.0))
    yield from job.sweep.up(rows)
    yield from job.sweep.down(x=x)
    return x
