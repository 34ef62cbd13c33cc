"""Distributed averaging, after Simpson-Porco, Shafiee, Dörfler, Vasquez, Guerrero and Bullo (2015).

Each source integrates the frequency's error, and averages its offset with its neighbours'. With
equal offsets, every source has moved from its base in inverse proportion to its droop. The
voltage's offset integrates the sources' mean error, and evens out their drops in the same way.

An offset moves the frequency or the voltage one for one, whatever the grid, so the gain is simply
the share of an error that one scan removes.
"""

from math import exp

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence

    from flock_node.droop.source import Source

    Said = Sequence[float]

_GAIN = const(0.5)  # still stable when readings come two scans late
_DROOP_LAG_S = const(0.1)  # an inverter's filter on its power, which a short scan must wait for
_QUIET_SHARE = const(0.2)  # of the gain, for an error that may be only noise
_NOISE_SIGMAS = const(3)
_OUTPUT_NOISE = const(0.002)  # of a source's reading of its own power
_FORGETTING = const(0.05)  # of what the running mean of the voltages has gathered, in each scan
_HEADROOM = const(0.01)  # of its range: a source at its limit has left its line

# What a source says.
_STIFFNESS, _OFFSET, _ERROR, _SIGMA, _LOWEST, _HIGHEST = 0, 1, 2, 3, 4, 5
_DROOPS, _SHARES, _MEAN_ERROR, _LEVEL, _GATHERED = 6, 7, 8, 9, 10


def control(source: "Source") -> "Generator[Said, list[Said], None]":
    memory, droops = source.memory, bool(source.vm_per_q)
    lowest_hz, highest_hz = source.offset_range_hz()
    gathered = memory.get("gathered", 0.0) if memory.get("basis") == source.basis else 0.0
    said = [
        1 / source.hz_per_p if source.hz_per_p else 0.0,
        source.frequency_offset_hz,
        source.frequency_error_hz,
        source.frequency_sigma_hz,
        lowest_hz,
        highest_hz,
        float(droops),
        float(memory.get("shares", True)),
        source.vm_error + gathered,
        source.vm_drop if droops else source.vm_offset,
        gathered,
    ]
    heard = (yield said) + [said]
    gain = _GAIN * (1 - exp(-source.scan_s / (_DROOP_LAG_S + source.settle_s)))
    if source.hz_per_p:
        _restore_frequency(source, [each for each in heard if each[_STIFFNESS]], gain)
    _restore_voltage(source, [each for each in heard if each[_DROOPS] == droops], gain)


def _restore_frequency(source: "Source", heard: "list[Said]", gain: float) -> None:
    """The one offset at which the set-points keep their sum, less a share of the error.

    Away from the limits, that is the mean of the offsets, weighted by stiffness, less that share.
    """
    stiffness = sum(each[_STIFFNESS] for each in heard)
    offset = error = variance = total = drooping = 0.0
    for each in heard:
        weight = each[_STIFFNESS] / stiffness
        offset += weight * each[_OFFSET]
        error += weight * each[_ERROR]
        variance += (weight * each[_SIGMA]) ** 2
    for each in heard:
        effective = _effective(each, each[_OFFSET])
        total += each[_STIFFNESS] * effective
        drooping += each[_STIFFNESS] * (each[_LOWEST] < effective - error < each[_HIGHEST])
    if error * error < _NOISE_SIGMAS * _NOISE_SIGMAS * variance:
        gain *= _QUIET_SHARE
    total -= gain * error * (drooping or stiffness)
    source.frequency_offset_hz = _offset_for(total, heard, offset)


def _offset_for(total: float, heard: "list[Said]", offset: float) -> float:
    """Walk from `offset` past the sources' limits, but not past the last, where nothing moves."""
    missing = total - sum(each[_STIFFNESS] * _effective(each, offset) for each in heard)
    sign = 1 if missing > 0 else -1
    edges = sorted(sign * each[at] for each in heard for at in (_LOWEST, _HIGHEST))
    offset, missing = min(sign * offset, edges[-1]), abs(missing)
    for edge in edges:
        if edge > offset:
            inside = sign * (offset + min(edge - offset, 1.0) / 2)
            slope = sum(e[_STIFFNESS] for e in heard if e[_LOWEST] < inside < e[_HIGHEST])
            if slope and missing / slope <= edge - offset:
                return sign * (offset + missing / slope)
            offset, missing = edge, missing - slope * (edge - offset)
    return sign * offset


def _effective(said: "Said", offset: float) -> float:
    return min(max(offset, said[_LOWEST]), said[_HIGHEST])


def _restore_voltage(source: "Source", heard: "list[Said]", gain: float) -> None:
    error = _mean_error(source, heard)
    sharing = [each for each in heard if each[_SHARES]] or heard
    level = sum(each[_LEVEL] for each in sharing) / len(sharing)
    if not source.vm_per_q:
        source.vm_offset = level - gain * error
        return
    least, most = source.drop_range()
    headroom = _HEADROOM * min(most - least, 0.1)
    share = min(max(level, min(least + headroom, 0.0)), max(most - headroom, 0.0))
    source.memory["shares"] = share == level
    lack = share - source.vm_drop
    if abs(lack) < _NOISE_SIGMAS * _OUTPUT_NOISE * source.vm_per_q * max(map(abs, source.output)):
        lack /= 2
    source.vm_offset += gain * (lack - error)


def _mean_error(source: "Source", heard: "list[Said]") -> float:
    """A running consensus, so that it takes in the sources beyond the neighbours too.

    What they have gathered adds up to zero, until one of them comes or goes. Then it starts afresh.
    """
    memory = source.memory
    error = sum(each[_MEAN_ERROR] for each in heard) / len(heard)
    if memory.get("count") != len(heard):
        error -= sum(each[_GATHERED] for each in heard) / len(heard)
    memory["gathered"] = (1 - _FORGETTING) * (error - source.vm_error)
    memory["count"], memory["basis"] = len(heard), source.basis
    return error
