"""An optimizer that gossips: the generators share the load in proportion to their ratings.

    gridflock optimize microgrid9a --method examples/gossip_method.py --loss 0.2 --param ticks=300

It is ratio consensus. Each node keeps passing shares of two masses to its neighbours, output and
rating, until their ratio is the same everywhere. A message holds the running sums of all that was
ever passed, so the next one makes up for any that is lost. No node waits for another.
"""

from flock_node.job import NOT_CONVERGED, OK, UNSUPPORTED
from flock_node.mail import open_mailbox

TYPE_CHECKING = False  # MicroPython has no typing module
if TYPE_CHECKING:
    from flock_node.hints import Outcome, Steps
    from flock_node.job import Job

AGREED = 1e-3  # how far the nodes' shares may differ at the end


def dispatch(job: "Job") -> "Steps[Outcome]":
    share = 0.0
    ticks, period_ms = job.params.get("ticks", 200), job.params.get("period_ms", 2)
    units = [unit for bus in job.area.buses for unit in bus.generators if not unit.held]
    masses = [sum(unit.p for unit in units), sum(unit.p_max for unit in units)]
    _, (largest,) = yield from job.net.agree([], [masses[1]])
    if not 0 < largest < 1e6:
        job.alarm("sharing by rating needs a Pmax for every generator")
        return UNSUPPORTED, 0

    mail, peers = (yield from open_mailbox(job)), job.net.peers
    passed, heard = [0.0, 0.0], dict.fromkeys(peers, (0, (0.0, 0.0)))
    for tick in range(1, ticks + 1):
        masses = [mass / (len(peers) + 1) for mass in masses]
        passed = [passed[0] + masses[0], passed[1] + masses[1]]
        for peer in peers:
            mail.post(peer, [tick], passed)
        yield from mail.sleep(period_ms)
        for peer, (theirs,), sums in (yield from mail.wait(0)):
            last, before = heard[peer]
            if theirs > last:  # else it is a repeat, or was overtaken
                masses = [masses[at] + sums[at] - before[at] for at in (0, 1)]
                heard[peer] = theirs, (sums[0], sums[1])
        share = masses[0] / masses[1] if masses[1] > 0 else 0.0
        job.trace("share", tick, share)

    # The verdict must be the same on every node, so the root gives it, by reliable messages.
    _, (high, minus_low) = yield from job.net.agree([], [share, -share] if units else [-1e9, -1e9])
    (is_agreed,), _ = yield from job.net.broadcast([int(high + minus_low < AGREED)])
    if not is_agreed:
        job.alarm("the shares still differ by %.2g: try more ticks" % (high + minus_low))
        return NOT_CONVERGED, ticks
    for unit in units:
        unit.target = min(max(share * unit.p_max, unit.p_min), unit.p_max), unit.q, unit.vm
    return OK, ticks
