"""Backups: what a node tells its neighbours so that one of them can stand in for it."""

from flock_protocol import const
from flock_protocol.layouts import BACKUP_FLOATS, BACKUP_INTS, by_name, in_order, join_tables
from flock_protocol.payloads import pack_records, unpack_records

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_protocol.layouts import Fields
    from flock_protocol.payloads import Record


class Backup:
    """It stays packed, which takes a fraction of the heap, until a node has to stand in."""

    def __init__(self, record: "Record", sender: int) -> None:
        _, _, ints, _ = record
        fields = by_name(BACKUP_INTS, ints)
        self.node: int = fields["node"]
        self.scan: int = fields["scan"]
        self.neighbours: Sequence[int] = fields["neighbours"]
        self.sender = sender
        self.packed = pack_records([record], True)


class Backups:
    """A node sends its own backup, and passes on those of the missing nodes near it."""

    def __init__(self, node: int) -> None:
        self.revision = 0
        self.held: dict[int, Backup] = {}
        self.neighbours_now: dict[int, Sequence[int]] = {}  # of missing nodes, as the host says
        self._node = node
        self._own = b""
        self._passed_on: list[int] = []

    def write_own(self, area: bytes, fields: "Fields") -> None:
        ints, floats = in_order(BACKUP_INTS, fields), join_tables(BACKUP_FLOATS, fields)
        self._own = pack_records([("card", area.decode(), ints, floats)], True)
        self.revision += 1

    def offer(self) -> bytes:
        if not self.revision:
            return b""
        others = b"".join(self.held[node].packed for node in self._passed_on)
        return pack_records([("revision", "", (self.revision,), ())], True) + self._own + others

    def learn(self, sender: int, payload: bytes) -> int:
        """Take in an offer, and return its revision."""
        revision = 0
        for record in unpack_records(payload):
            name, _, ints, _ = record
            if name == "revision" and ints:
                revision = max(ints[0], 0)
            elif name == "card":
                backup = Backup(record, sender)
                known = self.held.get(backup.node)
                if backup.node != self._node and (not known or backup.scan >= known.scan):
                    self.held[backup.node] = backup
        return revision

    def neighbours_of(self, node: int) -> "Sequence[int]":
        held = self.held
        return self.neighbours_now.get(node, held[node].neighbours) if node in held else ()

    def keep(self, wanted: list[int], in_use: list[int]) -> bool:
        """Forget the backups of no further use. Return whether those to pass on have changed."""
        for node, backup in list(self.held.items()):
            if node not in wanted and backup.sender not in in_use:
                del self.held[node]
        # An area from the host has no scan. Whoever can use one asks the host too.
        held = self.held
        passed_on = sorted(n for n in wanted if n in held and held[n].scan and n not in in_use)
        if passed_on == self._passed_on:
            return False
        self._passed_on = passed_on
        self.revision += 1
        return True
