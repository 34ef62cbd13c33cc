"""An ordered, reliable stream of messages to one neighbour, over frames that may be lost."""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_protocol.payloads import Numbers

    Message = tuple[int, int, Numbers]  # scan, depth, content

ROUNDS = 0xFFFF  # a mask: round numbers wrap
_WINDOW = const(64)


class Channel:
    def __init__(self, trip_ms: int) -> None:
        self.sent = 0
        self.unacknowledged: list[tuple[int, int, bytes]] = []  # scan, depth, packed content
        self.sent_ms = 0  # when the oldest of those last went out
        self.tries = 0
        self.waiting_ms = 0  # since when the oldest has waited
        self.trip_ms = trip_ms  # about the quickest round trip of late
        self.received = 0
        self.ready: list[Message] = []
        self._early: dict[int, Message] = {}

    def acknowledge(self, received: int, now_ms: int) -> None:
        done = len(self.unacknowledged) - ((self.sent - received) & ROUNDS)
        if done > 0:
            del self.unacknowledged[:done]
            if done == 1:
                self.trip_ms = min(now_ms - self.waiting_ms, self.trip_ms * 9 // 8 + 1)
            self.sent_ms = self.waiting_ms = now_ms
            self.tries = 0

    def deliver(self, round: int, message: "Message") -> None:
        if ((round - self.received) & ROUNDS) + len(self.ready) >= _WINDOW:
            return
        self._early[round] = message
        while self.received in self._early:
            self.ready.append(self._early.pop(self.received))
            self.received = (self.received + 1) & ROUNDS
