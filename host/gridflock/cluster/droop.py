"""What a node is told of a grid with droop: its own sources' lines, and its own instruments."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from flock_sim.grid import Floats, Grid
from gridflock.plants.port import DroopReadings


def droop_settings(grid: Grid, settle_s: float, resets: int) -> dict[str, Any]:
    """Those that every node gets."""
    assert grid.droop
    own = {"frequency_hz": grid.droop.frequency_hz, "utility": grid.droop.utility}
    return own | {"settle_s": settle_s, "resets": resets}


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
    grid: Grid,
    buses: Sequence[int],
    units: Sequence[int],
    base_mva: float,
    seen: DroopReadings,
    first: Floats,
) -> Iterator[tuple[str, int, list[float]]]:
    """For the buses and generators in these rows. `first` are the run's first set-points."""
    assert grid.droop
    for row in units:
        if grid.droop.forms[row]:
            both = np.array([seen.set_points[row], first[row]]) / (base_mva, base_mva, 1)
            yield "holds", row, both.ravel().tolist()
    # Only a meter that some source may need is worth passing from node to node.
    at_sources = seen.frequency_hz[grid.generator_rows[grid.droop.forms]]
    is_needed = float(np.isnan(at_sources).any())
    for row in buses:
        number = int(grid.buses.number[row])
        if math.isfinite(deviation_hz := seen.frequency_hz[row] - grid.droop.frequency_hz):
            yield "frequency", number, [deviation_hz, seen.sigma_hz[row], is_needed]
        if row in seen.served:
            yield "served", number, [seen.served[row]]
        for across in seen.synchroscopes:
            if across.bus == row:
                angle = math.radians(across.angle_deg)
                yield "synchroscope", number, [across.slip_hz, across.vm, angle]
