"""Which buses of a tree share a frequency, and which of them the utility holds."""

from flock_node.membership.collection import collect
from flock_node.standalone.islands import island_of, join
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.membership.net import Net


class Islands:
    """They are numbered from 0. `tied` is the one with the utility, or -1.

    A follower is a generator that is neither a source nor the utility.
    """

    def __init__(self, net: "Net | None" = None) -> None:
        self.net = net  # of the epoch that found them
        self.count, self.tied = 1, -1
        self.has_follower = self.lacks_a_node = False
        self.by_bus: dict[int, int] = {}

    def of(self, bus: int) -> int:
        return self.by_bus.get(bus, 0)


def survey_islands(job: "Job", utility: int | None) -> "Steps[Islands]":
    """A tree spans several only if some node has buses that its own lines do not join."""
    buses, islands = job.area.buses, Islands(job.net)
    ends = [end for bus in buses for line in bus.lines for end in (line.bus, line.far)]
    joined = join(ends)
    is_split = len({island_of(joined, bus.number) for bus in buses}) > 1
    has_utility = any(bus.number == utility and bus.generators for bus in buses)
    units = [unit for bus in buses if not bus.adopted for unit in bus.generators]
    follows = any(u.bus != utility and str(u.id) not in job.settings["sources"] for u in units)
    flags = is_split, has_utility, follows
    _, (any_split, any_utility, any_follower) = yield from job.net.agree((), flags)
    islands.has_follower = bool(any_follower)
    lowest: Sequence[int] = ()
    if any_split:
        own = [end for bus in joined for end in (bus, joined[bus])]
        own += [end for bus in buses if not bus.lines for end in (bus.number, bus.number)]
        ends = list((yield from collect(job.net, own)))
        joined = join(ends)
        lowest = sorted({island_of(joined, bus) for bus in ends})
        islands.count = len(lowest)
        islands.by_bus = {bus.number: lowest.index(island_of(joined, bus.number)) for bus in buses}
    if any_utility and utility is not None:
        islands.tied = lowest.index(island_of(joined, utility)) if lowest else 0
    return islands
