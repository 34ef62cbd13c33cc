"""State estimation: one scan of readings, solved by the nodes or by the central reference."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import chdtri

from flock_sim.grid import Grid
from flock_sim.meters import MeterBank, Sample, standard_meters, with_zero_injections
from flock_sim.network import build_network
from flock_sim.plant import PowerSystem
from flock_sim.readings import Reading
from gridflock.cluster.layout import Layout
from gridflock.cluster.reports import Report, total_traffic
from gridflock.files.areas import choose_areas
from gridflock.files.cases import CaseSource, read_case
from gridflock.files.measurements import read_measurements
from gridflock.files.methods import find_method
from gridflock.files.operating_point import as_settled, starting_point
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError
from gridflock.model.parameters import Parameter, checked_params
from gridflock.model.references import check_supplied, not_on_dc
from gridflock.model.results import wrapped_degrees
from gridflock.model.scenario import Meters, Network
from gridflock.model.settings import Settings
from gridflock.plants.simulator import observe_case
from gridflock.studies.estimate_result import BusEstimate, EstimateResult, Iterate, judge_meters
from gridflock.studies.graph import check_graph
from gridflock.studies.once import Solved, solve_once

ReadingSource = str | Path | Sequence[Reading] | None

# J's excess over its minimum is the squared distance from the optimum, in standard deviations.
# Tight meters make that large even at ADMM's usual stop, within 1e-4 p.u. of the optimum.
_UNCONVERGED_EXCESS = 1e8
_EXCESS_THAT_CAN_FAIL_THE_TEST = 1e7  # the minimum is a linear prediction, which errs from so far


def estimate(
    case: CaseSource,
    measurements: ReadingSource = None,
    *,
    method: str = "sweep",
    areas: str | int | Path = "bus",
    tol: float | None = None,
    remove_bad_data: bool = False,
    alpha: float = 0.01,
    zero_injection: bool = False,
    noise: float = Meters().noise,
    penalty: float | None = None,
    fixed_penalty: bool = False,
    graph: str | None = None,
    seed: int = 1,
    trace: bool = False,
    params: Mapping[str, Parameter] | None = None,
    network: Network | None = None,
    deployment: Deployment | None = None,
) -> EstimateResult:
    """Estimate every bus's voltage. Without `measurements`, readings are simulated with `noise`.

    `method` is "sweep", "admm", "consensus", "central", or a .py file. `alpha` is the level of the
    bad-data test. `penalty` and `fixed_penalty` are ADMM's, and `graph` is consensus's. `trace`
    keeps each iteration in the result, and `network` makes the nodes' network a bad one.
    """
    for name, value in (("tol", tol), ("penalty", penalty)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value}")
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha}")
    estimator, extra = find_method("estimator", method, "central")
    grid = as_settled(read_case(case), at_frequency=measurements is None)
    readings = gather_readings(grid, measurements, noise, seed, zero_injection)
    if method == "central":
        return _centrally(grid, readings, tol, alpha, remove_bad_data)
    settings = Settings(
        estimator=estimator, tol=tol, alpha=alpha, remove_bad_data=remove_bad_data, seed=seed,
        penalty=penalty, fixed_penalty=fixed_penalty, graph=graph, detail=True, trace=trace,
        params=checked_params(params),
    )  # fmt: skip
    layout = Layout(grid, choose_areas(grid, areas), readings)
    check_graph(graph, layout)
    scan = observe_case(grid, build_network(grid), Sample.of(readings))
    check_supplied(grid)
    solved = solve_once(layout, scan, settings, deployment or Deployment(), extra, network)
    return _from_nodes(method, grid, readings, solved, alpha)


def gather_readings(
    grid: Grid, source: ReadingSource, noise: float, seed: int, zero_injection: bool = False
) -> list[Reading]:
    if source is not None:
        readings = read_measurements(source, grid) if isinstance(source, str | Path) else source
        for cause in filter(None, (not_on_dc(grid, reading.kind) for reading in readings)):
            raise InputError(cause)
        return with_zero_injections(grid, readings) if zero_injection else list(readings)
    if not (0 <= noise <= 1 and seed >= 0):
        raise InputError(f"noise must be from 0 to 1 and seed 0 or more, not {noise} and {seed}")
    grid = starting_point(grid, "pq")
    plant = PowerSystem(grid)
    if not plant.flow.converged:
        raise InputError(f"cannot simulate readings: the power flow of {grid.name} has no solution")
    meters = [m for m in standard_meters(grid) if m.to is None or grid.closed[m.branch(grid)]]
    bank = MeterBank(grid, meters, noise, seed)
    return bank.as_readings(bank.read(grid, plant.network, plant.flow))


def _from_nodes(
    method: str, grid: Grid, readings: Sequence[Reading], solved: Solved, alpha: float
) -> EstimateResult:
    reports = solved.reports
    result = EstimateResult(
        status=solved.status("estimate"),
        reason=solved.alarms(),
        method=method,
        grid=grid,
        iterations=solved.iterations("estimate"),
        traffic=total_traffic(reports, "estimate"),
        other_traffic=total_traffic(reports, "traffic"),
        solve_s=solved.seconds,
        network_s=solved.network_s,
        traces=solved.traces(),
    )
    if result.status != "ok":
        return result.failed(
            sorted(bus for report in reports for bus in report.unobservable), readings
        )
    roots = [report for report in reports if report.parent is None and report.buses]
    if reason := _why_unconverged(method, roots):
        return replace(result, status="not converged", reason=reason)
    state, spread = np.zeros((2, len(grid.buses), 2))
    iterates: dict[int, Iterate] = {}
    for report in (report for report in reports if report.buses):
        state[report.buses] = np.reshape(report.state, (-1, 2)) + np.array([0, 1])
        spread[report.buses] = np.reshape(report.deviations, (-1, 2))
        for iteration, rounds, values in report.iterates:
            kept = iterates.setdefault(iteration, Iterate(iteration, len(grid.buses)))
            kept.fill(report.buses, rounds, values)
    reference = build_network(grid).reference
    for kept in iterates.values():  # with angle meters, a method may let the reference bus turn
        kept.va_deg = wrapped_degrees(np.radians(kept.va_deg - kept.va_deg[reference]))
    if grid.is_dc:  # the nodes' angles are zero, but as unsure as the zeros that fix them
        state[:, 0] = spread[:, 0] = 0
    columns = state[:, 1], wrapped_degrees(state[:, 0]), spread[:, 1], np.degrees(spread[:, 0])
    residuals = {slot: pair for report in reports for slot, pair in report.residuals.items()}
    bad = [slot for report in reports for slot in report.bad]
    freedom = sum(root.freedom for root in roots)
    return replace(
        judge_meters(result, readings, residuals, bad),
        buses=_buses(grid, columns),
        iterates=list(iterates.values()),
        objective=sum(root.objective for root in roots),
        tested_objective=sum(root.least_objective for root in roots),
        degrees_of_freedom=freedom,
        threshold=float(chdtri(freedom, alpha)) if freedom > 0 else None,
        consistent=all(root.consistent for root in roots),
    )


def _why_unconverged(method: str, roots: Sequence[Report]) -> str:
    """A method judges itself by its steps, which are also small where it has stalled."""
    for root in roots:
        excess = root.objective - root.least_objective
        allowed = _UNCONVERGED_EXCESS if root.consistent else _EXCESS_THAT_CAN_FAIL_THE_TEST
        if not excess <= max(allowed, root.least_objective):
            return (
                f"{method} stopped at J = {root.objective:.3g}, where one more step would give"
                f" {root.least_objective:.3g}: try a lower --tol, or the sweep"
            )
    return ""


def _centrally(
    grid: Grid, readings: list[Reading], tol: float | None, alpha: float, remove_bad_data: bool
) -> EstimateResult:
    from gridflock.solvers.estimator import CRITICAL_LEVERAGE, estimate_centrally

    started = time.perf_counter()
    found = estimate_centrally(
        grid, readings, tol=tol or 1e-8, alpha=alpha, remove_bad_data=remove_bad_data
    )
    result = EstimateResult(
        status=found.status,
        reason=found.reason,
        method="central",
        grid=grid,
        iterations=found.iterations,
        solve_s=time.perf_counter() - started,
    )
    if found.status != "ok":
        return result.failed(list(found.unobservable_buses), readings)
    residuals = {
        slot: (residual / math.sqrt(1 - share), share) if share < CRITICAL_LEVERAGE else (0.0, 1.0)
        for slot, (residual, share) in enumerate(zip(found.residuals, found.leverages, strict=True))
        if residual or share
    }
    return replace(
        judge_meters(result, readings, residuals, found.bad_slots),
        buses=_buses(grid, (found.vm, found.va_deg, found.vm_std, found.va_std_deg)),
        objective=found.objective,
        tested_objective=found.objective,
        degrees_of_freedom=found.degrees_of_freedom,
        threshold=found.threshold if found.degrees_of_freedom > 0 else None,
        consistent=bool(found.objective <= found.threshold),
    )


def _buses(grid: Grid, columns: Sequence[np.ndarray]) -> list[BusEstimate]:
    # A pinned angle is off zero by rounding far below this.
    rounded = (np.round(column, 14) + 0.0 for column in columns)
    return list(map(BusEstimate, grid.buses.number.tolist(), *(c.tolist() for c in rounded)))
