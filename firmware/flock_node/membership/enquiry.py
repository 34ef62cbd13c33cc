"""Asking the host about missing nodes: their breakers in each scan, and areas that nobody holds."""

from flock_node.membership.backups import Backup
from flock_protocol import const
from flock_protocol.layouts import BACKUP_INTS, ENQUIRY, by_name, in_order
from flock_protocol.payloads import pack_numbers, unpack_records
from flock_protocol.sessions import NEVER
from flock_protocol.topics import HOST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.member import Member
    from flock_node.membership.net import Net
    from flock_protocol.payloads import Record

_TRIES = const(25)  # in about a scan; after that, one a scan


class Enquiry:
    """A node's *state* is a backup without the area, as the host saw it in one scan.

    `unanswered` says that there is no host, or one that does not tell.
    """

    def __init__(self, member: "Member") -> None:
        self.unanswered = False
        self._member = member
        self._states: dict[int, tuple[int, Record]] = {}  # by node, with the scan
        self._missed_ms: dict[int, int] = {}  # since when
        self._tries = 0
        self._asked_ms = NEVER
        self._awaited: tuple[Net | None, list[int], int] | None = None  # by an epoch: nodes, scan

    def states(self, nodes: list[int], scan: int) -> "Steps[dict[int, Record]]":
        """These nodes' states in one scan, or none if the host does not answer."""
        self._awaited = self._member.net, nodes, scan
        while self._unknown(nodes, scan) and not self.unanswered:
            yield True
        self._awaited = None
        if self.unanswered or self._member.config.standalone:
            return {}
        return {node: self._states[node][1] for node in nodes}

    def poll(self, missing: list[int], due_ms: int) -> int:
        """Ask for what is lacking. Return the earlier of `due_ms` and the next time to ask."""
        member = self._member
        now_ms, scan_ms, held = member.node.now_ms, member.config.scan_ms, member.links.backups.held
        if self._awaited and self._awaited[0] is not member.net:
            self._awaited = None
        nodes, scan = [node for node in missing if node in held], member.latest
        if self._awaited:
            _, nodes, scan = self._awaited
        self._note(missing)
        areas = []
        for node in missing:
            if node not in held:
                # A node that was only just wanted is about to answer, or its backup to arrive.
                overdue_ms = self._missed_ms[node] + scan_ms // 2
                if now_ms >= overdue_ms:
                    areas.append(node)
                else:
                    due_ms = min(due_ms, overdue_ms)
        nodes = self._unknown(nodes, scan)
        if areas or nodes:
            return min(due_ms, self._ask(areas, nodes, scan))
        self._tries, self._asked_ms, self.unanswered = 0, NEVER, False
        return due_ms

    def receive(self, scan: int, payload: bytes) -> None:
        for record in unpack_records(payload):
            if record[0] == "card":
                self._take(scan, record)

    def _take(self, scan: int, record: "Record") -> None:
        member = self._member
        backups = member.links.backups
        _, area, ints, _ = record
        fields = by_name(BACKUP_INTS, ints)
        node, neighbours = fields["node"], fields["neighbours"]
        if node not in self._missed_ms:
            return
        self._tries = 0
        if area:
            is_news = node not in backups.held
            if is_news:
                backups.held[node] = Backup(record, HOST)
        else:
            is_news = scan >= member.latest and neighbours != backups.neighbours_of(node)
            if self._is_wanted(node, scan):
                self._states[node] = scan, record
                member.runnable = True
        if is_news:
            backups.neighbours_now[node] = neighbours
            member.links.want(member.links.neighbours)
            member.end_epoch()

    def _ask(self, areas: list[int], nodes: list[int], scan: int) -> int:
        """Return when to ask again."""
        member = self._member
        node, scan_ms = member.node, member.config.scan_ms
        period_ms = scan_ms if self.unanswered else scan_ms // _TRIES + 5
        if node.now_ms < self._asked_ms + period_ms:
            return self._asked_ms + period_ms
        fields = {"areas_count": len(areas), "areas": areas, "states": nodes}
        node.uplink.ask(scan, pack_numbers(in_order(ENQUIRY, fields), (), True))
        self._asked_ms = node.now_ms
        self._tries += 1
        if not self.unanswered and (self._tries > _TRIES or not node.uplink.session.open):
            self.unanswered = member.runnable = True
            return node.now_ms
        return node.now_ms + period_ms

    def _note(self, nodes: list[int]) -> None:
        """What the host said of a node is stale once that node has been back."""
        for node in nodes:
            self._missed_ms.setdefault(node, self._member.node.now_ms)
        for node in list(self._missed_ms):
            if node not in nodes:
                del self._missed_ms[node]
                self._states.pop(node, None)
                self._member.links.backups.neighbours_now.pop(node, None)

    def _is_wanted(self, node: int, scan: int) -> bool:
        """A late answer must not displace the one that a scan is waiting for."""
        if self._awaited and node in self._awaited[1]:
            return scan == self._awaited[2]
        return node not in self._states or scan >= self._states[node][0]

    def _unknown(self, nodes: list[int], scan: int) -> list[int]:
        if self._member.config.standalone:  # the host then sees no more than the nodes do
            return []
        return [node for node in nodes if node not in self._states or self._states[node][0] != scan]
