"""Lists joined over the whole tree. They grow with the grid, so no steady scan uses one."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.membership.net import Net


def collect(net: "Net", ints: "Sequence[int]") -> "Steps[Sequence[int]]":
    """Give every node all the nodes' ints, joined in one order."""
    joined = list(ints)
    for child in net.children:
        joined.extend((yield from net.receive(child))[0])
    if net.parent is not None:
        net.send(net.parent, joined)
    return (yield from net.broadcast(joined))[0]
