"""In a study with no optimum: the limit that is broken, and how near to it a dispatch can come.

The failed search cannot tell, since there a cheap limit, such as a small generator's, gives way in
place of the one at fault. A relief keeps all that a dispatch sets within its limits.
"""

from flock_node.dispatch.blame import name_worst_limit, worst_limit
from flock_node.dispatch.relief import aim, as_relief, excesses_of, present_state
from flock_node.dispatch.sweep import MAX_SWEEPS, start_search
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.dispatch.program import BusProgram
    from flock_node.hints import Outcome, Steps
    from flock_node.job import Job

_MOST_RELIEFS = const(6)
_STIFFENING = const(1000)
_SETTLED = const(0.9)  # the share of the worst excess that a last relief leaves


def diagnose(job: "Job", sweeps: int) -> "Steps[Outcome | None]":
    """Count on from so many sweeps. Return None if a relief does not converge either.

    A relief weighs the excess by its size at the start, so each goes on from the last one's end.
    """
    x = yield from present_state(job)
    for _ in range(_MOST_RELIEFS):
        search = None  # frees its heap first
        search = yield from start_search(job, dict(x))
        for program in search.programs:
            _hold_settings(program)
        worst = yield from aim(job, as_relief(search), x, True)
        status, sweeps = yield from search.run(job, sweeps, MAX_SWEEPS)
        if status == NOT_CONVERGED:
            return None
        _, (left,) = yield from job.net.gather((), (max(excesses_of(search)),))
        (is_falling,), _ = yield from job.net.broadcast((int(0 < left < _SETTLED * worst),))
        if not is_falling:
            break
        x = search.x
    assert search
    mine = worst_limit(search.programs, job.area.base_mva, True)
    if (yield from name_worst_limit(job, mine, INFEASIBLE)):
        return INFEASIBLE, sweeps
    for program in search.programs:
        program.set_targets()
    return OK, sweeps


def _hold_settings(program: "BusProgram") -> None:
    """Let only the consequences give way. A generator whose Q has run out loses its voltage."""
    program.regulating = program.holds_voltage or program.bus.reference
    followers = program.followers()
    for limit in program.limits:
        if limit not in followers:
            limit.compliance /= _STIFFENING
