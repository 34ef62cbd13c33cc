"""Meeting the nodes on the far side of a gap, through the broker alone.

They knock on every missing node that they know of. So whoever holds a missing node's backup listens
on its address, and sends its backups to those who knock. The backups then lead them here.
"""

from flock_protocol import const
from flock_protocol.frames import KNOCK, Frame
from flock_protocol.topics import EVERYONE, FIRST_DEVICE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.member import Member

_MAX_ADDRESSES = const(13)  # a serial bridge allows 16, of which three are the device's own
_DEAF_SCANS = const(2)


class Rendezvous:
    """It never speaks in a missing node's name, so it cannot disturb one that is alive."""

    def __init__(self, member: "Member") -> None:
        self._member = member
        self._deaf_until: dict[int, int] = {}  # a scan, by each address ever listened on
        self._told: dict[int, int] = {}  # the scan in which each caller last got the backups

    def listen(self, missing: list[int]) -> None:
        member = self._member
        backups = member.links.backups
        ranked = []
        for node in missing:
            if node in backups.held and self._deaf_until.setdefault(node, 0) <= member.latest:
                # The far side can know of a node only if it lies at the edge of what is held here.
                inside = all(n in backups.held for n in backups.neighbours_of(node))
                ranked.append((inside, node))
        others = tuple(node for _, node in sorted(ranked)[:_MAX_ADDRESSES])
        member.node.addresses = (member.node.device, EVERYONE, member.config.node) + others

    def overhear(self, frame: Frame) -> bool:
        """Return False for a frame that this node had no reason to get."""
        member, caller = self._member, frame.sender
        if frame.receiver not in self._deaf_until or caller >= FIRST_DEVICE:
            return False
        links = member.links
        if frame.kind != KNOCK:
            # It may be alive behind a cut link, and all its traffic would be a burden.
            self._deaf_until[frame.receiver] = member.latest + _DEAF_SCANS
        elif (
            caller != member.config.node
            and caller not in links.in_use
            and self._told.get(caller) != member.latest
            and self._reach(caller)
        ):
            self._told[caller] = member.latest
            links.send_backups([caller])
        return True

    def _reach(self, peer: int) -> bool:
        """Whether a session is open, even to a node that is not wanted. If not, knock once."""
        links = self._member.links
        session = links.link(peer).session
        if not session.open:
            links.endpoint.knock(session, peer)
        return session.open
