"""A bad network on purpose: frames on their way out are lost, repeated, delayed or cut off."""

from heapq import heappop, heappush

from flock_protocol import const
from flock_protocol.lehmer import Lehmer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


class Faults:
    """`cut` lists the addresses that this sender cannot reach. `slow` pairs others with a delay."""

    def __init__(self, settings: "dict[str, Any]", sender: int) -> None:
        self._lehmer = Lehmer(settings["seed"], sender)
        self._settings = settings
        self._held: list[tuple[int, int, int, bytes]] = []
        self._count = 0

    def submit(self, now_ms: int, address: int, data: bytes) -> None:
        settings, random = self._settings, self._lehmer.random
        if address in settings["cut"]:
            return
        for _ in range(2 if random() < settings["duplicate"] else 1):
            if random() >= settings["loss"]:
                delay_ms = dict(settings.get("slow", ())).get(address, settings["delay_ms"])
                delay_ms = int(delay_ms + settings["jitter_ms"] * random())
                self._count += 1
                heappush(self._held, (now_ms + delay_ms, self._count, address, data))

    def release(self, now_ms: int) -> list[tuple[int, bytes]]:
        """The frames whose time has come, with their addresses."""
        ready = []
        while self._held and self._held[0][0] <= now_ms:
            ready.append(heappop(self._held)[2:])
        return ready

    def due_ms(self, otherwise_ms: int) -> int:
        return min(self._held[0][0], otherwise_ms) if self._held else otherwise_ms
