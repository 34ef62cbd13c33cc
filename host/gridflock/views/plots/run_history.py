"""What a recorded run's figures are drawn from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flock_sim.grid import Flags, Floats, Grid
from gridflock.model.record import Island, ScanFigures, WaitingBreaker
from gridflock.model.wording import Unit

_LONGEST_IN_SECONDS = 7200


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each scan. `optimum` is NaN where it is unknown or there is none."""

    summaries: Sequence[ScanFigures]
    optimum: Floats
    of_generators: Mapping[str, Floats]  # by name, with a column for each generator
    event_times_s: Sequence[float]
    harmed: Flags  # load was not served, or a limit was broken
    lapsed: Flags  # the nodes were not in control
    old: Flags  # an estimate was too old to act on
    scan_s: float
    islands: Sequence[Sequence[Island]]
    synchroscopes: Sequence[Sequence[WaitingBreaker]]

    def column(self, name: str) -> Floats:
        return np.array([getattr(summary, name) for summary in self.summaries], dtype=float)

    @property
    def time_unit(self) -> Unit:
        is_long = len(self.summaries) * self.scan_s > _LONGEST_IN_SECONDS
        return Unit(1 / 3600, "h") if is_long else Unit(1, "s")

    @property
    def times(self) -> Floats:
        return self.time_unit.factor * self.column("t_s")


Panel = Callable[[Axes, History, Grid, dict[str, Any]], None]
