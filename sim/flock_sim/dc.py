"""What a dispatch may move on a DC grid, where a source gives more by raising its voltage."""

import numpy as np

from flock_sim.grid import Flags, Grid


def lead_sources(grid: Grid, holding: Flags) -> Flags:
    """Of the sources that are `holding` a voltage, those that set each island's level.

    They are at the bench's lead bus, or else at the bus of the island's largest source.
    """
    units, rows = grid.generators, grid.generator_rows
    ranked = np.lexsort((-units.p_max_mw, units.bus != grid.lead_bus))
    ranked = ranked[holding[ranked]]
    firsts = np.unique(grid.island[rows[ranked]], return_index=True)[1]
    return holding & np.isin(rows, rows[ranked[firsts]])
