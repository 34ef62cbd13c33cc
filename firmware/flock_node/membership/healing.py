"""Standing in for missing nodes, agreed once an epoch over the tree."""

from flock_node.membership.collection import collect
from flock_node.model.area import Area, Meter
from flock_protocol import const
from flock_protocol.config import HOLDS_V, NO_LINE, PSEUDO, P, Q
from flock_protocol.layouts import BACKUP_FLOATS, BACKUP_INTS, by_name, split_tables
from flock_protocol.payloads import unpack_records

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.membership.backups import Backup
    from flock_node.membership.links import Links

# What a node can say about a missing one. A neighbour's claim ranks before a remoter node's.
_ALIVE = const(0)
_NEIGHBOUR_CLAIMS = const(1)
_OTHER_CLAIMS = const(2)
_LINE_CLOSED = const(3)
_LINE_OPEN = const(4)

_LEAST_SIGMA = const(0.01)  # of a remembered injection, in per unit


def heal(job: "Job", links: "Links") -> "Steps[None]":
    """Adopt the areas that fall to this node, and cut off the lines that lead to nobody."""
    area, me = job.area, job.net.node
    missing = set((yield from collect(job.net, links.missing())))
    said = [me, _ALIVE, me] if me in missing else []
    for node in sorted(missing):
        if node in links.backups.held:
            said += [node, _NEIGHBOUR_CLAIMS if node in links.neighbours else _OTHER_CLAIMS, me]
    closed = {line.id for bus in area.buses for line in bus.lines}
    for line in area.all_lines:
        if line.far_node in missing and line.far_node != me:
            said += [line.far_node, _LINE_CLOSED if line.id in closed else _LINE_OPEN, line.id]
    heard = yield from collect(job.net, said)

    heirs: dict[int, int] = {}
    breakers: dict[int, bool] = {}
    for node, what, value in sorted(tuple(heard[at : at + 3]) for at in range(0, len(heard), 3)):
        if what >= _LINE_CLOSED:
            breakers[value] = what == _LINE_CLOSED
        elif node not in heirs:
            heirs[node] = value
    for node in sorted(heirs):
        if heirs[node] == me and node != me:
            theirs = _restore(links.backups.held[node], breakers)
            area.buses += theirs.buses
            area.meters += theirs.meters
            job.adopted.append(node)

    beyond_reach = indirect = 0
    for bus in area.buses:
        for line in list(bus.lines):
            far_node = line.far_node
            if bus.adopted and far_node not in heirs and line.id not in breakers:
                far_node = -1
            elif far_node in missing:
                far_node = heirs.get(far_node, -1)
            if far_node < 0:
                job.lasting_alarms.append("bus %d is beyond reach" % line.far)
                bus.unseen.append(line.id)
                bus.rewire([other for other in bus.lines if other is not line])
                beyond_reach = 1
            else:
                line.far_node = far_node
                indirect |= far_node != me and far_node not in job.net.peers
    _, flags = yield from job.net.agree((), (beyond_reach, indirect))
    job.whole, job.direct = not flags[0], not flags[1]
    yield from _settle_slack(job)


def _settle_slack(job: "Job") -> "Steps[None]":
    """A backup may be stale, so its slack stays one only if no live generator has taken over."""
    claims = [bus for bus in job.area.buses if bus.adopted and bus.reference]
    mine = [] if job.has_slack else [bus.number for bus in claims[:1]]
    _, chosen = yield from job.net.highest(len(mine), mine)
    job.has_slack |= bool(chosen)
    for bus in claims:
        bus.reference = bus.number in chosen
        for generator in () if bus.reference else bus.generators:
            generator.mode = HOLDS_V


def _restore(backup: "Backup", breakers: dict[int, bool]) -> Area:
    """The missing node's area as it last was. Its injections become weak pseudo-measurements."""
    _, text, ints, floats = unpack_records(backup.packed)[0]
    area = Area(text.encode())
    area.switch(by_name(BACKUP_INTS, ints)["switching"])
    last = split_tables(BACKUP_FLOATS, area.sizes, floats)
    area.meters = []
    for bus in area.buses:
        bus.adopted = True
        bus.rewire([line for line in bus.lines if breakers.get(line.id, True)])
    for generator, p, q, vm in zip(area.all_generators, last["p"], last["q"], last["vm"]):
        generator.p, generator.q, generator.vm = p, q, vm
        generator.held = True
    for bus, p, q in zip(area.all_buses, last["bus_p"], last["bus_q"]):
        bus.load_p = sum(generator.p for generator in bus.generators) - p
        bus.load_q = sum(generator.q for generator in bus.generators) - q
        if bus in area.buses:
            for kind, value in ((P, p), (Q, q)):
                meter = Meter(-1, kind, bus.number, NO_LINE)
                meter.value, meter.source = value, PSEUDO
                meter.sigma = abs(p) + abs(q) + _LEAST_SIGMA
                area.meters.append(meter)
    return area
