"""The likeliest slip in a point list's row, given what its point should read."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isfinite, sqrt

from gridflock.model.points import BIT_TABLES, DevicePoint
from gridflock.plants.relay.link import Poll

_FACTORS = [10.0**power for power in (3, -3, 1, -1, 2, -2, 6, -6)]
_PHASE_FACTORS = {"v": (sqrt(3), 1 / sqrt(3)), "p": (3.0, 1 / 3), "q": (3.0, 1 / 3)}


def other_readings(point: DevicePoint) -> dict[str, DevicePoint]:
    """The point as it would be with each slip of its register mended, by the advice to give."""
    at = point.register
    if not at or at.table in BIT_TABLES:
        return {}
    others = {}
    if at.width > 1:
        type_ = at.type + "-swapped" * (not at.swapped)
        others[f"the word order is likely wrong: try {type_}"] = replace(at, swapped=not at.swapped)
    for address in at.address - 1, at.address + 1:
        if 0 <= address <= 65536 - at.width:
            near = replace(at, address=address)
            others[f"the address is likely off by one: try {near.describe()}"] = near
    return {advice: replace(point, register=register) for advice, register in others.items()}


def diagnose(
    point: DevicePoint,
    others: Mapping[str, DevicePoint],
    poll: Poll,
    expected: float,
    tolerance: float,
) -> str:
    """Advice, or nothing if the point reads as expected. The two numbers are in our units."""
    value = poll.values.get(point)
    if not isfinite(expected) or (
        value is not None and abs(value * point.factor - expected) <= tolerance
    ):
        return ""
    # Where about nothing is expected, any small number would seem to be the cure.
    cures = _cures(point, others, poll) if abs(expected) > 2 * tolerance else ()
    misses = [(advice, abs(cured * point.factor - expected)) for advice, cured in cures]
    if fitting := [miss for miss in misses if miss[1] <= tolerance]:
        # An address off by one and a wrong word order can both bring the high word into place.
        return "; or ".join(advice for advice, _ in fitting)
    wanted = f"{expected / point.per_unit:.4g} {point.unit}"
    return "" if value is None else f"the case and the other readings suggest about {wanted}"


def _cures(
    point: DevicePoint, others: Mapping[str, DevicePoint], poll: Poll
) -> Iterator[tuple[str, float]]:
    if (value := poll.values.get(point)) is not None:
        yield f"the sign is likely wrong: try scale {-point.scale:g}", -value
        for factor in (*_FACTORS, *_PHASE_FACTORS.get(point.kind[-1], ())):
            advice = f"the scale or the unit is likely wrong: try scale {point.scale * factor:.5g}"
            yield advice, value * factor
    for advice, other in others.items():
        if other in poll.values:
            yield advice, poll.values[other]
