"""The central reference: the least-loss dispatch of a whole grid, solved in one place."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flock_sim.grid import Complexes, Floats, Grid
from flock_sim.limits import Control, Limit, binding_limits, bus_totals, limits_beyond
from flock_sim.network import Network, build_network, holds_voltage
from flock_sim.powerflow import Flow, no_load_angles, solve_flow
from gridflock.solvers.interior_point import minimize
from gridflock.solvers.loss_program import LossProgram

TOLERANCE_PU = 1e-7
FIRST_BARRIERS = 1e-2, 1.0, 1e2  # the larger are slower, and surer far from a feasible point


@dataclass(frozen=True, eq=False)
class CentralDispatch:
    """Set-points in the case's order. Unless `status` is "ok", they are the case's own."""

    status: Literal["ok", "infeasible", "not converged"]
    reason: str
    p_mw: Floats
    q_mvar: Floats
    vm: Floats
    iterations: int
    losses_mw: float | None = None
    binding: tuple[Limit, ...] = ()


def optimize_centrally(grid: Grid, control: Control = "p") -> CentralDispatch:
    """Minimise the branches' losses within every P, Q, voltage and current limit.

    Under control "p", generators keep their voltage or, on a PQ bus, their reactive power.
    """
    network = build_network(grid)
    program = LossProgram(grid, network, control, _start(grid, network))
    own = grid.generators.p_mw, grid.generators.q_mvar, grid.generators.vm
    iterations = 0
    for barrier in FIRST_BARRIERS:
        with np.errstate(all="ignore"):
            solution, taken = minimize(program, program.start, barrier)
        iterations += taken
        if solution is not None:
            break
    else:
        reason = f"the interior-point method did not settle in {iterations} iterations"
        return CentralDispatch("not converged", reason, *own, iterations)
    voltage = program.voltage(solution)
    dispatched = _dispatched(grid, network, control, voltage, program.generation_mva(voltage))
    flow = solve_flow(dispatched, network, voltage)
    if reason := _why_infeasible(dispatched, flow):
        return CentralDispatch("infeasible", reason, *own, iterations)
    set_points = flow.p_mw, flow.q_mvar, dispatched.generators.vm
    binding = binding_limits(dispatched, flow, control)
    return CentralDispatch("ok", "", *set_points, iterations, flow.losses_mw, binding)


def _start(grid: Grid, network: Network) -> Complexes:
    flow = solve_flow(grid, network)
    if flow.converged:
        return flow.voltage
    vm = np.ones(len(grid.buses))
    holding = grid.running & holds_voltage(network.role)[grid.generator_rows]
    vm[grid.generator_rows[holding]] = grid.generators.vm[holding]
    return np.asarray(vm * np.exp(1j * no_load_angles(grid, network)) * network.live)


def _why_infeasible(grid: Grid, flow: Flow) -> str:
    if not flow.converged:
        return "no dispatch gives a power flow: the lines cannot carry the load at any voltage"
    broken = limits_beyond(grid, flow, TOLERANCE_PU)
    if not broken:
        return ""
    named = "; ".join(f"{limit.describe()}, at {limit.value:.6g}" for limit in broken[:3])
    more = f"; and {len(broken) - 3} more" if len(broken) > 3 else ""
    return f"no dispatch keeps every limit. The nearest one breaks {named}{more}"


def _dispatched(
    grid: Grid, network: Network, control: Control, voltage: Complexes, generation_mva: Complexes
) -> Grid:
    """The grid with the set-points that give these voltages."""
    own, rows = grid.generators, grid.generator_rows
    p_mw = _share(grid, generation_mva.real, own.p_mw, own.p_min_mw, own.p_max_mw)
    q_mvar = _share(grid, generation_mva.imag, own.q_mvar, own.q_min_mvar, own.q_max_mvar)
    if control == "p":
        q_mvar = np.clip(own.q_mvar, own.q_min_mvar, own.q_max_mvar)
    moves = grid.running & (holds_voltage(network.role)[rows] | (control == "pq"))
    vm = np.where(moves, np.abs(voltage[rows]), own.vm)
    return grid.with_generators(p_mw=p_mw, q_mvar=q_mvar, vm=vm)


def _share(grid: Grid, total: Floats, present: Floats, low: Floats, high: Floats) -> Floats:
    """Split each bus's total among its generators, which move by the room that they have."""
    rows, output = grid.generator_rows, np.clip(present, low, high)
    missing = (total - bus_totals(grid, output))[rows]
    room = np.minimum(np.where(missing > 0, high - output, output - low), np.abs(missing)) + 1e-30
    moved = output + missing * room / np.maximum(bus_totals(grid, room)[rows], 1e-30)
    return np.where(grid.running, moved, present)
