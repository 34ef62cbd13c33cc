"""Each island's frequency, and whether secondary control brings it back."""

import numpy as np

from flock_sim.grid import Floats, Grid
from gridflock.model.record import OFF_NOMINAL_HZ, Island
from gridflock.plants.frequency import by_island
from gridflock.plants.port import GridState, Observation

_PATIENCE_SCANS = 10


def metered_frequency(grid: Grid, seen: Observation) -> Floats | None:
    """At each bus, the weighted mean of its island's meters. NaN where it has none, or is dark."""
    if grid.is_dc or not seen.droop:
        return seen.frequency_hz
    mean_hz, _ = by_island(grid, seen.droop.frequency_hz, seen.droop.sigma_hz)
    return np.where(seen.live, mean_hz, np.nan)


def islands_of(state: GridState) -> list[Island]:
    """The live ones, with the most load first. There are none where no frequency is known."""
    grid, flow, served = state
    if flow.frequency_hz is None:
        return []
    live, load_mw = flow.voltage != 0, np.nan_to_num(grid.buses.pd_mw * served)
    utility = grid.generator_rows[grid.running & grid.is_utility]
    islands = []
    for label in np.unique(grid.island[live]):
        rows = np.flatnonzero(live & (grid.island == label))
        frequency_hz = float(flow.frequency_hz[rows[0]])
        islands.append(
            Island(
                bus=int(grid.buses.number[rows].min()),
                buses=len(rows),
                load_mw=float(load_mw[rows].sum()),
                frequency_hz=frequency_hz if np.isfinite(frequency_hz) else None,
                has_utility=bool(np.isin(utility, rows).any()),
            )
        )
    return sorted(islands, key=lambda island: (-(island.load_mw or 0), -island.buses, island.bus))


class FrequencyWatch:
    """It counts by bus, so that an island which splits or joins keeps its history."""

    def __init__(self, grid: Grid) -> None:
        self._scans = np.zeros(len(grid.buses), dtype=np.int64)  # in a row, off nominal or unknown

    def alarms(self, state: GridState, seen: Observation, secondary: str) -> list[str]:
        """Once for each scan. The words hold no figure that moves, to keep the log quiet."""
        grid, frequency_hz = state.grid, state.flow.frequency_hz
        if not grid.droop or frequency_hz is None or secondary == "none":
            self._scans[:] = 0
            return []
        nominal_hz, islands = grid.droop.frequency_hz, islands_of(state)
        waiting = [scope.bus for scope in seen.droop.synchroscopes] if seen.droop else []
        steered = np.isin(grid.island, grid.island[waiting])
        is_near = np.abs(frequency_hz - nominal_hz) <= OFF_NOMINAL_HZ
        self._scans = np.where(is_near | steered | ~seen.live, 0, self._scans + 1)
        alarms = []
        for island in islands:
            if (
                self._scans[grid.island == grid.island[grid.index[island.bus]]].max()
                <= _PATIENCE_SCANS
            ):
                continue
            name = "the frequency" + f" of the island of bus {island.bus}" * (len(islands) > 1)
            if island.frequency_hz is None:
                alarms.append(f"no meter reads {name}, so nothing shows that it is restored")
                continue
            cause = (
                "as the utility sets it" if island.has_utility else "though secondary control is on"
            )
            alarms.append(f"{name} stays away from {nominal_hz:g} Hz, {cause}")
        return alarms
