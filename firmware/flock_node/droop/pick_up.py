"""Demand that the estimate cannot see, and for which the dispatch is to raise the followers."""

from flock_node.droop.exchange import SERVED
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.droop.secondary import Secondary
    from flock_node.droop.source import Source
    from flock_node.job import Job
    from flock_protocol.resources import Supply

_STEP = const(0.1)  # of the demand: the most shed load that one dispatch provides for
_SPARE = const(0.02)  # of it besides, or the last step could leave the sources just short
_NEARLY = const(0.98)  # of its Pmax, since its reading has noise


class PickUp:
    """One scan's. `added` is the P that each bus's load has been given, by its number."""

    def __init__(self, job: "Job", secondary: "Secondary", records: "list[Supply]") -> None:
        self.added: dict[int, float] = {}
        self._buses = job.area.buses
        self._served = {bus: values[0] for name, bus, values in records if name == SERVED}
        for source in secondary.running if secondary.islands.lacks_a_node else ():
            more = _for_missing_nodes(job.net.scan, secondary, source)
            self.added[source.bus] = self.added.get(source.bus, 0.0) + more

    def add(self) -> None:
        """Once the loads have been inferred."""
        for bus in self._buses:
            served = self._served.get(bus.number, 1)
            share = min(1 - served + _SPARE, _STEP) / max(served, _STEP) * (served < 1)
            self.added[bus.number] = self.added.get(bus.number, 0.0) + share * bus.load_p
            bus.load_p += self.added[bus.number]
            bus.load_q += share * bus.load_q


def _for_missing_nodes(scan: int, secondary: "Secondary", source: "Source") -> float:
    """Nobody reads the relays of their loads, nor sees how far their sources have drooped.

    The latter matters once this source is at its limit, and can restore the frequency no further.
    """
    relays = secondary.exchange.heard(SERVED, secondary.islands.of(source.bus))
    is_shed = any(entry.scan >= scan - 1 for entry in relays)
    more = _STEP * abs(source.output[0]) * is_shed
    if source.hz_per_p and source.output[0] > _NEARLY * source.highs[0]:
        more += max(-source.frequency_error_hz, 0.0) / source.hz_per_p
    return more
