"""Demand that the estimate cannot see, and for which the dispatch is to raise the followers."""

from flock_node.droop.exchange import SERVED
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.droop.secondary import Secondary
    from flock_node.droop.source import Source
    from flock_node.job import Job
    from flock_node.model.area import Bus
    from flock_protocol.resources import Supply

_STEP = const(0.1)  # of the demand: the most shed load that one dispatch provides for
_SPARE = const(0.02)  # of it besides, or the last step could leave the sources just short
_NEARLY = const(0.98)  # of its Pmax, since its reading has noise


def find_pick_ups(
    job: "Job", secondary: "Secondary", records: "list[Supply]"
) -> "list[tuple[Bus, float, float]]":
    """For each bus with any, a factor on its load and then an addition to its P."""
    served = {bus: values[0] for name, bus, values in records if name == SERVED}
    pick_ups = []
    for bus in job.area.buses:
        factor, more = 1.0, 0.0
        if bus.number in served:
            share = served[bus.number]
            factor += min(1 - share + _SPARE, _STEP) / max(share, _STEP)
        for source in secondary.running if secondary.islands.lacks_a_node else ():
            if source.bus == bus.number:
                more += _for_missing_nodes(job, secondary, source)
        if factor > 1 or more:
            pick_ups.append((bus, factor, more))
    return pick_ups


def _for_missing_nodes(job: "Job", secondary: "Secondary", source: "Source") -> float:
    """Nobody reads the relays of their loads, nor sees how far their sources have drooped.

    The latter matters once this source is at its limit, and can restore the frequency no further.
    """
    relays = secondary.exchange.heard(SERVED, secondary.islands.of(source.bus))
    is_shed = any(entry.scan >= job.net.scan - 1 for entry in relays)
    more = _STEP * abs(source.output[0]) * is_shed
    if source.hz_per_p and source.output[0] > _NEARLY * source.highs[0]:
        more += max(-source.frequency_error_hz, 0.0) / source.hz_per_p
    return more
