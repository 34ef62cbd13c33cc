"""A case's stored operating point is only a hint of where to start."""

from flock_sim.grid import Grid
from flock_sim.limits import Control
from flock_sim.sharing import with_shared_load
from gridflock.files.notices import warn

SHARED = (
    "the stored operating point has no power flow, so the start is one with the load shared among"
    " the generators"
)


def starting_point(grid: Grid, control: Control) -> Grid:
    """The grid as it is, unless it has no power flow and sharing the load gives it one."""
    if grid.droop:  # which shares the load by itself
        return grid
    found = with_shared_load(grid, control) or grid
    if found is not grid:
        warn(grid.name, SHARED)
    return found
