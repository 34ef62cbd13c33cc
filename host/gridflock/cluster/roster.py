"""The devices that the host knows, and which of them is which node."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from flock_protocol.sessions import NEVER, Session
from flock_protocol.standalone import EMULATED
from flock_protocol.status import NONE, Status

_STARTING_MS = 5000


@dataclass(eq=False)
class Device:
    address: int
    session: Session
    since_ms: int
    status: Status | None = None
    life: bytes = b""
    idle_heap: int = NONE  # free before it had an area
    was_running: bool = False  # it was a node already when it was first heard
    asks_for: int | None = None  # a node
    node: int | None = None  # the node that it has been given
    config: bytes = b""
    revision: int = 0
    config_sent_ms: int = NEVER
    reported: tuple[tuple[int, int], int] | None = None  # the last report's epoch and scan
    steered: int = 0  # the counter of its secondary control's last frame, in this session

    @property
    def is_board(self) -> bool:
        return bool(self.status and self.status.board not in EMULATED)

    @property
    def name(self) -> str:
        return self.status.name if self.status else ""

    @property
    def configured(self) -> bool:
        """Whether it has confirmed what it was last told to be."""
        return bool(self.status and self.status.revision == self.revision)


class Roster:
    """A board takes its node from an emulated device, which waits to step back in.

    `changed(device)` is called when a device is given a node, or loses it.
    """

    def __init__(self, owner: Mapping[int, int], changed: Callable[[Device], None]) -> None:
        self.holders: dict[int, Device] = {}
        self.assignments: Mapping[str, int] = {}  # buses, by boards' names
        self.least_sequence = 1  # a device that knows no more than an earlier one gets no node
        self._owner = owner
        self._changed = changed
        self._candidates: dict[int, list[Device]] = {}
        self.unplugged: set[int] = set()
        self._due_ms: dict[int, int] = {}  # by node: when one that was plugged in should be heard

    def place(self, device: Device) -> None:
        """Consider a device that has spoken, or whose assignment may have changed."""
        status, node = device.status, None
        if status and status.sequence >= self.least_sequence:
            node = self._owner.get(self.assignments.get(status.name, status.wants))
        if node != device.asks_for:
            self.remove(device)
            device.asks_for = node
            if node is not None:
                self._candidates.setdefault(node, []).append(device)
                self._choose(node)

    def remove(self, device: Device) -> None:
        node, device.asks_for = device.asks_for, None
        if node is not None:
            self._candidates[node].remove(device)
            self._choose(node)

    def unplug(self, node: int) -> None:
        """While a node is unplugged, no device may be it."""
        self.unplugged.add(node)
        self._due_ms.pop(node, None)
        self._choose(node)

    def plug_in(self, node: int, now_ms: int) -> None:
        self.unplugged.discard(node)
        self._due_ms[node] = now_ms + _STARTING_MS
        self._choose(node)

    def is_starting(self, node: int, now_ms: int) -> bool:
        """Whether it was plugged in so lately that its silence means nothing."""
        return now_ms < self._due_ms.get(node, 0)

    def rivals(self, node: int) -> list[Device]:
        """Other devices of the holder's own kind that want its node.

        Emulated ones that were left running with other areas are only spare.
        """
        holder, candidates = self.holders[node], self._candidates[node]
        alike = [d for d in candidates if d is not holder and d.is_board == holder.is_board]
        return [d for d in alike if d.is_board or not (d.was_running or holder.was_running)]

    def _choose(self, node: int) -> None:
        candidates = [] if node in self.unplugged else self._candidates.get(node, [])
        chosen = max(candidates, key=lambda device: device.is_board, default=None)
        # One that comes later under the same name is the same device after a reset.
        for device in candidates:
            if chosen and (device.name, device.is_board) == (chosen.name, chosen.is_board):
                chosen = device
        before = self.holders.pop(node, None)
        if chosen:
            self.holders[node] = chosen
        for affected, given in ((before, None), (chosen, node)):
            if affected and before is not chosen:
                affected.node = given
                self._changed(affected)
