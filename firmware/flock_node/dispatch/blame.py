"""Name the limit that stands in a dispatch's way. Only a failed dispatch loads this."""

from flock_node.job import INFEASIBLE
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.dispatch.limits import Limit
    from flock_node.dispatch.program import BusProgram
    from flock_node.hints import Steps
    from flock_node.job import Job

_CERTAIN = const(1e6)  # a held voltage outside its limits is at fault whatever else is


def name_worst_limit(job: "Job", programs: "list[BusProgram]", status: str) -> "Steps[None]":
    """The node that owns the limit that gave way most raises the alarm."""
    worst, text = 0.0, ""
    for program in programs:
        for limit in program.limits + [program.voltage]:
            score = limit.excess() / limit.unit * (1 if limit in program.limits else _CERTAIN)
            if limit.excess() > limit.tolerance and score > worst:
                worst, text = score, _describe(program, limit, job.area.base_mva)
    _, (owner,) = yield from job.net.highest(worst, (job.net.node,))
    if owner != job.net.node:
        return
    if status == INFEASIBLE:
        job.alarm("no dispatch keeps " + text)
    else:
        job.alarm("the dispatch did not converge" + (text and "; it kept breaking " + text))


def _describe(program: "BusProgram", limit: "Limit", base_mva: float) -> str:
    bus = program.bus.number
    side, level = ("max", limit.high) if limit.value > limit.high else ("min", limit.low)
    if limit is program.voltage:
        text = "the voltage limit V%s at bus %d (%.5g p.u.)" % (side, bus, 1 + level)
        held = ", where a generator is held at %.5g p.u." % (1 + limit.value)
        return text + held if program.holds_voltage else text
    level *= base_mva
    for line, current in program.currents:
        if current is limit:
            ends = (bus, line.far) if line.is_from else (line.far, bus)
            return "the current limit of line %d-%d (%.5g MVA)" % (ends[0], ends[1], level)
    name, unit, moving = "P", "MW", program.moving_p
    if limit is program.q:
        name, unit, moving = "Q", "MVAr", program.moving_q
    if not moving:
        return "the balance of %s at bus %d" % (name, bus)
    return "%s%s of the generation at bus %d (%.5g %s)" % (name, side, bus, level, unit)
