"""The relay that lets a breaker join a live island to the utility only when the two match."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flock_sim.grid import Complexes, Flags, Floats, Grid

SLIP_HZ, VOLTAGE_PU, ANGLE_DEG = 0.02, 0.03, 5.0
WIDEST_VOLTAGE_PU = 0.1  # IEEE 1547's for small sources: where they can come no nearer
_STILL_PU = 2e-3


@dataclass(frozen=True)
class Breaker:
    """That of the branch in one row, or with none, the utility's own."""

    branch: int | None = None


class Across(NamedTuple):
    """The island's values less the utility's. `bus` is the row on the island's side."""

    bus: int
    slip_hz: float
    vm: float
    angle_deg: float

    def permits(self, watched_s: float, voltage_pu: float = VOLTAGE_PU) -> bool:
        """Whether they matched at some moment of the time for which the relay has watched."""
        turned_deg = 360 * self.slip_hz * watched_s
        midway_deg = math.remainder(self.angle_deg - turned_deg / 2, 360)
        in_phase = abs(midway_deg) <= ANGLE_DEG + abs(turned_deg) / 2
        return in_phase and abs(self.slip_hz) <= SLIP_HZ and abs(self.vm) <= voltage_pu


def voltage_window(grid: Grid, voltage: Complexes, now: Across, before: Across | None) -> float:
    """Wider once the gap has stopped closing because a source has reached its limit of voltage."""
    rows = grid.generator_rows[grid.running & grid.forming]
    rows = rows[grid.island[rows] == grid.island[now.bus]]
    vm = np.abs(voltage[rows])
    room = grid.buses.vm_max[rows] - vm if now.vm < 0 else vm - grid.buses.vm_min[rows]
    is_still = before is not None and abs(now.vm - before.vm) < _STILL_PU
    return WIDEST_VOLTAGE_PU if is_still and (room < _STILL_PU).any() else VOLTAGE_PU


def island_side(grid: Grid, breaker: Breaker, formed: Flags) -> int | None:
    """The bus of a live island that the breaker would join to the utility, if it would.

    `formed` marks the buses that have a voltage.
    """
    assert grid.droop
    if grid.droop.utility is None or grid.is_dc:
        return None
    home, is_on = grid.index[grid.droop.utility], (grid.running & grid.is_utility).any()
    if breaker.branch is None:
        return home if formed[home] and not is_on else None
    ends = [int(grid.from_rows[breaker.branch]), int(grid.to_rows[breaker.branch])]
    apart = [end for end in ends if grid.island[end] != grid.island[home]]
    return apart[0] if is_on and len(apart) == 1 and formed[apart[0]] else None


def across(grid: Grid, breaker: Breaker, bus: int, phasors: Complexes, hz: Floats) -> Across:
    """`phasors` are the buses' voltages, with their angles against the utility's."""
    assert grid.droop
    if breaker.branch is None:
        own, other = phasors[bus], grid.generators.vm[grid.is_utility][-1]
    else:
        row, lines = breaker.branch, grid.branches
        tap = lines.ratio[row] * np.exp(1j * np.radians(lines.shift_deg[row]))
        own, other = phasors[grid.from_rows[row]] / tap, phasors[grid.to_rows[row]]
        if grid.to_rows[row] == bus:
            own, other = other, own
    angle_deg = float(np.angle(own * np.conj(other), deg=True))
    slip_hz = float(hz[bus] - grid.droop.frequency_hz)
    return Across(bus, slip_hz, float(abs(own) - abs(other)), angle_deg)
