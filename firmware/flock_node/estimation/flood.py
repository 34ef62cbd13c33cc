"""Rounds in lockstep with the neighbours, and a stop that rides on their messages.

Each message says, for each of the last few rounds, whether anybody is known to have been unsettled
in it. News crosses the graph in `diameter` rounds, so by then every node knows the same of that
round, and all stop together. It takes no message of its own and no root.
"""

from flock_node.job import NOT_CONVERGED, OK
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.membership.net import Net

_WORD = const(29)  # bits, which a board holds as a small integer


def tree_diameter(net: "Net") -> int:
    """No two nodes are more hops apart than this, over the tree's links or over all links."""
    return max(min(2 * net.height, net.size - 1), 1)


class Flood:
    """In each round: `begin`, `send` to every neighbour, `receive` from each, then `verdict`."""

    def __init__(self, net: "Net", diameter: int, most_rounds: int) -> None:
        self.round = 0
        self._net = net
        self._diameter = diameter
        self._last_round = self._most_rounds = most_rounds
        self._unsettled = (1 << diameter) - 1  # bit k is for the round k before this one
        self._news: list[int] = []

    def begin(self, settled: bool, diverged: bool = False) -> None:
        self.round += 1
        diameter = self._diameter
        self._unsettled = (self._unsettled << 1 | int(not settled)) & (1 << diameter) - 1
        if diverged:
            self._last_round = min(self._last_round, self.round + diameter - 1)
        words = [self._unsettled >> at & (1 << _WORD) - 1 for at in range(0, diameter, _WORD)]
        self._news = [self._last_round] + words

    def send(self, peer: int, floats: "Sequence[float]") -> None:
        self._net.send(peer, self._news, floats)

    def receive(self, peer: int) -> "Steps[Sequence[float]]":
        news, floats = yield from self._net.receive(peer)
        self._last_round = min(self._last_round, news[0])
        for index, word in enumerate(news[1:]):
            self._unsettled |= word << _WORD * index
        return floats

    def verdict(self) -> str:
        """Empty while the rounds go on. It is the same on every node."""
        if not self._unsettled >> self._diameter - 1:
            return OK
        return NOT_CONVERGED if self.round >= self._last_round else ""

    def has_diverged(self) -> bool:
        return self._last_round < self._most_rounds
