"""The power flow of a case."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from flock_sim.droop.frequency import LOWEST_SPEED
from flock_sim.droop.plant import DroopSystem
from flock_sim.droop.protection import Relief
from flock_sim.grid import Grid
from flock_sim.network import build_network
from flock_sim.powerflow import Flow, solve_flow
from flock_sim.sharing import with_shared_load
from gridflock.files.cases import CaseSource, read_case
from gridflock.files.operating_point import MAY_BE_DC, may_be_dc
from gridflock.files.text import builtin_file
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

    `dark_buses` are isolated, or lie in an island with no generator. Under droop on AC,
    `frequency_hz` is that of the largest island, and `island_frequencies_hz` has each island's by
    the bus from which its angles are measured.
    """

    status: str
    reason: str
    buses: list[BusState]
    generators: list[GeneratorState]
    losses_mw: float | None
    iterations: int
    dark_buses: list[int]
    frequency_hz: float | None = None
    island_frequencies_hz: dict[int, float] = field(default_factory=dict)


def powerflow(case: CaseSource) -> PowerFlowResult:
    """Solve a case by Newton's method, from its stored voltages.

    Limits are enforced only under droop, for which the case may also be a scenario with [droop].
    """
    grid = read_flow_case(case)
    flow = DroopSystem(grid, sheds=False).flow if grid.droop else solve_flow(grid)
    if not flow.converged:
        return PowerFlowResult("not converged", _unsolved(grid), [], [], None, flow.iterations, [])
    vm = np.abs(flow.voltage)
    va_deg = np.where(vm > 0, np.angle(flow.voltage, deg=True), 0.0)
    buses = list(map(BusState, grid.buses.number.tolist(), vm.tolist(), va_deg.tolist()))
    generators, dark = generator_states(grid, flow), grid.buses.number[vm == 0].tolist()
    islands = _frequencies_hz(grid, flow)
    return PowerFlowResult(
        "ok", "", buses, generators, flow.losses_mw, flow.iterations, dark,
        next(iter(islands.values()), None), islands,
    )  # fmt: skip


def read_flow_case(source: CaseSource) -> Grid:
    """A case, or that of a scenario with [droop], at its first set-points."""
    if isinstance(source, str | PathLike) and not builtin_file("cases", source):
        path = builtin_file("scenarios", source) or Path(source)
        if path.suffix.lower() == ".toml":
            from gridflock.files.scenarios import droop_case  # pydantic is slow to import

            return droop_case(path) or read_case(source)
    return read_case(source)


def _frequencies_hz(grid: Grid, flow: Flow) -> dict[int, float]:
    if flow.frequency_hz is None:
        return {}
    reference = build_network(grid).reference
    rows, sizes = np.unique(reference[reference >= 0], return_counts=True)
    rows = rows[np.argsort(-sizes, kind="stable")]
    return dict(
        zip(grid.buses.number[rows].tolist(), flow.frequency_hz[rows].tolist(), strict=True)
    )


def _unsolved(grid: Grid) -> str:
    if grid.droop:
        reliefs = DroopSystem(grid).reliefs
        if reliefs & {Relief.SHED_FOR_P, Relief.SHED_FOR_Q}:
            lowest = f", at {100 * LOWEST_SPEED:g} % of the frequency or more" * (not grid.is_dc)
            return (
                f"the generators that form the grid cannot carry the load within their limits"
                f"{lowest}: `run` sheds some of it"
            )
        if Relief.SHED_FOR_COLLAPSE not in reliefs:
            return "the generators that form the grid cannot balance it within their limits"
    elif may_be_dc(grid):
        return f"Newton's method found no solution. {MAY_BE_DC}"
    elif with_shared_load(grid, "pq"):
        return (
            "the case as stored has no solution. It has one with other set-points, from which"
            " `optimize` and `run` start"
        )
    return "Newton's method found no solution: the load may be more than the grid can carry"


def generator_states(grid: Grid, flow: Flow) -> list[GeneratorState]:
    vm = np.abs(flow.voltage)[grid.generator_rows] * grid.running
    columns = grid.generators.bus, flow.p_mw, flow.q_mvar, vm
    return list(map(GeneratorState, *(column.tolist() for column in columns)))
