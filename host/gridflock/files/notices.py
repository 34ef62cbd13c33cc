"""Warnings about a file that is read all the same. They go to the logger "gridflock"."""

import logging

import numpy as np

from flock_sim.grid import PQ, Grid
from flock_sim.limits import broken_angle_limits
from flock_sim.powerflow import Flow
from gridflock.model.text import listed, printable

_NAMED = 3
_LEAST_DROP = 1.5e-6  # in per unit; single precision has about a dozen steps of voltage in it


def warn(source: object, cause: str) -> None:
    logging.getLogger(__name__).warning("warning: %s", printable(f"{source}: {cause}"))


def warn_of_limits(grid: Grid, control: str) -> list[str]:
    """Before a dispatch, name what the case asks of it in vain. Gives the warnings too."""
    warnings, units = (
        [f"the dispatch does not keep {what}" for what in grid.unkept],
        grid.generators,
    )
    holds_q = (grid.buses.type[grid.generator_rows] == PQ) & (control == "p")
    for cause, rows in (
        ("Pmin is above Pmax", units.p_min_mw > units.p_max_mw),
        ("Qmin is above Qmax", units.q_min_mvar > units.q_max_mvar),
        (
            "the Q that is held lies outside its limits, and is moved to the nearer one,",
            holds_q & ((units.q_mvar < units.q_min_mvar) | (units.q_mvar > units.q_max_mvar)),
        ),
    ):
        if buses := units.bus[rows & grid.running].tolist():
            warnings.append(f"{cause} for the generator at bus {listed(buses)}")
    drops = grid.branches.r * abs(grid.buses.pd_mw).sum() / grid.base_mva
    stiff = np.flatnonzero(grid.is_dc & (drops > 0) & (drops < _LEAST_DROP)).tolist()
    if lines := listed(map(grid.describe_branch, stiff)):
        cause = "for a board's single precision to set its current"
        warnings.append(f"the whole load drops too little voltage on line {lines} {cause}")
    return _each(grid, warnings)


def warn_of_angles(grid: Grid, flow: Flow) -> list[str]:
    """After a dispatch, name the angle limits that it breaks. Gives the warning too."""
    broken = broken_angle_limits(grid, flow)
    more = [f"and {len(broken) - _NAMED} more"] * (len(broken) > _NAMED)
    return _each(grid, ["; ".join(broken[:_NAMED] + more)] * bool(broken))


def _each(grid: Grid, warnings: list[str]) -> list[str]:
    for warning in warnings:
        warn(grid.name, warning)
    return warnings
