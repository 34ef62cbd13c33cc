"""The central reference: a whole grid's dispatch for least losses or cost, solved in one place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from flock_sim.dc import held_buses, limits_reached
from flock_sim.grid import Complexes, Floats, Grid
from flock_sim.limits import (
    Control,
    Limit,
    Objective,
    bus_totals,
)
from flock_sim.network import Network, build_network, holds_voltage
from flock_sim.powerflow import Flow, no_load_angles, solve_flow
from flock_sim.sharing import with_shared_load
from gridflock.solvers.cost_program import CostProgram
from gridflock.solvers.interior_point import minimize
from gridflock.solvers.loss_program import LossProgram, typical_flow_mva
from gridflock.solvers.shortfall import broken_limits, nearest
from gridflock.solvers.switches import softened, true_voltage

_MOST_NAMED = 3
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
    voltage: Complexes | None = None
    cost_per_h: float | None = None
    prices_per_mwh: Floats | None = None  # by bus, if cost was the objective


def optimize_centrally(
    grid: Grid, control: Control = "p", objective: Objective = "losses"
) -> CentralDispatch:
    """Minimise the losses or the cost within every P, Q, voltage, line and angle limit.

    Under control "p", generators keep their voltage or, on a PQ bus, their reactive power. On DC,
    only each island's lead source keeps its voltage.
    For cost, each running generator must have a convex one.
    """
    network = build_network(grid)
    soft = softened(grid, typical_flow_mva(grid, network))
    network = network if soft is grid else build_network(soft)
    posing = soft, network, control, _start(soft, network, control)
    program = LossProgram(*posing)
    own = grid.generators.p_mw, grid.generators.q_mvar, grid.generators.vm
    iterations, solved = 0, None

    def solve(posed: LossProgram) -> tuple[Floats, Grid, Flow] | None:
        nonlocal iterations
        x, taken = _solve(posed)
        iterations += taken
        if x is None:
            return None
        voltage = posed.voltage(x)
        dispatched = _dispatched(soft, control, voltage, posed.generation_mva(voltage))
        if isinstance(posed, CostProgram):
            dispatched = dispatched.with_generators(p_mw=posed.outputs_mw(x))
        return x, dispatched, solve_flow(dispatched, network, voltage)

    if objective == "cost" and (cheapest := solve(priced := CostProgram(*posing))):
        _, dispatched, flow = cheapest
        if flow.converged and not broken_limits(dispatched, flow):
            found = _on_true_grid(grid, dispatched, control, flow, iterations)
            return replace(found, prices_per_mwh=priced.prices_per_mwh())
    # Whether the limits can be kept does not depend on the objective, so the losses will tell.
    for again in False, True:
        if again:  # dearer prices are slower to settle, so they wait until the first have failed
            program.hold_settings()
        if solved := solve(program) or solved:
            x, dispatched, flow = solved
            if flow.converged and not broken_limits(dispatched, flow):
                break
    else:
        if not solved:
            reason = f"the interior-point method did not settle in {iterations} iterations"
            return CentralDispatch("not converged", reason, *own, iterations)
        at_best = partial(nearest, program=program, x=x, grid=soft, network=network, solve=solve)
        reason = _why_infeasible(dispatched, network, control, flow, at_best)
        return CentralDispatch("infeasible", reason, *own, iterations)
    if objective == "cost":
        reason = "the search for the least cost did not settle, though the limits can be kept"
        return CentralDispatch("not converged", reason, *own, iterations)
    return _on_true_grid(grid, dispatched, control, flow, iterations)


def _on_true_grid(
    grid: Grid, dispatched: Grid, control: Control, flow: Flow, iterations: int
) -> CentralDispatch:
    """`dispatched` has the set-points, on a grid whose switches may have been softened."""
    if dispatched.branches is not grid.branches:
        voltage = true_voltage(grid, dispatched, flow)
        vm = _voltage_settings(grid, control, voltage)
        dispatched = replace(dispatched, branches=grid.branches).with_generators(vm=vm)
        flow = solve_flow(dispatched, start=voltage)
    set_points = flow.p_mw, flow.q_mvar, dispatched.generators.vm
    binding = limits_reached(dispatched, flow, control)
    return CentralDispatch(
        "ok",
        "",
        *set_points,
        iterations,
        flow.losses_mw,
        binding,
        flow.voltage,
        dispatched.cost_per_h(flow.p_mw),
    )


def _solve(program: LossProgram) -> tuple[Floats | None, int]:
    iterations = 0
    for barrier in FIRST_BARRIERS:
        with np.errstate(all="ignore"):
            solution, taken = minimize(program, program.start, barrier)
        iterations += taken
        if solution is not None:
            break
    return solution, iterations


def _start(grid: Grid, network: Network, control: Control) -> Complexes:
    flow = solve_flow(with_shared_load(grid, control) or grid, network)
    if flow.converged and grid.is_dc:  # droop may have moved a lead off its set-point
        leads = grid.running & held_buses(grid, network, control)[grid.generator_rows]
        flow.voltage[grid.generator_rows[leads]] = grid.generators.vm[leads]
    if flow.converged:
        return flow.voltage
    vm = np.ones(len(grid.buses))
    holding = grid.running & holds_voltage(network.role)[grid.generator_rows]
    vm[grid.generator_rows[holding]] = grid.generators.vm[holding]
    return np.asarray(vm * np.exp(1j * no_load_angles(grid, network)) * network.live)


def _why_infeasible(
    grid: Grid,
    network: Network,
    control: Control,
    flow: Flow,
    at_best: Callable[[Limit, list[Limit]], Limit | None],
) -> str:
    """`flow` is that of the dispatch that breaks the limits least."""
    if not flow.converged:
        return "no dispatch gives a power flow: the lines cannot carry the load at any voltage"
    broken = broken_limits(grid, flow)
    held = grid.buses.number[held_buses(grid, network, control)].tolist()

    def with_value(limit: Limit) -> str:
        if limit.kind == "v" and limit.bus in held:
            how = ": a generator holds it at"
        elif not (best := at_best(limit, broken)):
            how = ": the nearest dispatch that was found gives"
        elif best.excess_pu:
            how, limit = ": the best that can be reached is", best
        else:
            how = " together with the other limits: the dispatch that breaks them least gives"
        return f"{limit.describe()}{how} {limit.value:.6g} {limit.unit}"

    named, rest = broken[:_MOST_NAMED], broken[_MOST_NAMED:]
    more = f"; and {len(rest)} more" if rest else ""
    return f"no dispatch keeps {'; nor '.join(map(with_value, named))}{more}"


def _dispatched(
    grid: Grid, control: Control, voltage: Complexes, generation_mva: Complexes
) -> Grid:
    """The grid with the set-points that give these voltages."""
    own = grid.generators
    p_mw = _share(grid, generation_mva.real, own.p_mw, own.p_min_mw, own.p_max_mw)
    q_mvar = _share(grid, generation_mva.imag, own.q_mvar, own.q_min_mvar, own.q_max_mvar)
    if control == "p":
        q_mvar = np.clip(own.q_mvar, own.q_min_mvar, own.q_max_mvar)
    vm = _voltage_settings(grid, control, voltage)
    return grid.with_generators(p_mw=p_mw, q_mvar=q_mvar, vm=vm)


def _voltage_settings(grid: Grid, control: Control, voltage: Complexes) -> Floats:
    moves = grid.running & (control == "pq")
    if grid.is_dc:
        moves = grid.running & ~held_buses(grid, build_network(grid), control)[grid.generator_rows]
    return np.where(moves, np.abs(voltage[grid.generator_rows]), grid.generators.vm)


def _share(grid: Grid, total: Floats, present: Floats, low: Floats, high: Floats) -> Floats:
    """Split each bus's total among its generators, which move by the room that they have."""
    rows, output = grid.generator_rows, np.clip(present, low, high)
    missing = (total - bus_totals(grid, output))[rows]
    room = np.minimum(np.where(missing > 0, high - output, output - low), np.abs(missing)) + 1e-30
    moved = output + missing * room / np.maximum(bus_totals(grid, room)[rows], 1e-30)
    return np.where(grid.running, np.clip(moved, low, high), present)
