"""The power with which an island's generators govern its voltages: Q, or on DC their P."""

from dataclasses import dataclass

import numpy as np

from flock_sim.grid import Floats, Ints
from flock_sim.powerflow import shared_by_range

_TOLERANCE = 1e-9  # p.u.


@dataclass(frozen=True, eq=False)
class Regulators:
    """Each gives its set-point plus `gain` times the fall of its voltage below `vm`.

    One with no gain holds its voltage. A `stop` is 1 for a generator that is at its upper limit,
    -1 for one at its lower limit, and 0 for one that regulates.
    """

    bus: Ints
    size: int  # of the island, in buses
    set_points: Floats
    vm: Floats
    gain: Floats
    low: Floats
    high: Floats

    def held(self, stops: Ints) -> Floats:
        """The voltage of each bus where it is held, and NaN elsewhere."""
        holds, vm = (stops == 0) & (self.gain == 0), np.full(self.size, np.nan)
        vm[self.bus[holds]] = self.vm[holds]
        return vm

    def on_lines(self, stops: Ints, vm: Floats) -> tuple[Floats, Floats]:
        """The outputs and their slopes by the voltage. One that holds its voltage counts as 0."""
        line = (self.set_points + self.gain * (self.vm - vm[self.bus])) * (self.gain > 0)
        output = np.where(stops == 0, line, np.where(stops > 0, self.high, self.low))
        return output, -self.gain * (stops == 0)

    def outputs(self, stops: Ints, vm: Floats, unmet: Floats) -> Floats:
        """Those that hold a bus's voltage share what is `unmet` there."""
        output, holds = self.on_lines(stops, vm)[0], (stops == 0) & (self.gain == 0)
        if holds.any():
            output[holds] = shared_by_range(unmet, self.bus, holds, self.low, self.high, 1)[holds]
        return output

    def next_stops(self, stops: Ints, vm: Floats, output: Floats) -> tuple[Ints, Floats]:
        """The stops that a solution calls for, and how far each generator is beyond a limit.

        Some generator always regulates, past its limit if all of them together fall short.
        """
        excess = output - np.clip(output, self.low, self.high)
        reached = (stops == 0) & (np.abs(excess) > _TOLERANCE)
        fall, has_range = self.vm - vm[self.bus], self.high > self.low
        pull = np.where(self.gain > 0, self.set_points + self.gain * fall - output, fall)
        wanted = np.where(reached, np.sign(excess), stops).astype(np.int64)
        wanted[(stops * pull < -_TOLERANCE) & has_range] = 0
        if wanted.all():
            can_help = (wanted * excess.sum() < 0) & has_range
            wanted = np.where(can_help, 0, wanted) if can_help.any() else stops
        return wanted, np.abs(excess)
