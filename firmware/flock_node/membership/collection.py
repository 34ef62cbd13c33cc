"""Collections and contests over the whole tree, which no steady scan needs."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.membership.net import Net


def collect(net: "Net", ints: "Sequence[int]") -> "Steps[Sequence[int]]":
    """Give every node all the nodes' ints, joined in one order. The list grows with the grid."""
    joined = list(ints)
    for child in net.children:
        joined.extend((yield from net.receive(child))[0])
    if net.parent is not None:
        net.send(net.parent, joined)
    return (yield from net.broadcast(joined))[0]


def highest(
    net: "Net", score: float, ints: "Sequence[int]"
) -> "Steps[tuple[float, Sequence[int]]]":
    """Give every node the highest score, with the ints of the node that has it."""
    for child in net.children:
        theirs, (their_score,) = yield from net.receive(child)
        if their_score > score:
            score, ints = their_score, theirs
    if net.parent is not None:
        net.send(net.parent, ints, (score,))
    ints, (score,) = yield from net.broadcast(ints, (score,))
    return score, ints
