"""An operating point for a case whose stored one has no power flow."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from flock_sim.grid import ISOLATED, PQ, PV, Flags, Floats, Grid
from flock_sim.limits import Control, bus_totals
from flock_sim.network import Network, build_network
from flock_sim.powerflow import lowest_vm, solve_flow

_LOSS_SHARES = 0.02, 0.0, 0.06  # of the load: what the slack would otherwise carry alone
_LOWEST_VM = 0.7  # any nearer to voltage collapse, a point is no use as a start


def with_shared_load(grid: Grid, control: Control) -> Grid | None:
    """The grid itself if it has a power flow, or else with set-points that give one, or None.

    Islands that have a solution keep theirs. Voltages and Q move last, and only under "pq".
    """
    network = build_network(grid)
    if solve_flow(grid, network).converged:
        return grid
    mended = grid
    for reference in np.unique(network.reference[network.live]).tolist():
        buses = network.reference == reference
        island = replace(
            network,
            role=np.where(buses, network.role, ISOLATED),
            reference=np.where(buses, reference, -1),
        )
        if not solve_flow(mended, island).converged:
            tried = _candidates(mended, buses, control)
            if control == "pq":
                tried = chain(tried, _with_other_roles(mended, buses, island))
            mended = next((each for each in tried if _is_sound(each, island)), mended)
    return mended if mended is not grid and solve_flow(mended, network).converged else None


def _is_sound(grid: Grid, network: Network) -> bool:
    flow = solve_flow(grid, network)
    return flow.converged and lowest_vm(network, flow.voltage) >= _LOWEST_VM


def _candidates(grid: Grid, buses: Flags, control: Control) -> Iterator[Grid]:
    own, rows = grid.generators, grid.generator_rows
    units = grid.running & buses[rows]
    others = [(own.vm, own.q_mvar)]
    if control == "pq":
        idle = np.where(units, np.clip(0, own.q_min_mvar, own.q_max_mvar), own.q_mvar)
        for level in 1.0, 1.05, 1.1:
            vm = np.clip(level, grid.buses.vm_min[rows], grid.buses.vm_max[rows])
            others.append((np.where(units, vm, own.vm), idle))
    load_mw = (grid.buses.pd_mw + grid.buses.gs_mw) * buses
    for vm, q_mvar in others:
        for losses in _LOSS_SHARES:
            for share in _by_range, _by_nearness:
                p_mw = np.where(units, share(grid, units, load_mw * (1 + losses)), own.p_mw)
                yield grid.with_generators(p_mw=p_mw, q_mvar=q_mvar, vm=vm)


def _with_other_roles(grid: Grid, buses: Flags, island: Network) -> Iterator[Grid]:
    """The set-points that result if all generators but the slack hold their voltage, or none."""
    own, rows = grid.generators, grid.generator_rows
    units = grid.running & np.isin(island.role, (PQ, PV))[rows]
    for role in (PV, PQ) if units.any() else ():
        roles = island.role.copy()
        roles[rows[units]] = role
        for each in _candidates(grid, buses, "pq"):
            flow = solve_flow(each, replace(island, role=roles))
            if flow.converged:
                q_mvar = np.clip(flow.q_mvar, own.q_min_mvar, own.q_max_mvar)
                yield each.with_generators(
                    q_mvar=np.where(units, q_mvar, each.generators.q_mvar),
                    vm=np.where(units, np.abs(flow.voltage[rows]), each.generators.vm),
                )


def _ranges(grid: Grid, units: Flags, load_mw: Floats) -> tuple[Floats, Floats]:
    """Finite limits, where a generator that has none may carry the whole load."""
    low, high = grid.generators.p_min_mw, grid.generators.p_max_mw
    idle = np.clip(0, low, high)
    reach = np.abs(load_mw).sum() + np.abs(idle[units]).sum()
    low, high = (
        np.where(np.isinf(low), idle - reach, low),
        np.where(np.isinf(high), idle + reach, high),
    )
    return np.where(units, low, 0), np.where(units, high, 0)


def _by_range(grid: Grid, units: Flags, load_mw: Floats) -> Floats:
    """Each generator goes the same share of its way from idle to a limit."""
    low, high = _ranges(grid, units, load_mw)
    idle = np.clip(0, low, high)
    missing = load_mw.sum() - idle.sum()
    room = high - idle if missing > 0 else low - idle
    return np.asarray(idle + room * min(missing / (room.sum() or np.inf), 1))


def _by_nearness(grid: Grid, units: Flags, load_mw: Floats) -> Floats:
    """Loads draw on the nearest generators that have room, as currents would from equal sources."""
    size, closed, rows = len(load_mw), grid.closed, grid.generator_rows
    start, end = grid.from_rows[closed], grid.to_rows[closed]
    weight = 1 / np.hypot(grid.branches.r, grid.branches.x)[closed]
    places = np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start])
    entries = np.concatenate([weight, weight, -weight, -weight])
    laplacian = coo_array((entries, places), (size, size)).tocsr()
    island = np.isin(grid.island, grid.island[rows[units]])
    low, high = _ranges(grid, units, load_mw)
    least, most = bus_totals(grid, low), bus_totals(grid, high)
    output, free = least.copy(), most > least
    while free.any():
        drawing, level = np.flatnonzero(island & ~free), np.zeros(size)
        if len(drawing):
            among = laplacian[drawing][:, drawing].tocsc()
            level[drawing] = spsolve(among, (output - load_mw)[drawing])
        wanted = np.where(free, laplacian @ level + load_mw, output)
        output = np.clip(wanted, least, most)
        # Only the side that is passed by more is sure to stay at its limit.
        excess = wanted - output
        stopped = free & (excess > 0 if excess.sum() >= 0 else excess < 0)
        if not stopped.any():
            break
        free &= ~stopped
    share = (output - least) / np.maximum(most - least, 1e-300)
    return np.asarray(low + (high - low) * share[rows])
