"""A scenario's [[profile]] and [[battery]] tables, checked against its grid and read."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from flock_sim.costs import FREE, Cost
from flock_sim.grid import PQ, PV, SLACK, Grid
from flock_sim.loads import Profile
from flock_sim.resources import Battery, Resources, Tariff
from gridflock.files.series.profile import read_profile, read_tariff
from gridflock.model.problems import Problems
from gridflock.model.references import missing_bus
from gridflock.model.scenario import BatteryOptions, BusProfile, Scenario

_DAY_S = 86_400


def misfits(plan: Scenario, grid: Grid) -> Iterator[tuple[str, int, str]]:
    """Each table that the grid has no place for: its name, its index, and the cause."""
    for index, profile in enumerate(plan.profile):
        is_repeat = any((p.of, p.bus) == (profile.of, profile.bus) for p in plan.profile[:index])
        cause = missing_bus(grid, profile.bus) or _unprofiled(profile, grid)
        if cause or is_repeat:
            cause = cause or f"bus {profile.bus} has one already"
            yield "profile", index, f"the profile of {profile.of}: {cause}"
    for index, battery in enumerate(plan.battery):
        if cause := missing_bus(grid, battery.bus):
            yield "battery", index, f"the battery: {cause}"


def _unprofiled(profile: BusProfile, grid: Grid) -> str | None:
    bus, row, units = profile.bus, grid.index[profile.bus], _rows_at(grid, profile.bus)
    if profile.of == "load":
        is_loaded = grid.buses.pd_mw[row] or grid.buses.qd_mvar[row]
        return None if is_loaded else f"bus {bus} has no load in the case for it to scale"
    if not units:
        return f"bus {bus} has no generator"
    if profile.of == "generation" and not all(
        0 < p < math.inf for p in grid.generators.p_max_mw[units]
    ):
        return (
            f"it scales the Pmax of each generator at bus {bus}, so that must be finite and above 0"
        )
    return None


def read_resources(plan: Scenario, grid: Grid) -> tuple[Grid, dict[int, Profile], Resources]:
    """The grid with its batteries and first prices, loads' profiles by bus row, and the rest."""
    problems = Problems("the scenario")
    for *_, cause in misfits(plan, grid):
        problems.add(None, cause)
    problems.check()
    loads: dict[int, Profile] = {}
    available: dict[int, Profile] = {}
    tariffs: dict[int, Tariff] = {}
    for each in plan.profile:
        source = each.file, each.column, each.start or plan.load.start
        if each.of == "load":
            loads[grid.index[each.bus]] = read_profile(*source)
        elif each.of == "generation":
            available |= dict.fromkeys(_rows_at(grid, each.bus), read_profile(*source))
        else:
            tariffs |= dict.fromkeys(_rows_at(grid, each.bus), read_tariff(*source))
    if tariffs:
        costs = list(grid.costs or [None] * len(grid.generators))
        for row, tariff in tariffs.items():
            costs[row] = Cost.polynomial(0, tariff.at(0))
        grid = replace(grid, costs=tuple(costs))
    # Until it is told otherwise, an inverter gives all that it can.
    p_mw = grid.generators.p_mw.copy()
    p_mw[list(available)] = grid.generators.p_max_mw[list(available)]
    grid, batteries = grid.with_generators(p_mw=p_mw), {}
    for options in plan.battery:
        given = _tariff_for(options, grid, tariffs)
        batteries[len(grid.generators)] = Battery(
            options.energy_mwh, options.charge, options.efficiency, given
        )
        grid = with_battery(grid, options)
    # A short run shows a part of a day, but a long one is all the time that there is to earn in.
    end_s = plan.duration_s if (plan.duration_s or 0) >= _DAY_S else None
    return grid, loads, Resources(available, tariffs, batteries, plan.scan_s, end_s or math.inf)


def with_battery(grid: Grid, battery: BatteryOptions) -> Grid:
    """It becomes the last generator: one that is free, gives no Q and holds no voltage."""
    units, beside = grid.generators, _rows_at(grid, battery.bus)
    own = {
        "bus": battery.bus, "vm": units.vm[beside[-1]] if beside else 1.0, "in_service": True,
        "p_min_mw": -battery.power_mw, "p_max_mw": battery.power_mw,
    }  # fmt: skip
    columns = {f.name: np.append(getattr(units, f.name), own.get(f.name, 0)) for f in fields(units)}
    is_idle = (grid.buses.number == battery.bus) & np.isin(grid.buses.type, (PV, SLACK))
    is_idle &= not grid.running[beside].any()
    grid = grid.with_generators(**columns).with_buses(type=np.where(is_idle, PQ, grid.buses.type))
    droop = grid.droop.with_follower() if grid.droop else None
    return replace(grid, costs=(*(grid.costs or [None] * len(units)), FREE), droop=droop)


def _tariff_for(battery: BatteryOptions, grid: Grid, tariffs: dict[int, Tariff]) -> Tariff | None:
    """That of its own bus, or else of its island's slack."""
    rows, island = grid.generator_rows, grid.island[grid.index[battery.bus]]
    own = [row for row in tariffs if grid.generators.bus[row] == battery.bus]
    slacks = [
        r for r in tariffs if grid.buses.type[rows[r]] == SLACK and grid.island[rows[r]] == island
    ]
    return tariffs[(own + slacks)[0]] if battery.forecast == "tariff" and own + slacks else None


def _rows_at(grid: Grid, bus: int) -> list[int]:
    return np.flatnonzero(grid.generators.bus == bus).tolist()
