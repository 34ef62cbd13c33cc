"""What a node is told of a grid with droop: its own sources' lines, and its own instruments."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from flock_sim.grid import Grid
from gridflock.plants.port import DroopReadings


def droop_settings(grid: Grid, settle_s: float) -> dict[str, Any]:
    """Those that every node gets."""
    assert grid.droop
    return {"dc": grid.is_dc, "utility": grid.droop.utility, "settle_s": settle_s}


def source_droops(grid: Grid, rows: Sequence[int], base_mva: float) -> dict[str, list[float]]:
    """By id, of the generators that form the grid: the two droops and the limits of voltage."""
    droop, at = grid.droop, grid.generator_rows
    assert droop
    return {
        str(row): [float(slope[row] * base_mva) for slope in (droop.hz_per_mw, droop.vm_per_mva)]
        + [max(float(grid.buses.vm_min[at[row]]), 0.0), min(float(grid.buses.vm_max[at[row]]), 2.0)]
        for row in rows
        if droop.forms[row]
    }


def droop_records(
    grid: Grid, buses: Sequence[int], units: Sequence[int], base_mva: float, seen: DroopReadings
) -> Iterator[tuple[str, int, list[float]]]:
    """For the buses and generators in these rows. A frequency travels as its deviation."""
    assert grid.droop
    for row in units:
        if grid.droop.forms[row]:
            yield "holds", row, (seen.set_points[row] / (base_mva, base_mva, 1)).tolist()
    for row in buses:
        number = int(grid.buses.number[row])
        if math.isfinite(deviation_hz := seen.frequency_hz[row] - grid.droop.frequency_hz):
            yield "frequency", number, [deviation_hz, seen.sigma_hz[row]]
        for across in seen.synchroscopes:
            if across.bus == row:
                angle = math.radians(across.angle_deg)
                yield "synchroscope", number, [across.slip_hz, across.vm, angle]
