"""A device's dealings with the host: configuration and readings in, status and reports out."""

from flock_protocol import const, frames, sessions
from flock_protocol.config import Config
from flock_protocol.frames import Frame, FrameError
from flock_protocol.status import NONE
from flock_protocol.topics import HOST

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.node import Node

_IDLE_BEAT_MS = const(1000)


class Uplink:
    """`session.open` tells whether the host has answered, which it does only to the right key."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._endpoint = node.endpoint(node.device)
        self.session = self._endpoint.new_session(0)
        self._beat_ms = _IDLE_BEAT_MS
        self._report: Frame | None = None  # until the host acknowledges it
        self._report_ms = 0

    def receive(self, frame: Frame) -> None:
        node, member = self._node, self._node.member
        reply = self._endpoint.accept(self.session, frame, node.now_ms)
        if frame.kind == frames.CONFIG:
            config = Config(frame.payload) if frame.payload else None
            if not config or config.revision != node.status.revision:
                self.take(config)
            reply = True
        elif frame.kind == frames.READINGS:
            if member and frame.epoch[0] == node.status.revision:
                member.host_field.receive(frame.scan, frame.payload)
        elif frame.kind == frames.BACKUPS:
            if member and member.absences:
                member.absences.enquiry.receive(frame.scan, frame.payload)
        elif frame.kind == frames.ACK:
            report = self._report
            if report and report.epoch == frame.epoch and report.scan == frame.scan:
                self._report = None
        elif frame.kind not in (frames.KNOCK, frames.ANSWER):
            raise FrameError("malformed")
        if reply or frame.flags & frames.REPLY:
            self._send_status(0)

    def poll(self) -> int:
        now_ms, session = self._node.now_ms, self.session
        chore = session.chore(now_ms, self._beat_ms)
        if chore == sessions.DEAD:
            self._beat_ms = min(self._beat_ms, 4 * _IDLE_BEAT_MS)  # a new host is soon found
            self._node.stop_faults()
        elif chore == sessions.KNOCK_NOW:
            self._endpoint.knock(session, HOST, self._status())
        elif chore != sessions.WAIT:
            self._send_status(frames.REPLY if chore == sessions.PROBE_NOW else 0)
        if not self._report:
            return session.due_ms
        if now_ms >= self._report_ms:
            self._endpoint.send(session, self._report)
            self._report_ms = now_ms + self._beat_ms // 6 + 20
        return min(session.due_ms, self._report_ms)

    def report(self, epoch: tuple[int, int], scan: int, payload: bytes) -> None:
        self._report = Frame(frames.REPORT, HOST, payload, 0, epoch, scan)
        self._report_ms = 0

    def ask(self, scan: int, enquiry: bytes = b"") -> None:
        self._endpoint.send(self.session, Frame(frames.ASK, HOST, enquiry, scan=scan))

    def take(self, config: Config | None) -> None:
        """Raises FrameError, and leaves the reason in the status, if the node cannot."""
        self._report = None
        try:
            self._node.configure(config)
        except (ValueError, KeyError, TypeError, IndexError, MemoryError) as error:
            self._node.configure(None)
            self._node.status.error = "cannot take this area: %r" % error
            raise FrameError("malformed")
        if config:
            self._beat_ms = config.scan_ms

    def _status(self) -> bytes:
        member = self._node.member
        self._node.status.scan = member.latest if member else 0
        self._node.status.waits_for = member.net.overdue() if member and member.net else NONE
        return self._node.status.pack()

    def _send_status(self, flags: int) -> None:
        payload = self._node.life + self._status()
        self._endpoint.send(self.session, Frame(frames.STATUS, HOST, payload, flags))
