"""Warnings about a file that is read all the same. They go to the logger "gridflock"."""

import logging

from flock_sim.grid import Grid
from flock_sim.limits import broken_angle_limits
from flock_sim.powerflow import Flow
from gridflock.model.text import printable

_NAMED = 3


def warn(source: object, cause: str) -> None:
    logging.getLogger(__name__).warning("warning: %s", printable(f"{source}: {cause}"))


def warn_of_limits(grid: Grid) -> list[str]:
    """Before a dispatch, name what the case asks of it in vain. Gives the warnings too."""
    return _each(grid, [f"the dispatch does not keep {what}" for what in grid.unkept])


def warn_of_angles(grid: Grid, flow: Flow) -> list[str]:
    """After a dispatch, name the angle limits that it breaks. Gives the warning too."""
    broken = broken_angle_limits(grid, flow)
    more = [f"and {len(broken) - _NAMED} more"] * (len(broken) > _NAMED)
    return _each(grid, ["; ".join(broken[:_NAMED] + more)] * bool(broken))


def _each(grid: Grid, warnings: list[str]) -> list[str]:
    for warning in warnings:
        warn(grid.name, warning)
    return warnings
