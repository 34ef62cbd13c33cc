"""One dispatch for losses or for cost, applied to the plant, which then tells what it achieved."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

from flock_sim.dc import limits_reached
from flock_sim.grid import Grid, LineLimit
from flock_sim.limits import Control, Objective, worst_movable
from flock_sim.loads import Loads
from flock_sim.meters import standard_meters
from flock_sim.powerflow import Flow
from flock_sim.sharing import with_shared_load
from gridflock.cluster.layout import Layout
from gridflock.cluster.reports import NO_TARGET, sets_no_target, total_traffic
from gridflock.files.areas import choose_areas
from gridflock.files.cases import CaseSource, read_case
from gridflock.files.methods import find_method
from gridflock.files.notices import warn, warn_of_angles, warn_of_limits
from gridflock.files.objective import with_every_cost, with_line_limit
from gridflock.files.operating_point import MAY_BE_DC, SHARED, as_settled, may_be_dc
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError
from gridflock.model.objective import objective_for, unsuited
from gridflock.model.parameters import Parameter, checked_params
from gridflock.model.references import check_supplied
from gridflock.model.results import BusPrice, GeneratorState, Traffic
from gridflock.model.scenario import Network
from gridflock.model.settings import Settings
from gridflock.model.wording import Wording
from gridflock.plants.gate import CommandGate, beyond_control, describe_refusals
from gridflock.plants.port import Command, Observation, PlantPort
from gridflock.plants.simulator import Simulator
from gridflock.studies.continuation import raise_load, with_voltages
from gridflock.studies.once import Solved, solve_once
from gridflock.studies.powerflow import generator_states


@dataclass(frozen=True, kw_only=True)
class OptimizeResult:
    """Losses, costs and generators are the plant's. Unless `status` is "ok", it was left as it was.

    `traffic` is the dispatch's own; `other_traffic` is mostly the estimate that found the loads.
    `warnings` name a start that is not the case's own, and the limits that are not kept.
    The costs are there if the case has any, and the `prices` if cost was the `objective`.
    """

    status: str
    reason: str
    method: str
    generators: list[GeneratorState] = field(default_factory=list)
    initial_losses_mw: float | None = None
    losses_mw: float | None = None
    objective: str = "losses"
    initial_cost_per_h: float | None = None
    cost_per_h: float | None = None
    prices: list[BusPrice] = field(default_factory=list)
    iterations: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    other_traffic: Traffic = field(default_factory=Traffic)
    solve_s: float = 0.0
    network_s: float = 0.0
    binding: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    grid: Grid | None = field(default=None, repr=False)  # with the new set-points
    before: Flow | None = field(default=None, repr=False)
    after: Flow | None = field(default=None, repr=False)
    traces: dict[str, dict[int, list[tuple[int, float]]]] = field(default_factory=dict, repr=False)


Dispatch = Callable[[Grid, Simulator], OptimizeResult]  # it also applies what it finds


def optimize(
    case: CaseSource,
    *,
    method: str = "sweep",
    control: Literal["p", "pq"] = "p",
    objective: Objective | None = None,
    line_limit: LineLimit | None = None,
    areas: str | int | Path = "bus",
    seed: int = 1,
    trace: bool = False,
    params: Mapping[str, Parameter] | None = None,
    network: Network | None = None,
    deployment: Deployment | None = None,
) -> OptimizeResult:
    """Take a grid from its operating point to its least losses or cost, with exact meters.

    `method` is "sweep", "tracing", "tracing-literal", "incremental-cost", "central", or a .py file.
    Control "p" moves active power only; "pq" also moves the generators' voltages and reactive
    power. The `objective` is the losses, unless the method minimises only cost. A line's rating
    limits its current, unless `line_limit` is "power". On a DC bench, "p" moves every source's
    voltage but the lead's.
    """
    if control not in ("p", "pq"):
        raise InputError(f"control must be p or pq, not {control!r}")
    optimizer, extra = find_method("optimizer", method, "central")
    if objective not in (None, "losses", "cost"):
        raise InputError(f"objective must be losses or cost, not {objective!r}")
    objective, stored = (
        objective_for(method, objective),
        with_line_limit(as_settled(read_case(case)), line_limit),
    )
    if cause := unsuited(method, objective, stored.line_limit, stored.is_dc):
        raise InputError(cause)
    check_supplied(stored)
    stored, warnings = (
        with_every_cost(stored, may_start=False) if objective == "cost" else (stored, [])
    )
    warnings += warn_of_limits(stored, control)
    if method == "central":
        dispatch: Dispatch = partial(_centrally, control, objective)
    else:
        settings = Settings(
            optimizer=optimizer,
            control=control,
            objective=objective,
            seed=seed,
            trace=trace,
            params=checked_params(params),
        )
        solve = partial(
            solve_once, settings=settings, deployment=deployment or Deployment(), extra=extra,
            network=network,
        )  # fmt: skip
        dispatch = partial(_on_nodes, method, control, areas, solve)
    grid, status, remark = _start(stored, control, method, dispatch)
    if status != "ok":
        return OptimizeResult(
            status=status, reason=remark, method=method, objective=objective, warnings=warnings
        )
    if remark:
        warn(grid.name, remark)
        warnings.append(remark)
    result = replace(_tried(grid, dispatch), objective=objective)
    return _with_limits(replace(result, warnings=warnings + result.warnings), control)


def _start(
    stored: Grid, control: Control, method: str, dispatch: Dispatch
) -> tuple[Grid, str, str]:
    """An operating point that has a power flow, the status of the search, and a remark on it."""
    if grid := with_shared_load(stored, control):
        return grid, "ok", "" if grid is stored else SHARED
    if may_be_dc(stored):
        warn(stored.name, f"the stored operating point has no power flow. {MAY_BE_DC}")
    unsolved = "the case has no power flow, neither as stored nor with its load shared"
    if grid := raise_load(stored, control, lambda lighter: _tried(lighter, dispatch).grid):
        return grid, "ok", f"{unsolved}, so the start is a dispatch for a lighter load"
    if method != "central":
        reason = f"{unsolved}, nor by way of a lighter load, so the nodes have no grid to measure"
        return stored, "not converged", f"{reason}: try --method central, which needs none"
    from gridflock.solvers.optimizer import optimize_centrally

    found = optimize_centrally(stored, control)
    if found.voltage is None:
        return stored, found.status, f"{unsolved}; {found.reason}"
    grid = stored.with_generators(p_mw=found.p_mw, q_mvar=found.q_mvar, vm=found.vm)
    return with_voltages(grid, found.voltage), "ok", f"{unsolved}, so the start is the optimum"


def _tried(grid: Grid, dispatch: Dispatch) -> OptimizeResult:
    """One dispatch, with what the plant made of it."""
    plant = Simulator(grid, standard_meters(grid), 0.0, 0, Loads(), sheds=False)
    start, before, _ = plant.truth()
    result = dispatch(grid, plant)
    plant.read(0)
    grid, after, _ = plant.truth()
    if not after.converged:
        reason = "the plant's power flow has no solution at the new set-points"
        return replace(result, status="not converged", reason=reason)
    if result.status == "ok" and (limit := worst_movable(grid, after, before)):
        reason = f"the dispatch is not applied, since it breaks {limit.describe()}"
        result, grid, after = replace(result, status="unsafe", reason=reason), start, before
    return replace(
        result,
        generators=generator_states(grid, after),
        initial_losses_mw=before.losses_mw,
        losses_mw=after.losses_mw,
        initial_cost_per_h=start.cost_per_h(before.p_mw),
        cost_per_h=grid.cost_per_h(after.p_mw),
        prices=result.prices if result.status == "ok" else [],
        grid=grid,
        before=before,
        after=after,
    )


def _with_limits(result: OptimizeResult, control: Control) -> OptimizeResult:
    """Name the limits that an applied dispatch has reached, and warn of those that stay broken."""
    grid, after = result.grid, result.after
    if result.status != "ok" or grid is None or after is None:
        return result
    broken = warn_of_angles(grid, after)
    if limit := worst_movable(grid, after):
        broken.append(f"the dispatch does not mend {limit.describe()}, which is broken")
        warn(grid.name, Wording(grid).sentence(broken[-1]))
    return replace(
        result,
        reason="; ".join(filter(None, [result.reason, *broken])),
        warnings=result.warnings + broken,
        binding=[limit.describe() for limit in limits_reached(grid, after, control)],
    )


def _on_nodes(
    method: str,
    control: Control,
    areas: str | int | Path,
    solve: Callable[[Layout, Observation], Solved],
    grid: Grid,
    plant: Simulator,
) -> OptimizeResult:
    layout, scan = Layout(grid, choose_areas(grid, areas), plant.meters), plant.read(0)
    layout.pins = layout.with_leads(None, scan, control)
    solved = solve(layout, scan)
    status = solved.status("estimate")
    result = OptimizeResult(
        status=solved.status("dispatch") if status == "ok" else status,
        reason=solved.alarms(),
        method=method,
        iterations=solved.iterations("dispatch"),
        traffic=total_traffic(solved.reports, "dispatch"),
        other_traffic=total_traffic(solved.reports, "estimate", "traffic"),
        solve_s=solved.seconds,
        network_s=solved.network_s,
        traces=solved.traces(),
        prices=_prices(grid, {row: p for r in solved.reports for row, p in r.prices.items()}),
    )
    if method.endswith(".py"):
        commands = [c for report in solved.reports for c in report.commands if control == "p"]
        mistakes = [NO_TARGET] * sets_no_target(solved.reports)
        result = replace(result, warnings=mistakes + beyond_control(commands, scan, grid))
        for text in result.warnings:
            warn(method, text)
    return _apply(result, solved, plant, CommandGate(grid, layout.base_mva, math.inf), scan)


def _prices(grid: Grid, by_row: Mapping[int, float]) -> list[BusPrice]:
    known = (row for row in sorted(by_row) if math.isfinite(by_row[row]))
    return [BusPrice(int(grid.buses.number[row]), float(by_row[row])) for row in known]


def _apply(
    result: OptimizeResult, solved: Solved, plant: Simulator, gate: CommandGate, seen: Observation
) -> OptimizeResult:
    """All of the commands, or none."""
    gate.observe(1, seen, 0)
    commands, refusals = gate.admit([c for report in solved.reports for c in report.commands], 0)
    if refusals := refusals + [r for report in solved.reports for r in report.refusals]:
        reason = "; ".join(describe_refusals(refusals, plant.truth().grid))
        return replace(result, status="unsafe", reason=reason)
    if result.status == "ok":
        plant.apply(commands)
    return result


def _centrally(
    control: Control, objective: Objective, grid: Grid, plant: PlantPort
) -> OptimizeResult:
    from gridflock.solvers.optimizer import optimize_centrally

    started = time.perf_counter()
    found = optimize_centrally(grid, control, objective)
    if found.status == "ok":
        set_points = enumerate(zip(found.p_mw, found.q_mvar, found.vm, strict=True))
        plant.apply(Command(row, *set_point, scan=1) for row, set_point in set_points)
    return OptimizeResult(
        status=found.status,
        reason=found.reason,
        method="central",
        prices=_prices(
            grid, {} if found.prices_per_mwh is None else dict(enumerate(found.prices_per_mwh))
        ),
        iterations=found.iterations,
        solve_s=time.perf_counter() - started,
    )
