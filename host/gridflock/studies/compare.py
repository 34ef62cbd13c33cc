"""Every method side by side, on the same grid, readings and network."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridflock.files.cases import CaseSource, read_case
from gridflock.files.measurements import read_measurements
from gridflock.files.methods import Role, builtin_methods
from gridflock.files.objective import with_line_limit
from gridflock.model.objective import objective_for, unsuited
from gridflock.model.results import Traffic
from gridflock.studies.estimate import ReadingSource, estimate
from gridflock.studies.estimate_result import BusEstimate, EstimateResult
from gridflock.studies.optimize import OptimizeResult, optimize


@dataclass(frozen=True)
class EstimatorRow:
    """`distance` is the largest difference from the central estimate, in p.u. or radians."""

    method: str
    status: str
    reason: str
    distance: float | None
    objective: float | None
    iterations: int
    traffic: Traffic
    solve_s: float
    result: EstimateResult = field(repr=False)
    network_s: float = 0.0


@dataclass(frozen=True)
class OptimizerRow:
    """`gap_percent` is by how much the losses, or the cost if that is the objective, exceed the
    central method's.
    """

    method: str
    status: str
    reason: str
    losses_mw: float | None
    gap_percent: float | None
    iterations: int
    traffic: Traffic
    solve_s: float
    binding: list[str]
    result: OptimizeResult = field(repr=False)
    network_s: float = 0.0
    cost_per_h: float | None = None


@dataclass(frozen=True)
class EstimatorComparison:
    """`status` is the central method's."""

    status: str
    reason: str
    methods: list[EstimatorRow]


@dataclass(frozen=True)
class OptimizerComparison:
    """`status` is the central method's."""

    status: str
    reason: str
    initial_losses_mw: float | None
    methods: list[OptimizerRow]
    objective: str = "losses"
    initial_cost_per_h: float | None = None


def compare_estimators(
    case: CaseSource, measurements: ReadingSource = None, *, method: str = "sweep", **options: Any
) -> EstimatorComparison:
    """`options` are those of `estimate`. A `method` that is a file joins the built-in ones."""
    grid = read_case(case)
    if isinstance(measurements, str | Path):  # once, so that its warnings come once
        measurements = read_measurements(measurements, grid)
    exact: dict[str, Any] = options | {"tol": None}
    central = estimate(grid, measurements, method="central", **exact)
    names = _distributed("estimator", method)
    results = [estimate(grid, measurements, method=name, **options) for name in names]
    rows = [
        EstimatorRow(
            r.method, r.status, r.reason, distance(r.buses, central.buses),
            r.objective, r.iterations, r.traffic, r.solve_s, r, r.network_s,
        )
        for r in [*results, central]
    ]  # fmt: skip
    return EstimatorComparison(central.status, central.reason, rows)


def compare_optimizers(
    case: CaseSource, *, method: str = "sweep", **options: Any
) -> OptimizerComparison:
    """`options` are those of `optimize`. A `method` that is a file joins the built-in ones.

    Those that do not serve the objective are left out.
    """
    grid = with_line_limit(read_case(case), options.get("line_limit"))
    objective = options["objective"] = objective_for(method, options.get("objective"))
    central = optimize(grid, method="central", **options)
    results = [
        optimize(grid, method=name, **options)
        for name in _distributed("optimizer", method)
        if name == method or not unsuited(name, objective, grid.line_limit, grid.is_dc)
    ]
    rows = [
        OptimizerRow(
            r.method, r.status, r.reason, r.losses_mw if r.status == "ok" else None,
            gap_percent(r, central), r.iterations, r.traffic, r.solve_s, r.binding, r,
            r.network_s, r.cost_per_h if r.status == "ok" else None,
        )
        for r in [*results, central]
    ]  # fmt: skip
    return OptimizerComparison(
        central.status,
        central.reason,
        central.initial_losses_mw,
        rows,
        objective,
        central.initial_cost_per_h,
    )


def _distributed(role: Role, method: str) -> list[str]:
    return [name for name in dict.fromkeys([method, *builtin_methods(role)]) if name != "central"]


def distance(buses: Sequence[BusEstimate], central: Sequence[BusEstimate]) -> float | None:
    if not (buses and central):
        return None
    return max(
        max(
            abs(one.vm - other.vm),
            abs(math.remainder(math.radians(one.va_deg - other.va_deg), math.tau)),
        )
        for one, other in zip(buses, central, strict=True)
    )


def gap_percent(result: OptimizeResult, central: OptimizeResult) -> float | None:
    own, best = (r.cost_per_h if r.objective == "cost" else r.losses_mw for r in (result, central))
    if not (result.status == central.status == "ok" and best and own):
        return None
    return 100 * (own - best) / abs(best)
