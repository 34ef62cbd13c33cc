"""Closed switches, whose admittance is so large that an optimizer's sums lose their digits."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from flock_sim.grid import PQ, PV, SLACK, Complexes, Grid
from flock_sim.network import build_network
from flock_sim.powerflow import Flow, solve_flow

LEAST_DROP_PU = 1e-7  # across any branch, at a typical flow


def softened(grid: Grid, typical_mva: float) -> Grid:
    """The grid with its smallest impedances raised to the least that can be solved, or itself."""
    branches = grid.branches
    size = np.where(grid.closed, np.hypot(branches.r, branches.x), np.inf)
    factor = np.maximum(LEAST_DROP_PU * grid.base_mva / typical_mva / size, 1)
    if not (factor > 1).any():
        return grid
    return grid.with_branches(r=branches.r * factor, x=branches.x * factor)


def true_voltage(grid: Grid, soft: Grid, flow: Flow) -> Complexes:
    """The voltages at which the true grid's generators give their output in the soft one's `flow`.

    Across a true switch, the soft grid's difference of voltage would drive an enormous current. So
    one generator on each busbar keeps its voltage, and the others their reactive power.
    """
    size, role = len(grid.buses), build_network(grid).role
    switches = (soft.branches.r != grid.branches.r) | (soft.branches.x != grid.branches.x)
    ends = grid.from_rows[switches], grid.to_rows[switches]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
    busbar = connected_components(graph, directed=False)[1]
    holding = np.concatenate([np.flatnonzero(role == SLACK), np.flatnonzero(role == PV)])
    following = role == PV
    following[holding[np.unique(busbar[holding], return_index=True)[1]]] = False
    units = replace(soft.generators, p_mw=flow.p_mw, q_mvar=flow.q_mvar)
    led = replace(grid, generators=units).with_buses(type=np.where(following, PQ, grid.buses.type))
    return solve_flow(led, start=flow.voltage).voltage
