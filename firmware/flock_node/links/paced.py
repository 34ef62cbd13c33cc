"""An MQTT link for bare lwIP, as on a Pico W, whose non-blocking write can block for ten seconds.

It does so once its 32 segments or its 8,000 bytes all wait to be acknowledged, and it does not tell
how many do. But the answer to a ping proves that all before the ping has arrived.
"""

from flock_node.links import packets
from flock_node.links.mqtt import MqttLink
from flock_protocol import const

_SEGMENT_SIZE = const(800)
_SEGMENT_COST = const(256)  # more than its headers take, so that the budget also bounds the count
_BUDGET = const(6000)
_PING_AFTER = const(2500)


def _cost(size: int) -> int:
    return size + _SEGMENT_COST * (size // _SEGMENT_SIZE + 1)


class PacedLink(MqttLink):
    def _reset(self, timer_ms: int) -> None:
        super()._reset(timer_ms)
        self._costs = [0]  # of the writes before each unanswered ping, and of those since

    def _has_output(self) -> bool:
        return bool(self._unsent or (self._queue and (self._has_room() or self._costs[-1])))

    def _has_room(self) -> bool:
        """A batch above the budget goes alone, in full segments, which lwIP does refuse in time."""
        owed = sum(self._costs)
        return not owed or owed + _cost(self._queued) <= _BUDGET

    def _take_batch(self) -> bytes:
        costs, batch = self._costs, []
        wants_ping = bool(costs[-1])
        if self._has_room():
            batch = [part for part in self._queue if part is not packets.PING]
            costs[-1] += _cost(self._queued)
            wants_ping = costs[-1] >= _PING_AFTER or len(batch) < len(self._queue)
            self._queue, self._queued = [], 0
        if wants_ping:
            batch.append(packets.PING)
            costs.append(0)
        return b"".join(batch)

    def _handle(self, first: int, body: bytes | None, frames: list[bytes]) -> None:
        if first >> 4 == packets.PINGRESP and len(self._costs) > 1:
            self._costs.pop(0)
        super()._handle(first, body, frames)
