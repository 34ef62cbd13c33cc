"""Word among an island's sources, with no tree: each entry is passed on until it reaches a source.

So a source's neighbours are those that it can reach without passing another. The readings of a
frequency meter, a synchroscope and a relay that has shed load reach every node.
"""

from flock_protocol import const
from flock_protocol.frames import DATA, POSTED, Frame, FrameError
from flock_protocol.payloads import is_single, pack_records, unpack_records

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.member import Member

EXCHANGE = 2  # as a posted frame's round
SOURCE, METER, SYNCHROSCOPE, SERVED = "source", "meter", "synchroscope", "served"

_KEPT_SCANS = const(2)


class Entry:
    """`origin` is a source's id or a meter's bus, and `sender` the node that it came from."""

    def __init__(
        self, kind: str, ints: "Sequence[int]", values: "Sequence[float]", sender: int = -1
    ) -> None:
        self.kind, self.ints, self.values, self.sender = kind, ints, values, sender
        self.island, self.origin, self.scan, self.basis = ints[:4]


class Exchange:
    """`own_islands` are those in which this node has a source."""

    def __init__(self, member: "Member") -> None:
        self.own_islands: set[int] = set()
        self._member = member
        self._entries: dict[tuple[str, int], Entry] = {}
        self._unsent: list[Entry] = []

    def post(self, entry: Entry) -> None:
        """Of each island's instruments of one kind, only the one at the lowest bus is kept."""
        key = entry.kind, entry.origin if entry.kind == SOURCE else entry.island
        known = self._entries.get(key)
        if not known or (entry.scan, -entry.origin) > (known.scan, -known.origin):
            self._entries[key] = entry
            self._unsent.append(entry)

    def receive(self, frame: Frame) -> None:
        for kind, _, ints, values in unpack_records(frame.payload):
            least = 3 if kind == SYNCHROSCOPE else 1 if kind == SERVED else 2
            if len(ints) < 4 or len(values) < least:
                raise FrameError("malformed")
            if ints[2] >= self._member.latest - _KEPT_SCANS:
                self.post(Entry(kind, ints, values, frame.sender))

    def begin_scan(self) -> None:
        for key, entry in list(self._entries.items()):
            if entry.scan < self._member.latest - _KEPT_SCANS:
                del self._entries[key]

    def heard(self, kind: str, island: int) -> list[Entry]:
        """The latest of each origin, this node's own too, by origin."""
        found = [e for e in self._entries.values() if e.kind == kind and e.island == island]
        return sorted(found, key=lambda entry: entry.origin)

    def repeat(self) -> None:
        self._unsent = [e for e in self._entries.values() if e.scan >= self._member.latest]

    def send(self) -> None:
        entries = [
            entry
            for entry in self._unsent
            if entry.sender < 0 or entry.kind != SOURCE or entry.island not in self.own_islands
        ]
        self._unsent, links = [], self._member.links
        for peer in links.in_use if entries else ():
            records = [(e.kind, "", e.ints, e.values) for e in entries if e.sender != peer]
            if records:
                payload = pack_records(records, is_single())
                links.send(Frame(DATA, peer, payload, POSTED, round=EXCHANGE))
