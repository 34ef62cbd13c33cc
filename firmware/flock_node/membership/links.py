"""Links to other nodes: heartbeats, last wills, and reaching across a node that has gone."""

from flock_node.membership.backups import Backups
from flock_protocol import const, frames, sessions
from flock_protocol.frames import Frame, FrameError
from flock_protocol.layouts import pack_hello, unpack_hello

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.member import Member


class PeerLink:
    def __init__(self, session: sessions.Session) -> None:
        self.session = session
        self.wanted = False
        self.wants_me = False
        self.life = b""
        self.backups_held = 0  # the revision of its backups that I hold


class Links:
    """A link is in use while its session is open and either end wants it."""

    def __init__(self, member: "Member") -> None:
        self.member = member
        self.endpoint = member.node.endpoint(member.config.node)
        self._links: dict[int, PeerLink] = {}
        self._due_ms = 0
        self.neighbours: list[int] = []  # the nodes at the far ends of closed lines
        self.in_use: list[int] = []
        self.backups = Backups(member.config.node)

    def want(self, neighbours: list[int]) -> None:
        self.neighbours = neighbours
        self._review()

    def missing(self) -> list[int]:
        return [peer for peer, link in self._links.items() if link.wanted and not link.session.open]

    def send(self, frame: Frame) -> int:
        return self.endpoint.send(self._links[frame.receiver].session, frame)

    def gap_ms(self, peer: int) -> int:
        """When a frame from a peer last went missing."""
        return self._links[peer].session.gap_ms

    def receive(self, frame: Frame) -> bool:
        """Return whether the frame is fresh and came over a link in use."""
        peer, member = frame.sender, self.member
        if frame.kind > frames.BACKUPS or peer == member.config.node:
            raise FrameError("malformed")
        link = self.link(peer)
        if self.endpoint.accept(link.session, frame, member.node.now_ms):
            link.wants_me, link.backups_held = False, 0
            if peer in self.in_use:  # it restarted before it was missed
                member.end_epoch()
            self._review()
            self.greet(peer, frames.REPLY)
        if frame.kind == frames.HELLO:
            self._hear(link, frame)
        elif frame.kind == frames.BACKUPS:
            link.backups_held = self.backups.learn(peer, frame.payload)
            self._review()
        return peer in self.in_use

    def close_on_will(self, life: bytes) -> None:
        """The broker has published the last will of a connection."""
        for link in self._links.values():
            if link.session.open and link.life == life:
                link.session.close()
        self._review()

    def greet(self, peer: int, flags: int) -> None:
        link, member = self._links[peer], self.member
        received = member.net.received(peer) if member.net else 0
        payload = pack_hello(member.node.life, received, link.backups_held)
        flags |= frames.WANTED if link.wanted else 0
        self.send(Frame(frames.HELLO, peer, payload, flags, member.epoch, member.latest))

    def send_backups(self, peers: list[int]) -> None:
        payload = self.backups.offer()
        for peer in peers if payload else ():
            self.send(Frame(frames.BACKUPS, peer, payload, 0, self.member.epoch))

    def poll(self) -> int:
        now_ms, beat_ms = self.member.node.now_ms, self.member.config.scan_ms
        if now_ms < self._due_ms:
            return self._due_ms
        self._due_ms = now_ms + beat_ms
        lost = False
        for peer, link in list(self._links.items()):
            session = link.session
            if not link.wanted and peer not in self.in_use:
                if now_ms - session.heard_ms > sessions.dead_after_ms(beat_ms):
                    del self._links[peer]
                continue
            chore = session.chore(now_ms, beat_ms)
            if chore == sessions.DEAD:
                lost = True
            elif chore == sessions.KNOCK_NOW:
                self.endpoint.knock(session, peer)
            elif chore != sessions.WAIT:
                self.greet(peer, frames.REPLY if chore == sessions.PROBE_NOW else 0)
            self._due_ms = min(self._due_ms, session.due_ms)
        if lost:
            self._review()
        return self._due_ms

    def link(self, peer: int) -> PeerLink:
        if peer not in self._links:
            self._links[peer] = PeerLink(self.endpoint.new_session(self.member.node.now_ms))
        return self._links[peer]

    def _hear(self, link: PeerLink, frame: Frame) -> None:
        peer, member = frame.sender, self.member
        link.life, received, backups_held = unpack_hello(frame.payload)
        if link.wants_me != bool(frame.flags & frames.WANTED):
            link.wants_me = not link.wants_me
            self._review()
        if member.net and frame.epoch == member.epoch:
            member.net.acknowledge(peer, received)
        if frame.flags & frames.REPLY:
            self.greet(peer, 0)
        if backups_held != self.backups.revision and peer in self.in_use:
            self.send_backups([peer])

    def _review(self) -> None:
        """Want the neighbours, and the neighbours of any wanted node that is missing."""
        wanted = list(self.neighbours)
        for peer in wanted:
            if not self.link(peer).session.open:
                beyond = self.backups.neighbours_of(peer)
                wanted += [n for n in beyond if n not in wanted and n != self.endpoint.address]
        in_use = []
        for peer, link in self._links.items():
            if link.wanted != (peer in wanted):
                link.wanted = not link.wanted
                self.greet(peer, frames.REPLY)
            if link.session.open and (link.wanted or link.wants_me):
                in_use.append(peer)
        in_use.sort()
        if in_use != self.in_use:
            self.in_use = in_use
            self.member.end_epoch()
        if self.backups.keep(wanted, in_use):
            self.member.end_epoch()
            self.send_backups(in_use)
        self._due_ms = 0
