"""Which buses a set of lines joins into one island."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence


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
