"""The spanning tree, grown by an echo from the leader of the epoch."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.membership.net import Net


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


def grow_tree(net: "Net", maxima: list[int]) -> "Steps[list[int]]":
    """Fill in the tree's shape, and give every node the largest of each of `maxima`."""
    yield from _find_children(net)
    totals = [1, 0] + maxima
    for child in net.children:
        theirs, _ = yield from net.receive(child)
        size, height = totals[0] + theirs[0], max(totals[1], theirs[1] + 1)
        totals = [size, height] + [max(pair) for pair in zip(totals[2:], theirs[2:])]
    if net.parent is not None:
        net.send(net.parent, totals)
    agreed, _ = yield from net.broadcast(totals)
    net.size, net.height = agreed[:2]
    return list(agreed[2:])
