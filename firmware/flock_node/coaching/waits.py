"""Finds the waits of a user's method that can never end, and the messages that it leaves unread.

A node that has long been waiting sends a probe to the one that it waits for, which passes it on if
it waits too and has nothing on its way to the sender. A probe that comes back has gone round a
deadlock. No time-out decides this, so a slow node or network is never taken for one.
"""

from flock_node.coaching.tracebacks import MethodError
from flock_node.mail import check_neighbour, mailbox_of
from flock_protocol import const
from flock_protocol.frames import fingerprint
from flock_protocol.status import NONE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.hints import Steps
    from flock_node.job import Job
    from flock_protocol.payloads import Numbers

_PROBE_MS = const(500)
_TIME_MASK = const(0x3FFFFFFF)
_RETURNED = const(-0x2E7D0E5)  # leads the message with which a node leaves the method


class Waits:
    """Until `close`, it stands between the method and the net.

    Beside the first release's nodes it only keeps quiet, since they know none of its messages.
    """

    def __init__(self, job: "Job") -> None:
        self._net: Any = job.net
        self._is_on = job.sequence > 1
        self._mailbox = mailbox_of(job.net)
        self._send, self._receive = job.net.send, job.net.receive
        self._probed_ms = self._mailbox.now_ms
        self._net.receive = self._checked_receive  # type: ignore[method-assign]
        self._net.send = self._checked_send  # type: ignore[method-assign]

    def close(self) -> None:
        self._net.send, self._net.receive = self._send, self._receive
        self._mailbox.wake_ms = None

    def is_left_behind(self) -> bool:
        """Whether a neighbour has returned."""
        ready = (message for channel in self._net._channels.values() for message in channel.ready)
        return any(_has_returned(ints) for _, _, (ints, _) in ready)

    def review(self, is_waiting: "Any") -> MethodError | None:
        """After each of the method's yields."""
        net, mailbox = self._net, self._mailbox
        probes, mailbox.probes, awaited = mailbox.probes, [], net._awaited
        if not (self._is_on and is_waiting) or awaited == NONE:
            return None
        # A probe has the count of messages that its sender has had from here. Then comes each
        # node that it has passed, with the time at which that began to wait.
        mine, had = [net.node, net._awaited_ms & _TIME_MASK], [net.received(awaited)]
        for sender, ints, _ in probes:
            path = list(ints[1:])
            if ints[0] != net._channels[sender].sent:
                continue
            if path[:2] == mine:
                others = ", which waits for node ".join(str(node) for node in path[2::2] + mine[:1])
                return MethodError("deadlock: node %d waits for node %s" % (net.node, others))
            if net.node not in path[::2]:
                mailbox.probe(awaited, had + path + mine)
        if mailbox.now_ms >= max(self._probed_ms, net._awaited_ms) + _PROBE_MS:
            self._probed_ms = mailbox.now_ms
            mailbox.probe(awaited, had + mine)
        mailbox.wake_ms = max(self._probed_ms, net._awaited_ms) + _PROBE_MS
        return None

    def finish(self, status: str) -> "Steps[list[str]]":
        """Tell the neighbours, and clear what is left. The method's traffic leaves that out."""
        net, code, found = self._net, fingerprint(status.encode()), []
        counts = net.depth, net.messages, net.bytes
        peers = net.peers if self._is_on else ()
        for peer in peers:
            net.send(peer, (_RETURNED, code))
        for peer in peers:
            unread = 0
            while not _has_returned(ints := (yield from self._receive(peer))[0]):
                unread += 1
            if unread:
                text = "leaves %d of node %d's messages to node %d unread: receive each one"
                found.append(text % (unread, peer, net.node))
            if ints[1] != code and peer > net.node:
                found.append("returns different statuses on nodes %d and %d" % (net.node, peer))
        net.depth, net.messages, net.bytes = counts
        return found

    def _checked_send(self, peer: int, ints: "Any" = (), floats: "Any" = ()) -> None:
        check_neighbour(self._net, peer)
        self._send(peer, ints, floats)

    def _checked_receive(self, peer: int, any_scan: bool = False) -> "Steps[Numbers]":
        check_neighbour(self._net, peer)
        message = yield from self._receive(peer, any_scan)
        if _has_returned(message[0]):
            text = "node %d waits for a message from node %d, which has returned without sending it"
            raise MethodError(text % (self._net.node, peer))
        return message


def _has_returned(ints: "Any") -> bool:
    return len(ints) == 2 and ints[0] == _RETURNED
