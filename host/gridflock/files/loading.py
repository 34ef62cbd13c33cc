"""The door of a run: reads a scenario and all that it names, once."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from flock_sim.grid import Grid
from flock_sim.limits import Objective
from flock_sim.loads import Loads
from flock_sim.meters import standard_meters, with_pseudo_injections
from flock_sim.resources import Resources
from gridflock.files.areas import choose_areas
from gridflock.files.cases import read_case
from gridflock.files.droop import with_droop
from gridflock.files.forecasts import read_forecast
from gridflock.files.measurements import read_measurements
from gridflock.files.methods import find_method, method_choices
from gridflock.files.notices import warn_of_limits
from gridflock.files.objective import with_every_cost, with_line_limit
from gridflock.files.operating_point import starting_point
from gridflock.files.points import read_points
from gridflock.files.reading_log import read_log
from gridflock.files.resources import read_resources
from gridflock.files.scenarios import open_scenario
from gridflock.files.series import read_profile
from gridflock.model.errors import InputError
from gridflock.model.events import misnamed
from gridflock.model.loaded import LoadedScenario
from gridflock.model.objective import objective_for, suited, unsuited
from gridflock.model.parameters import Parameter, checked_params
from gridflock.model.scenario import Scenario

_LONG_SCAN_S = 60  # in which a battery or an inverter covers its whole range many times over


def load_scenario(
    source: str | Path | Scenario,
    grid: Grid | None = None,
    *,
    areas: str | int | Path | None = None,
    estimator: str | None = None,
    optimizer: str | None = None,
    secondary: str | None = None,
    control: str | None = None,
    objective: Objective | None = None,
    line_limit: str | None = None,
    params: Mapping[str, Parameter] | None = None,
    plant: Literal["scenario", "simulator", "python"] = "scenario",
    **keys: object,
) -> LoadedScenario:
    """The arguments that are given replace the scenario's own. Only they may name method files.

    Unless the `plant` is the scenario's, the files under [plant] are left unread.
    """
    plan, own_grid = (source, None) if isinstance(source, Scenario) else open_scenario(source)
    own = plan.control
    for cause in misnamed(dict(own), method_choices()).values():
        raise InputError(cause)
    estimator, files = find_method("estimator", estimator or own.estimator)
    optimizer, more = find_method("optimizer", optimizer or own.optimizer, "none")
    secondary, further = find_method("secondary", secondary or own.secondary, "none")
    chosen: dict[str, object] = {
        "estimator": estimator,
        "optimizer": optimizer,
        "secondary": secondary,
        "control": control or own.control,
        "objective": objective_for(optimizer, objective or own.objective),
        "line_limit": line_limit or own.line_limit,
    }
    chosen["params"] = own.params | checked_params(params)
    plan = _override(plan, control=dict(own) | chosen, areas=areas and str(areas), **keys)
    grid = with_line_limit(grid or own_grid or read_case(plan.case), plan.control.line_limit)
    points_file = plan.plant.points if plant == "scenario" else None
    log_file = plan.plant.log if plant == "scenario" else None
    is_standalone = plant == "scenario" and plan.plant.io == "nodes"
    is_simulated = not (plant == "python" or points_file or log_file or is_standalone)
    grid, bus_loads, resources = read_resources(plan, grid)
    _check_resources(plan, resources, is_simulated and plant == "scenario")
    if resources and plan.scan_s >= _LONG_SCAN_S and "ramp" not in own.model_fields_set:
        plan = _override(plan, control=dict(plan.control) | {"ramp": 1})
    if plan.control.objective == "cost":
        grid, _ = with_every_cost(grid, resources.available)
    if is_simulated:  # only a simulator starts where we say
        grid = starting_point(grid, plan.control.control)
    grid = with_droop(grid, plan.droop, resources)
    if further and not grid.droop:
        raise InputError("a secondary control needs a grid with droop: add [droop] to the scenario")
    warn_of_limits(grid, plan.control.control)
    for name, bus in plan.boards.items():
        if bus not in grid.index:
            raise InputError(f"[boards] gives {name!r} bus {bus}, which {grid.name} does not have")
    load, meters = plan.load, plan.meters
    listed = None if meters.file is None else read_measurements(meters.file, grid)
    log = () if log_file is None else read_log(log_file, grid)
    if log and plan.duration_s is None:
        scans = math.ceil(log[-1].t_s / plan.scan_s - 1e-9) + 1
        plan = _override(plan, duration_s=scans * plan.scan_s)
    return LoadedScenario(
        plan,
        grid,
        choose_areas(grid, plan.areas if areas is None else areas),
        standard_meters(grid) if listed is None else with_pseudo_injections(grid, listed),
        Loads(
            read_profile(load.profile, load.column, load.start) if load.profile else None,
            read_forecast(meters.forecast) if meters.forecast else None,
            meters.pseudo_sigma,
            bus_loads,
        ),
        _suited_methods(plan, grid),
        files | more | further,
        points=() if points_file is None else read_points(points_file, grid, is_standalone),
        log=log,
        is_standalone=is_standalone,
        resources=resources,
    )


def _check_resources(plan: Scenario, resources: Resources, is_simulated: bool) -> None:
    if resources and not is_simulated:
        raise InputError(
            "a [[battery]], and a [[profile]] of generation or price, need the simulator in `run`:"
            " no other plant reports charge, available power or prices"
        )
    if (
        resources.batteries
        and plan.control.objective != "cost"
        and plan.control.optimizer != "none"
    ):
        raise InputError('a [[battery]] plans against prices, so it needs objective = "cost"')


def _suited_methods(plan: Scenario, grid: Grid) -> dict[str, tuple[str, ...]]:
    """Raises InputError if the scenario names an optimizer that is not among them."""
    aim = str(plan.control.objective), plan.control.line_limit, grid.is_dc
    for name in plan.control.optimizer, *(event.optimizer for event in plan.event):
        if name and (cause := unsuited(name, *aim)):
            raise InputError(cause)
    return suited(method_choices(), *aim)


def _override(plan: Scenario, **given: object) -> Scenario:
    changes = {key: value for key, value in given.items() if value is not None}
    try:
        return Scenario.model_validate(plan.model_dump() | changes)
    except ValidationError as error:
        problems = (f"{problem['loc'][0]}: {problem['msg']}" for problem in error.errors())
        raise InputError("; ".join(problems)) from None
