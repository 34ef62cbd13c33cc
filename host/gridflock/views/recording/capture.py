"""A run's header in its JSON form, and a recorded case back into a grid."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import numpy as np

from flock_sim import grid as tables
from flock_sim.costs import Cost, Piece
from flock_sim.grid import Droop, Grid
from gridflock.loop.observer import RunInfo
from gridflock.model.jsonable import jsonable
from gridflock.model.record import Case, CaseCost, CaseDroop, Columns, Header, ScanRecord
from gridflock.model.scenario import Scenario
from gridflock.model.text import encodable

# numpy would take an empty column for floats.
_KINDS = {"bus": np.int64, "from_bus": np.int64, "to_bus": np.int64, "in_service": np.bool_}


def header_of(info: RunInfo) -> Header:
    grid, scenario = info.grid, info.scenario
    case = jsonable(grid)
    case["name"] = encodable(grid.name)
    case["buses"]["name"] = [encodable(name) for name in grid.buses.name] or [""] * len(grid.buses)
    case["costs"] = [cost if cost and cost["pieces"] else None for cost in case["costs"]]
    return Header(
        gridflock=version("gridflock"),
        started=datetime.now(UTC).isoformat(timespec="seconds"),
        runtime=info.runtime,
        seed=scenario.seed,
        scan_s=scenario.scan_s,
        scenario=_without_folders(scenario),
        case=Case.model_validate(case),
        owner=[info.owner[bus] for bus in grid.buses.number.tolist()],
    )


def grid_of(case: Case) -> Grid:
    buses: dict[str, Any] = _arrays(case.buses) | {"name": tuple(case.buses.name)}
    return Grid(
        case.name,
        case.base_mva,
        tables.Buses(**buses),
        tables.Generators(**_arrays(case.generators)),
        tables.Branches(**_arrays(case.branches)),
        phases=case.phases,
        is_bench=case.is_bench,
        costs=tuple(map(_cost, case.costs)),
        line_limit=case.line_limit,
        is_dc=case.is_dc,
        frequency_hz=case.frequency_hz,
        impedance_share=np.array(case.impedance_share) if case.impedance_share else None,
        lead_bus=case.lead_bus,
        droop=_droop(case.droop) if case.droop else None,
    )


def _droop(droop: CaseDroop) -> Droop:
    slopes = np.array(droop.hz_per_mw, float), np.array(droop.vm_per_mva, float)
    is_own = np.array(droop.is_own, bool) if droop.is_own else None
    return Droop(droop.frequency_hz, np.array(droop.forms, bool), *slopes, droop.utility, is_own)


def _cost(cost: CaseCost | None) -> Cost | None:
    if not (cost and cost.pieces):
        return None
    return Cost(tuple(Piece(-math.inf if at is None else at, tuple(c)) for at, c in cost.pieces))


def grid_at(grid: Grid, scan: ScanRecord) -> Grid:
    """The case with a scan's loads, switches, generation and tariffs, and its batteries held."""
    units, own = scan.generators, grid.generators
    vm, loads = (
        np.array(units.vm, float),
        np.array([scan.buses.load_mw, scan.buses.load_mvar], float),
    )
    held_mw = np.where(np.isnan(np.array(units.charge, float)), np.nan, np.array(units.p_mw, float))
    most_mw = np.fmin(own.p_max_mw, np.fmin(np.array(units.available_mw, float), held_mw))
    tariffs = zip(grid.costs, units.tariff_per_mwh, strict=False)
    costs = tuple(cost if price is None else Cost.polynomial(0, price) for cost, price in tariffs)
    return (
        replace(grid, costs=costs, impedance_share=None)  # a scan's loads are those drawn
        .with_buses(pd_mw=loads[0], qd_mvar=loads[1])
        .with_branches(in_service=np.array(scan.branches.closed, dtype=bool))
        .with_generators(
            in_service=np.array(units.running, dtype=bool),
            p_min_mw=np.fmin(np.fmax(own.p_min_mw, held_mw), most_mw),
            p_max_mw=most_mw,
            p_mw=np.where(vm > 0, np.array(units.p_mw, float), own.p_mw),
            q_mvar=np.where(vm > 0, np.array(units.q_mvar, float), own.q_mvar),
            vm=np.where(vm > 0, vm, own.vm),
        )
    )


def _without_folders(scenario: Scenario) -> dict[str, Any]:
    """A recording gets passed on, and should not tell where its author keeps things."""
    keys = scenario.model_dump(mode="python", exclude_none=True)
    places = [(keys, "case"), (keys, "areas"), (keys["load"], "profile")]
    places += [(keys["plant"], "points"), (keys["plant"], "log")]
    places += [(profile, "file") for profile in keys["profile"]]
    for table, key in [*places, (keys["meters"], "file"), (keys["meters"], "forecast")]:
        if key in table:
            table[key] = encodable(PurePath(table[key]).name)
    return keys


def _arrays(table: Columns) -> dict[str, Any]:
    arrays = {}
    for name, column in vars(table).items():
        unlimited = -math.inf if "_min" in name else math.inf
        values = [unlimited if value is None else value for value in column]
        arrays[name] = np.array(values, _KINDS.get(name))
    return arrays
