"""What is amiss with a lab's devices and generators, in the same words whoever talks to them."""

from collections.abc import Sequence

import numpy as np

from flock_protocol.standalone import LAGS, STUCK
from flock_sim.grid import Flags, Grid, Ints
from flock_sim.readings import Reading
from gridflock.model.points import DevicePoint
from gridflock.model.references import generator_name
from gridflock.model.text import listed

NOT_ARMED = "not armed: nothing is written, and the set-points shown are what the nodes would set"


def device_alarm(
    points: Sequence[DevicePoint], problem: str, is_used: bool, has_droop: bool = False
) -> str:
    """`points` are one device's. Only under droop does its frequency matter beside the rest."""
    points = [point for point in points if has_droop or point.kind != "f"] or points
    names = listed(dict.fromkeys(point.describe() for point in points), 6)
    outcome = "so these may be old:" if is_used else "which leaves out"
    return f"{points[0].device.describe()} {problem}, {outcome} {names}"


def point_alarm(point: DevicePoint, fault: str) -> str:
    register = f" {point.register.describe()}" if point.register else ""
    return f"{point.describe()} ({point.device.describe()}{register}) {fault}"


def absurd_alarm(meter: Reading) -> str:
    return f"{meter.describe()} is absurd, and is left out"


def generator_alarms(grid: Grid, wanted: Flags, takes: Flags, following: Ints) -> list[str]:
    """The flags have a column for each of P, Q and V: whether the nodes would move it, and can."""
    alarms = []
    for row, state in enumerate(following):
        name, around = generator_name(grid, row), "and is dispatched around"
        lacking = zip("pqv", wanted[row] & ~takes[row], strict=True)
        if kinds := " or ".join(f"set-{kind}" for kind, lacks in lacking if lacks):
            alarms.append(f"{name} takes no {kinds}, {around}")
        elif state == STUCK:
            alarms.append(f"{name} does not follow its set-p, {around}")
        elif state == LAGS and wanted[row, 0]:
            alarms.append(f"{name} lags its set-p")
    return alarms


def dispute_alarms(grid: Grid, disputed: Flags) -> list[str]:
    """`disputed` has a column for each of P and Q."""
    return [
        f"the output-{'pq'[column]} of {generator_name(grid, row)} disagrees with its bus's meter"
        for row, column in np.argwhere(disputed).tolist()
    ]


def movable(takes: Flags, following: Ints) -> Flags:
    free = takes.copy()
    free[:, 0] &= following != STUCK
    return free


def lapse(wanted: Flags, takes: Flags, following: Ints) -> str:
    stuck = wanted.any() and not (wanted & movable(takes, following)).any()
    return "no generator takes a set-point" if stuck else ""
