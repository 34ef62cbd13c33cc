"""Standing in for missing nodes, agreed once an epoch over the tree."""

from flock_node.membership.collection import collect, highest
from flock_protocol import const
from flock_protocol.config import HOLDS_V, TIED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.member import Member
    from flock_node.membership.absences import Absences
    from flock_node.membership.adoption import AdoptedArea
    from flock_node.membership.links import Links

# What a node can say about a missing one. A neighbour's claim ranks before a remoter node's.
_ALIVE = const(0)
_NEIGHBOUR_CLAIMS = const(1)
_OTHER_CLAIMS = const(2)
_LINE_CLOSED = const(3)
_LINE_OPEN = const(4)

_LARGE_SHIFT = const(0.2)  # radians, as in a tree's set-up


def heal(job: "Job", links: "Links") -> "Steps[None]":
    """Adopt the areas that fall to this node, and cut off the lines that lead to nobody."""
    member, me = links.member, job.net.node
    if links.missing():
        _absences(member)
    missing = set((yield from collect(job.net, links.missing())))
    claims = {node: links.backups.held[node] for node in missing if node in links.backups.held}
    heirs, breakers = yield from _share_out(job, links, missing)
    job.adopted = sorted(node for node in heirs if heirs[node] == me and node != me)

    adopted: list[AdoptedArea] = []
    if job.adopted:
        from flock_node.membership import adoption

        absences = _absences(member)
        adopted = absences.begin_epoch(job.adopted)
        states = yield from absences.enquiry.states(job.adopted, member.latest)
        for node in job.adopted:
            adopted.append(adoption.AdoptedArea(claims[node], states.get(node), breakers))
            job.area.buses += adopted[-1].area.buses
            yield None

    beyond_reach, indirect = _reroute(job, missing, heirs, breakers)
    for each in adopted:
        if each.hazard and not member.config.standalone:  # which has a quorum for a guard
            job.lasting_alarms.append(each.hazard % each.node)
            beyond_reach = True  # for which every version of the firmware holds its set-points
    _, flags = yield from job.net.agree((), (beyond_reach, indirect))
    job.whole, job.direct = not flags[0], not flags[1]
    yield from _settle_slack(job, adopted)
    largest_load = yield from _survey(job, adopted)
    for each in adopted:
        job.area.meters += each.pseudo_meters(largest_load)


def _absences(member: "Member") -> "Absences":
    """Only the nodes around a gap spend their heap on it."""
    if not member.absences:
        from flock_node.membership import absences

        member.absences = absences.Absences(member)
        member.fields.append(member.absences)
    return member.absences


def _share_out(
    job: "Job", links: "Links", missing: set[int]
) -> "Steps[tuple[dict[int, int], dict[int, bool]]]":
    """Return who has each missing node's area, and whether each line from a live one is closed."""
    area, me = job.area, job.net.node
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
    return heirs, breakers


def _reroute(
    job: "Job", missing: set[int], heirs: dict[int, int], breakers: dict[int, bool]
) -> tuple[bool, bool]:
    """Return whether a line leads beyond reach, and whether one has no link along it."""
    beyond_reach = indirect = False
    for bus in job.area.buses:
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
                beyond_reach = True
            else:
                line.far_node = far_node
                indirect |= far_node != job.net.node and far_node not in job.net.peers
    return beyond_reach, indirect


def _settle_slack(job: "Job", adopted: "list[AdoptedArea]") -> "Steps[None]":
    """A backup may be stale, so its slack stays one only if no other generator has taken over."""
    slacks = [
        (1 + each.is_watched, bus) for each in adopted for bus in each.area.buses if bus.reference
    ]
    score, mine = 0, []
    for trust, bus in () if job.has_slack else slacks:
        if trust > score:
            score, mine = trust, [bus.number]
    _, chosen = yield from highest(job.net, score, mine)
    job.has_slack |= bool(chosen)
    for trust, bus in slacks:
        if trust == 1 and bus.number not in chosen:
            bus.reference = False
            for generator in bus.generators:
                generator.mode = HOLDS_V


def _survey(job: "Job", adopted: "list[AdoptedArea]") -> "Steps[float]":
    """Tell the tree what its set-up could not know. Return the largest of the adopted loads."""
    largest_load = max([each.largest_load() for each in adopted] + [0.0])
    if job.sequence < 2:
        return largest_load
    tied = any(g.mode == TIED for each in adopted for g in each.area.all_generators)
    shift = any(abs(line.shift) > _LARGE_SHIFT for each in adopted for line in each.area.all_lines)
    _, found = yield from job.net.agree((), (largest_load, tied, shift))
    job.has_further_slack |= bool(found[1])
    job.has_shift |= bool(found[2])
    return found[0]
