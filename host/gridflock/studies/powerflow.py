"""The power flow of a case."""

from dataclasses import dataclass

import numpy as np

from flock_sim.grid import Grid
from flock_sim.powerflow import Flow, solve_flow
from flock_sim.sharing import with_shared_load
from gridflock.files.cases import CaseSource, read_case
from gridflock.model.results import GeneratorState


@dataclass(frozen=True)
class BusState:
    """A dark bus has voltage 0."""

    bus: int
    vm: float
    va_deg: float


@dataclass(frozen=True)
class PowerFlowResult:
    """`status` is "ok" or "not converged", which comes with no state.

    `dark_buses` are isolated, or lie in an island with no generator.
    """

    status: str
    reason: str
    buses: list[BusState]
    generators: list[GeneratorState]
    losses_mw: float | None
    iterations: int
    dark_buses: list[int]


def powerflow(case: CaseSource) -> PowerFlowResult:
    """Solve a case by Newton's method, from its stored voltages. Q limits are not enforced."""
    grid = read_case(case)
    flow = solve_flow(grid)
    if not flow.converged:
        reason = "Newton's method found no solution: the load may be more than the grid can carry"
        if with_shared_load(grid, "pq"):
            reason = (
                "the case as stored has no solution. It has one with other set-points, from which"
                " `optimize` and `run` start"
            )
        return PowerFlowResult("not converged", reason, [], [], None, flow.iterations, [])
    vm = np.abs(flow.voltage)
    va_deg = np.where(vm > 0, np.angle(flow.voltage, deg=True), 0.0)
    buses = list(map(BusState, grid.buses.number.tolist(), vm.tolist(), va_deg.tolist()))
    generators, dark = generator_states(grid, flow), grid.buses.number[vm == 0].tolist()
    return PowerFlowResult("ok", "", buses, generators, flow.losses_mw, flow.iterations, dark)


def generator_states(grid: Grid, flow: Flow) -> list[GeneratorState]:
    vm = np.abs(flow.voltage)[grid.generator_rows] * grid.running
    columns = grid.generators.bus, flow.p_mw, flow.q_mvar, vm
    return list(map(GeneratorState, *(column.tolist() for column in columns)))
