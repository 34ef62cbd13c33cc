"""When no dispatch keeps every limit: the one that breaks them least, and none of them worse.

Each broken limit is moved out to the present value, which makes the present state feasible. Its
excess over the true limit is then squared and minimised, far ahead of the losses.
"""

from math import sqrt

from flock_node.dispatch.blame import name_worst_limit, worst_limit
from flock_node.dispatch.limits import Bound, Limit, Tuning
from flock_node.dispatch.margins import back_off, margins_are_due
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
    from flock_node.dispatch.sweep import Search
    from flock_node.hints import Outcome, Row, State, Steps
    from flock_node.job import Job

WITHIN_LIMITS = "within limits"  # in the job's memory: the state of a relief that breaks none

_PRICE = const(10.0)  # of the worst excess now, in losses: the most that needs no damping
_LEAST_EXCESS = const(1e-4)  # of a limit's unit: about its tolerance
_WARM_SWEEPS = const(15)  # about what a cold start takes
_PROMISING = const(0.02)  # with less than this share of it left, a feasible dispatch may be near

# While no limit is broken by so many of its margins, the margins may be all that is amiss.
_NEAR_MARGINS = const(2)
_SPENT = const(0.7)  # of the others' margins, to mend such a limit
_LEAST_SHARE = const(0.2)  # of the widest margin: each gives way in proportion to its own


class Penalty(Limit):
    """A soft copy of a limit. What it gives way counts as losses, and not as a fault."""

    def __init__(self, hard: Limit) -> None:
        self.stated = hard.low, hard.high
        if hard.fixed:  # it needs bounds, to have them moved
            hard.low, hard.high = hard.low - hard.tolerance, hard.high + hard.tolerance
            hard.fixed, hard.bounds = False, [Bound(-1, hard.low), Bound(1, hard.high)]
        super().__init__(hard.columns, hard.low, hard.high, hard.unit, hard.tolerance)
        self.hard = hard
        self.copy_margins()

    def copy_margins(self) -> None:
        for bound, hard in zip(self.bounds, self.hard.bounds):
            bound.level = hard.level

    def start_from_present(self, spent: float) -> None:
        """The limit may also give up the share `spent` of its margin."""
        for bound, hard in zip(self.bounds, self.hard.bounds):
            level = bound.level + spent * (
                (self.high if bound.sign > 0 else self.low) - bound.level
            )
            hard.level = max(level, self.value) if bound.sign > 0 else min(level, self.value)

    def margin(self) -> float:
        """In the limit's unit."""
        inside = [self.high - b.level if b.sign > 0 else b.level - self.low for b in self.bounds]
        return max(inside + [self.tolerance]) / self.unit

    def breach(self) -> float:
        """By how many of its margins the true limit is broken."""
        true = max(self.low - self.value, self.value - self.high)
        return true / self.unit / self.margin() if true > self.tolerance else 0.0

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


def relieve(job: "Job", done: int = 0, anyway: bool = False) -> "Steps[Outcome | None]":
    """Set the targets, counting sweeps on from those `done`.

    If no limit is broken now, return None, unless it is to search `anyway`.
    """
    search, job.relief = job.relief, None
    x, status, sweeps = (yield from present_state(job)), "", done + 1
    for is_cold in (False, True) if search else (True,):
        if is_cold or not search:
            search = None  # frees its heap first
            search = as_relief((yield from start_search(job, dict(x))))
        elif margins_are_due(job):
            yield from back_off(job, search.programs, x)
            for penalty in _penalties(search):
                penalty.copy_margins()
        worst = yield from aim(job, search, x, is_cold)
        if worst < 0 and not anyway:
            return None
        status, sweeps = yield from search.run(job, sweeps, MAX_SWEEPS if is_cold else _WARM_SWEEPS)
        if status != NOT_CONVERGED:
            break
    assert search
    mine = worst_limit(search.programs, job.area.base_mva)
    if status == NOT_CONVERGED:
        yield from name_worst_limit(job, mine, status)
        return status, sweeps
    _, (left, stuck) = yield from job.net.gather((), (max(excesses_of(search)), _is_stuck(search)))
    may_be_feasible = not stuck and left < max(_PROMISING * worst, _LEAST_EXCESS)
    (is_far,), _ = yield from job.net.broadcast((int(not may_be_feasible),))
    job.relief, job.relieved = search if is_far else None, True
    for program in search.programs:
        program.set_targets()
    if not (yield from name_worst_limit(job, mine, INFEASIBLE)):
        job.memory[WITHIN_LIMITS] = search.x  # only margins are passed
        return OK, sweeps
    if job.net.parent is None:
        job.alarm("the generators follow the dispatch that breaks the limits least")
    return INFEASIBLE, sweeps


def as_relief(search: "Search") -> "Search":
    search.control.is_relief = True
    for program in search.programs:
        program.penalties = [
            Penalty(limit) for limit in program.followers() if limit.fixed or limit.bounds
        ]
        program.limits += program.penalties
    return search


def aim(
    job: "Job", search: "Search", x: "State", is_cold: bool, price: float = _PRICE
) -> "Steps[float]":
    """Set the bounds and the penalties' weight. Return the worst excess now, or -1 for none.

    A held voltage outside its limits counts as an excess of 0, since no dispatch moves it.
    """
    for program in search.programs:
        program.linearise(x)
        for penalty in program.penalties:
            penalty.value = penalty.hard.value
        if program.holds_voltage:  # or the search would give up on it at once
            program.voltage.fixed, program.voltage.bounds = False, []
    penalties, excesses = _penalties(search), excesses_of(search)
    sums = sum(excess * excess for excess in excesses), sum(len(p.bounds) for p in penalties)
    breach = max([p.breach() for p in penalties] + [0.0])
    widest = max([p.margin() for p in penalties if p.excess()] + [0.0])
    (squares, count), (worst, stuck, breach, widest) = yield from job.net.agree(
        sums, (max(excesses), _is_stuck(search), breach, widest)
    )
    weight = price * search.control.unit / max(worst, _LEAST_EXCESS)
    is_near = job.is_guarded and widest and breach < _NEAR_MARGINS
    for penalty in penalties:
        penalty.start_from_present(_SPENT if is_near and breach else 0.0)
        share = min(max(penalty.margin() / widest, _LEAST_SHARE), 1) if is_near else 1
        penalty.compliance = share * share * penalty.unit * penalty.unit / weight
    if is_cold:
        search.control.count_in(weight * squares / 2, count)
        search.centre()
    return worst if worst or stuck else -1.0


def _is_stuck(search: "Search") -> bool:
    held = [program.voltage for program in search.programs if program.holds_voltage]
    return any(max(v.low - v.value, v.value - v.high) > v.tolerance for v in held)


def _penalties(search: "Search") -> list[Penalty]:
    return [penalty for program in search.programs for penalty in program.penalties]


def excesses_of(search: "Search") -> list[float]:
    return [penalty.excess() / penalty.unit for penalty in _penalties(search)] + [0.0]


def present_state(job: "Job") -> "Steps[State]":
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
