"""What a dispatch may move on a DC grid, where a source gives more by raising its voltage."""

import numpy as np

from flock_sim.grid import Flags, Grid
from flock_sim.limits import Control, Limit, binding_limits
from flock_sim.network import Network, build_network, holds_voltage
from flock_sim.powerflow import Flow


def lead_sources(grid: Grid, holding: Flags) -> Flags:
    """Of the sources that are `holding` a voltage, those that set each island's level.

    They are at the bench's lead bus, or else at the bus of the island's largest source.
    """
    units, rows = grid.generators, grid.generator_rows
    ranked = np.lexsort((-units.p_max_mw, units.bus != grid.lead_bus))
    ranked = ranked[holding[ranked]]
    firsts = np.unique(grid.island[rows[ranked]], return_index=True)[1]
    return holding & np.isin(rows, rows[ranked[firsts]])


def held_buses(grid: Grid, network: Network, control: Control) -> Flags:
    """Those whose voltage a dispatch leaves as it is, on any grid."""
    held = holds_voltage(network.role) & (control == "p")
    if grid.is_dc:
        leads = lead_sources(grid, grid.running & held[grid.generator_rows])
        return np.isin(np.arange(len(held)), grid.generator_rows[leads])
    return np.asarray(held)


def limits_reached(grid: Grid, flow: Flow, control: Control) -> tuple[Limit, ...]:
    """`binding_limits` on any grid: on DC, any voltage but a held one may reach its limit."""
    if not grid.is_dc:
        return binding_limits(grid, flow, control)
    held = grid.buses.number[held_buses(grid, build_network(grid), control)].tolist()
    reached = binding_limits(grid, flow, "pq")
    return tuple(limit for limit in reached if limit.kind != "v" or limit.bus not in held)
