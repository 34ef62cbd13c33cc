"""Reads every point of a point list once, and says which rows look wrong. It writes nothing."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from flock_node.modbus import NOT_IMPLEMENTED
from gridflock.files.loading import load_scenario
from gridflock.loop.expectations import expectations
from gridflock.model.errors import InputError
from gridflock.model.points import SETTINGS, DevicePoint
from gridflock.model.scenario import Scenario
from gridflock.plants.relay.devices import DeviceSet
from gridflock.plants.relay.diagnosis import diagnose, other_readings
from gridflock.plants.relay.link import Poll

_PATIENCE_S = 120


@dataclass(frozen=True)
class ProbedPoint:
    """`raw` is the register's number. `value` is in `unit`, and `converted` in `converted_unit`.

    `problem` says why there is no value, and `advice` what is likely wrong with the row.
    """

    point: str
    device: str
    register: str
    raw: float | None
    value: float | None
    unit: str
    converted: float | None
    converted_unit: str
    problem: str
    advice: str


@dataclass(frozen=True)
class ProbeResult:
    """`status` is "ok", "unreadable" or "doubtful". `basis` is what readings were judged by."""

    status: str
    reason: str
    basis: str
    points: list[ProbedPoint]


def probe(scenario: str | Path | Scenario) -> ProbeResult:
    """Read each point of the scenario's point list, and check it against the others."""
    loaded = load_scenario(scenario)
    if not loaded.points:
        raise InputError("there is nothing to probe: the scenario has no `points` under [plant]")
    others = {point: other_readings(point) for point in loaded.points}
    asked = [*loaded.points, *(other for found in others.values() for other in found.values())]
    with closing(DeviceSet(loaded, asked)) as devices:
        asked_s, polls = devices.poll(_PATIENCE_S)
        basis, expected = expectations(loaded, devices, asked_s, polls)
    rows = []
    for point in loaded.points:
        poll = polls.get(point.device) or Poll(asked_s, "answers too slowly")
        if poll.problem or point in poll.registers:
            advice = ""
            if point in expected and not poll.problem:
                advice = diagnose(point, others[point], poll, *expected[point])
            rows.append(_row(point, poll, advice))
    if failed := sum(bool(row.problem) for row in rows):
        return ProbeResult(
            "unreadable", f"{failed} of {len(rows)} points gave no value", basis, rows
        )
    if doubted := sum(bool(row.advice) for row in rows):
        return ProbeResult("doubtful", f"{doubted} of {len(rows)} points look wrong", basis, rows)
    return ProbeResult("ok", "", basis, rows)


def _row(point: DevicePoint, poll: Poll, advice: str) -> ProbedPoint:
    register, raw = poll.registers.get(point, point.register), poll.values.get(point)
    ours = {"v": "pu", "p": "MW", "q": "MVAr", "i": "pu"}.get(point.kind.split("-")[-1], point.unit)
    fault = poll.faults.get(point, "")
    is_unset = point.kind in SETTINGS and fault == NOT_IMPLEMENTED  # as until it is first written
    return ProbedPoint(
        point=point.describe(),
        device=point.device.describe(),
        register=register.describe() if register else "",
        raw=raw and raw / (register.gain if register else 1),
        value=raw and raw * point.scale,
        unit=point.unit,
        converted=raw and raw * point.factor,
        converted_unit=ours,
        problem=poll.problem or fault * (not is_unset),
        advice=advice,
    )
