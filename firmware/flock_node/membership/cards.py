"""Cards: what a node tells its neighbours so that one of them can stand in for it.

A card is a record. Its text is the area as configured. Its ints are the node, the scan, the count
of neighbours, the neighbours and the switching. Its floats are each bus's injection and each
generator's output and voltage.
"""

from flock_protocol.frames import FrameError
from flock_protocol.payloads import pack_records, unpack_records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_protocol.payloads import Record


class Card:
    """It stays packed, which takes a fraction of the heap, until a node has to stand in."""

    def __init__(self, record: "Record", dealer: int) -> None:
        ints = record[2]
        if len(ints) < 3:
            raise FrameError("malformed")
        self.node, self.scan = ints[0], ints[1]
        self.neighbours = ints[3 : 3 + ints[2]]
        self.dealer = dealer
        self.packed = pack_records([record], True)


class Cards:
    """A node deals its own card, and passes on those of the missing nodes near it."""

    def __init__(self, node: int) -> None:
        self.revision = 0
        self.held: dict[int, Card] = {}
        self._node = node
        self._own = b""
        self._passed_on: list[int] = []

    def write_own(self, area: bytes, ints: "Sequence[int]", floats: "Sequence[float]") -> None:
        self._own = pack_records([("card", area.decode(), ints, floats)], True)
        self.revision += 1

    def offer(self) -> bytes:
        if not self.revision:
            return b""
        others = b"".join(self.held[node].packed for node in self._passed_on)
        return pack_records([("revision", "", (self.revision,), ())], True) + self._own + others

    def learn(self, dealer: int, payload: bytes) -> int:
        """Take in an offer, and return its revision."""
        revision = 0
        for record in unpack_records(payload):
            if record[0] == "revision" and record[2]:
                revision = max(record[2][0], 0)
            elif record[0] == "card":
                card = Card(record, dealer)
                known = self.held.get(card.node)
                if card.node != self._node and (not known or card.scan >= known.scan):
                    self.held[card.node] = card
        return revision

    def neighbours_of(self, node: int) -> "Sequence[int]":
        return self.held[node].neighbours if node in self.held else ()

    def keep(self, wanted: list[int], in_use: list[int]) -> bool:
        """Forget the cards of no further use. Return whether those to pass on have changed."""
        for node, card in list(self.held.items()):
            if node not in wanted and card.dealer not in in_use:
                del self.held[node]
        passed_on = sorted(node for node in wanted if node in self.held and node not in in_use)
        if passed_on == self._passed_on:
            return False
        self._passed_on = passed_on
        self.revision += 1
        return True
