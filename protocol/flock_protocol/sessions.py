"""Freshness and liveness between two parties, with nothing stored and no shared clock.

Each side invents a token that the other must echo, so no frame from before a restart can match. A
counter then orders the frames within a session.
"""

from flock_protocol import const
from flock_protocol.frames import ANSWER, KNOCK, NO_TOKEN, TOKEN_SIZE, Codec, Frame, FrameError

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

NEVER = -(1 << 29)  # a time long before any other
WAIT, KNOCK_NOW, BEAT_NOW, PROBE_NOW, DEAD = 0, 1, 2, 3, 4  # what a session needs

_WINDOW = const(28)  # how far out of order a frame may come
_LAST_COUNTER = const(0x3FFFFFFF)


def dead_after_ms(beat_ms: int) -> int:
    return max(3 * beat_ms, 1000)


class Session:
    """One party's side. `due_ms` is when `chore` next has something to say."""

    def __init__(self, offer: bytes, now_ms: int) -> None:
        self.open = False
        self.offer = offer  # the token of the next session
        self.mine = self.theirs = NO_TOKEN
        self.sent = self.newest = self.seen = 0
        self.heard_ms = self.due_ms = now_ms
        self.beat_sent_ms = self.gap_ms = NEVER

    def close(self) -> None:
        self.open = False
        self.mine = self.theirs = NO_TOKEN
        self.beat_sent_ms = NEVER
        self.sent = 0

    def check_counter(self, counter: int, now_ms: int) -> None:
        ahead = counter - self.newest
        if ahead > 0:
            if ahead > 1:
                self.gap_ms = now_ms
            kept = self.seen & ((1 << _WINDOW - ahead) - 1) if ahead < _WINDOW else 0
            self.seen = (kept << ahead if kept else 0) | 1
            self.newest = counter
        elif -ahead >= _WINDOW or self.seen >> -ahead & 1:
            raise FrameError("replayed")
        else:
            self.seen |= 1 << -ahead

    def chore(self, now_ms: int, beat_ms: int) -> int:
        """What to send now. A silent peer is probed, so that one with a slow clock still lives."""
        quiet_ms = self.heard_ms + beat_ms + beat_ms // 4
        if not self.open:
            chore, period_ms = KNOCK_NOW, beat_ms // 4
        elif now_ms - self.heard_ms >= dead_after_ms(beat_ms) or self.sent >= _LAST_COUNTER:
            self.close()
            self.due_ms = now_ms
            return DEAD
        elif now_ms >= quiet_ms:
            chore, period_ms = PROBE_NOW, beat_ms // 12 + 1
        else:
            chore, period_ms = BEAT_NOW, beat_ms
        if now_ms >= self.beat_sent_ms + period_ms:
            self.beat_sent_ms = now_ms
        else:
            chore = WAIT
        self.due_ms = self.beat_sent_ms + period_ms
        if self.open and now_ms < quiet_ms < self.due_ms:
            self.due_ms = quiet_ms
        return chore


class Endpoint:
    """One address on the wire."""

    def __init__(
        self,
        codec: Codec,
        address: int,
        entropy: "Callable[[int], bytes]",
        emit: "Callable[[int, bytes], None]",
    ) -> None:
        self.address = address
        self._codec = codec
        self._entropy = entropy
        self._emit = emit

    def new_session(self, now_ms: int) -> Session:
        return Session(self._entropy(TOKEN_SIZE), now_ms)

    def knock(self, session: Session, receiver: int, payload: bytes = b"") -> None:
        self._post(Frame(KNOCK, receiver, payload), NO_TOKEN, session.offer)

    def send(self, session: Session, frame: Frame) -> int:
        """Send a frame if the session is open, and return its size on the wire."""
        if not session.open:
            return 0
        session.sent += 1
        frame.counter = session.sent
        return self._post(frame, session.theirs, session.mine)

    def accept(self, session: Session, frame: Frame, now_ms: int) -> bool:
        """Check a frame's freshness and answer a knock. True means that it opened a new session."""
        if frame.kind == KNOCK:
            if frame.from_token == session.theirs:
                raise FrameError("replayed")
            self._post(Frame(ANSWER, frame.sender), frame.from_token, session.offer)
            return False
        opened = frame.to_token == session.offer
        if opened:
            session.open = True
            session.mine, session.theirs = session.offer, frame.from_token
            session.offer = self._entropy(TOKEN_SIZE)
            session.sent, session.newest, session.seen = 0, frame.counter, 1
            session.beat_sent_ms = now_ms
        elif session.open and frame.to_token == session.mine and frame.from_token == session.theirs:
            session.check_counter(frame.counter, now_ms)
        else:
            raise FrameError("replayed")
        session.heard_ms = now_ms
        return opened

    def _post(self, frame: Frame, to_token: bytes, from_token: bytes) -> int:
        frame.sender, frame.to_token, frame.from_token = self.address, to_token, from_token
        data = self._codec.encode(frame)
        self._emit(frame.receiver, data)
        return len(data)
