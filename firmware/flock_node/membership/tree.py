"""The spanning tree, grown by an echo from the leader of the epoch."""

from flock_protocol import const
from flock_protocol.layouts import SET_UP, by_name, in_order

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.membership.net import Net
    from flock_protocol.layouts import Fields


def _find_children(net: "Net") -> "Steps[None]":
    """Whoever first brought a node this epoch is its parent, which makes the tree breadth-first."""
    for peer in net.peers:
        net.send(peer, (int(peer == net.parent),))
    for peer in net.peers:
        (is_child,), _ = yield from net.receive(peer)
        if is_child:
            net.children.append(peer)


def elect_centre(net: "Net") -> "Steps[None]":
    """Walk from the leader to the centre of its tree. This returns on that node only."""
    yield from _find_children(net)
    branches = [(0, net.node), (0, net.node)]
    for child in net.children:
        (height,), _ = yield from net.receive(child)
        branches.append((height + 1, child))
    branches.sort()
    (tallest, child), (behind, _) = branches[-1], branches[-2]
    if net.parent is not None:
        net.send(net.parent, (tallest,))
        (above,), _ = yield from net.receive(net.parent)
        behind = max(behind, above)
    if tallest > behind + 1:
        net.send(child, (behind + 1,))
        while True:
            yield True


def grow_tree(net: "Net", maxima: "Fields") -> "Steps[Fields]":
    """Fill in the tree's shape, and give every node the largest of SET_UP's other fields."""
    yield from _find_children(net)
    maxima["size"], maxima["height"] = 1, 0
    for child in net.children:
        theirs = by_name(SET_UP, (yield from net.receive(child))[0])
        theirs["size"] += maxima["size"]
        theirs["height"] += 1
        for name in theirs:
            maxima[name] = max(maxima[name], theirs[name])
    totals = in_order(SET_UP, maxima)
    if net.parent is not None:
        net.send(net.parent, totals)
    agreed = by_name(SET_UP, (yield from net.broadcast(totals))[0])
    net.size, net.height = agreed["size"], agreed["height"]
    return agreed
