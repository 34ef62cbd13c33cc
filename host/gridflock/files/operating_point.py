"""A case's stored operating point is only a hint of where to start."""

from dataclasses import replace

import numpy as np

from flock_sim.droop.plant import power_system
from flock_sim.grid import PV, SLACK, Grid
from flock_sim.limits import Control
from flock_sim.network import grid_at
from flock_sim.powerflow import solve_flow
from flock_sim.sharing import with_shared_load
from gridflock.files.notices import warn

SHARED = (
    "the stored operating point has no power flow, so the start is one with the load shared among"
    " the generators"
)
MAY_BE_DC = "No line has a reactance: if this is a DC bench, put `dc = true` at the top of its file"


def may_be_dc(grid: Grid) -> bool:
    """Whether it is a bench on AC with nothing in it that only AC has."""
    on_ac = grid.frequency_hz or grid.branches.x.any() or grid.buses.qd_mvar.any()
    return grid.is_bench and not (grid.is_dc or on_ac) and len(grid.generators) > 1


def starting_point(grid: Grid, control: Control) -> Grid:
    """The grid as it is, unless it has no power flow and sharing the load gives it one."""
    if grid.droop:  # which shares the load by itself
        return grid
    if may_be_dc(grid) and not solve_flow(grid).converged:
        warn(grid.name, f"the stored operating point has no power flow. {MAY_BE_DC}")
    found = with_shared_load(grid, control) or grid
    if found is not grid:
        warn(grid.name, SHARED)
    return found


def as_settled(grid: Grid, at_frequency: bool = False) -> Grid:
    """For a study of one instant: a grid with a slack and loads of constant power.

    Its set-points and loads are those at which the droops and the impedance loads settle. Its
    reactances are the nominal ones, unless they are wanted `at_frequency`.
    """
    if not grid.droop and grid.impedance_share is None:
        return grid
    system = power_system(grid, sheds=False)
    flow, role, units = system.flow, system.network.role, grid.generators
    settled = replace(system.grid if flow.converged else grid, droop=None, generators=units)
    settled = replace(settled, impedance_share=None)
    if not grid.droop:
        return settled
    kinds = np.where(grid.buses.type == SLACK, SLACK if grid.is_dc else PV, grid.buses.type)
    settled = settled.with_buses(type=np.where(role == SLACK, SLACK, kinds))
    if not flow.converged:
        return settled
    if at_frequency and flow.frequency_hz is not None:
        settled = grid_at(
            settled, np.nan_to_num(flow.frequency_hz / grid.droop.frequency_hz, nan=1)
        )
    moved, vm = grid.running & grid.forming, np.abs(flow.voltage)[grid.generator_rows]
    return settled.with_generators(
        p_mw=np.where(moved, flow.p_mw, units.p_mw),
        q_mvar=np.where(moved, flow.q_mvar, units.q_mvar),
        vm=np.where(grid.running & (vm > 0), vm, units.vm),
    )
