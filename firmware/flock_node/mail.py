"""Messages that are sent once, and may be lost, late or repeated; and waits that time out.

mail = yield from open_mailbox(job)
mail.post(peer, floats=[price])
for peer, _, (theirs,) in (yield from mail.wait(100)):
    ...
"""

from math import ceil

from flock_protocol import const
from flock_protocol.frames import DATA, POSTED, Frame
from flock_protocol.layouts import pack_data, unpack_data
from flock_protocol.payloads import is_single, pack_numbers

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_node.membership.net import Net

    Letter = tuple[int, Sequence[int], Sequence[float]]  # from whom, ints and floats

_MOST_WAITING = const(64)  # beyond this, the oldest is lost
_PROBES = const(1)  # in a frame's `round`; 0 is a method's own message


def open_mailbox(job: "Job") -> "Steps[Mailbox]":
    """All the nodes open theirs together, so that none posts to one that is not there yet."""
    mailbox = mailbox_of(job.net)
    mailbox.letters = []
    yield from job.net.agree(())
    return mailbox


def mailbox_of(net: "Net") -> "Mailbox":
    net.mailbox = net.mailbox or Mailbox(net)
    return net.mailbox


def check_neighbour(net: "Net", peer: int) -> None:
    if peer not in net.peers:
        raise ValueError("node %r is no neighbour of node %d" % (peer, net.node))


class Mailbox:
    """What was posted in another scan never arrives. `probes` are the search for deadlocks'."""

    def __init__(self, net: "Net") -> None:
        self.letters: list[Letter] = []
        self.probes: list[Letter] = []
        self.wake_ms: int | None = None  # when the method is to go on, whatever has come
        self._net, self._member = net, net._member

    @property
    def now_ms(self) -> int:
        """This node's own clock. Only differences mean anything."""
        return self._member.node.now_ms

    def post(self, peer: int, ints: "Sequence[int]" = (), floats: "Sequence[float]" = ()) -> None:
        self._net.bytes += self._send(peer, ints, floats, 0)
        self._net.messages += 1

    def probe(self, peer: int, ints: "Sequence[int]") -> None:
        self._send(peer, ints, (), _PROBES)

    def wait(self, timeout_ms: float) -> "Steps[list[Letter]]":
        """All that has come, as soon as anything has; or nothing, once the time is up."""
        yield from self._rest(timeout_ms, True)
        letters, self.letters = self.letters, []
        return letters

    def sleep(self, pause_ms: float) -> "Steps[None]":
        return self._rest(pause_ms, False)

    def deliver(self, frame: Frame) -> None:
        _, depth, (ints, floats) = unpack_data(frame.payload)
        if frame.scan == self._net.scan:
            box = self.probes if frame.round == _PROBES else self.letters
            box.append((frame.sender, ints, floats))
            del box[:-_MOST_WAITING]
            if box is self.letters:
                self._net.depth = max(self._net.depth, depth)

    def poll(self, due_ms: int) -> int:
        if self.wake_ms is None:
            return due_ms
        due_ms = min(due_ms, self.wake_ms)
        if self.now_ms >= self.wake_ms:
            self._member.runnable, self.wake_ms = True, None
        return due_ms

    def _rest(self, pause_ms: float, until_mail: bool) -> "Steps[None]":
        until_ms = self.now_ms + ceil(pause_ms)
        while self.now_ms < until_ms and not (until_mail and self.letters):
            self.wake_ms = until_ms
            yield True
        self.wake_ms = None

    def _send(self, peer: int, ints: "Sequence[int]", floats: "Sequence[float]", box: int) -> int:
        net = self._net
        check_neighbour(net, peer)
        payload = pack_data(0, net.depth + 1, pack_numbers(ints, floats, is_single()))
        frame = Frame(DATA, peer, payload, POSTED, self._member.epoch, net.scan, box)
        return self._member.links.send(frame)
