"""Which of a tree's buses are live, and which generator is each island's slack.

An island keeps the case's slack. Without one its largest generator takes over, and with no
generator it is dark. A tree may span several, since an area's buses need not be joined.
"""

from flock_node.membership.collection import collect
from flock_protocol import const
from flock_protocol.config import SLACK, TIED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.job import Job

# A bus's claim to lead its island is one of these, or else the size of its largest generator.
_CASES_SLACK = const(0x3FFFFFFF)
_UNSEEN = const(0x3FFFFFFE)  # a line leads beyond reach, and the slack may be there
_STEPS = const(10_000)  # of size in one per unit
_LARGEST = const(100_000)


def find_islands(job: "Job", own_p_max: dict[int, float]) -> "Steps[None]":
    """`own_p_max` has the limits of this node's generators, by id, as they are without pins."""
    area = job.area
    ends: list[int] = []
    claims: list[int] = []  # rank, minus the generator's id, bus
    for bus in area.buses:
        for line in bus.lines:
            if line.bus < line.far:
                ends += line.bus, line.far
        if bus.unseen:
            claims += _UNSEEN, 0, bus.number
        for unit in bus.generators:
            size = round(_STEPS * min(max(own_p_max.get(unit.id, unit.p_max), 0), _LARGEST))
            claims += _CASES_SLACK if unit.mode >= SLACK else size, -unit.id, bus.number
    joined = join((yield from collect(job.net, ends)))
    heard = yield from collect(job.net, claims)
    leaders: dict[int, tuple[int, int]] = {}  # each island's best rank, and its bus
    job.has_further_slack = False
    for rank, _, number in sorted(tuple(heard[at : at + 3]) for at in range(0, len(heard), 3))[
        ::-1
    ]:
        _, leader = leaders.setdefault(island_of(joined, number), (rank, number))
        job.has_further_slack |= rank == _CASES_SLACK and leader != number
    job.has_slack = any(rank != _UNSEEN for rank, _ in leaders.values())
    area.buses = [bus for bus in area.buses if island_of(joined, bus.number) in leaders]
    for bus in area.buses:
        rank, leader = leaders[island_of(joined, bus.number)]
        bus.reference = bus.number == leader and rank != _UNSEEN
        for unit in bus.generators:
            unit.mode = SLACK if bus.reference else TIED if unit.mode >= SLACK else unit.mode


def join(ends: "Sequence[int]") -> dict[int, int]:
    """Each bus that is not its island's lowest leads to a lower one of that island."""
    joined: dict[int, int] = {}
    for at in range(0, len(ends), 2):
        one, other = island_of(joined, ends[at]), island_of(joined, ends[at + 1])
        if one != other:
            joined[max(one, other)] = min(one, other)
    return joined


def island_of(joined: dict[int, int], bus: int) -> int:
    while bus in joined:
        bus = joined[bus]
    return bus
