"""Scenario files."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, time
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flock_sim.grid import Grid
from gridflock.files.bench import is_bench
from gridflock.files.cases import builtin_cases, read_case
from gridflock.files.droop import droop_misfits, with_droop
from gridflock.files.methods import method_choices
from gridflock.files.operating_point import starting_point
from gridflock.files.resources import misfits, with_battery
from gridflock.files.text import builtin_file, builtin_names, exists, is_unknown_name
from gridflock.files.toml import Document, Place, read_toml, validated
from gridflock.model.errors import InputError
from gridflock.model.events import misfit, misnamed
from gridflock.model.problems import Problems
from gridflock.model.references import missing_bus
from gridflock.model.scenario import BatteryOptions, DroopOptions, Event, Scenario
from gridflock.model.text import quoted, suggestion

# The keys that hold a path, and the folder of the built-in names that each also takes.
PATH_KEYS = {
    ("case",): "cases",
    ("areas",): "areas",
    ("meters", "file"): "",
    ("meters", "forecast"): "",
    ("load", "profile"): "profiles",
    ("plant", "points"): "",
    ("plant", "log"): "",
}
# Keys whose values are our own words, and so may have any letter case.
_WORDS = (
    "do",
    "kind",
    "control",
    "estimator",
    "optimizer",
    "secondary",
    "objective",
    "line_limit",
    "io",
    "of",
    "forecast",
)


def builtin_scenarios() -> list[str]:
    return builtin_names("scenarios")


def read_scenario(source: str | Path | Scenario) -> Scenario:
    """Read a scenario file or a built-in scenario, or make the default scenario of a case."""
    return source if isinstance(source, Scenario) else open_scenario(source)[0]


def open_scenario(source: str | Path) -> tuple[Scenario, Grid | None]:
    """With the grid, if that had to be read to check the file."""
    path = builtin_file("scenarios", source) or Path(source)
    if path.suffix.lower() == ".toml":
        document = read_toml(path, as_typed=["boards", "params"])
        if not is_bench(document):
            return _scenario(document, path.expanduser().absolute().parent)
    elif not builtin_file("cases", source) and is_unknown_name(source):
        scenarios, cases = builtin_scenarios(), builtin_cases()
        raise InputError(
            f"{quoted(source)} is neither a file nor a built-in scenario or case"
            f"{suggestion(source, scenarios + cases)}. The built-in scenarios are"
            f" {', '.join(scenarios)}. The built-in cases are {', '.join(cases)}"
        )
    return Scenario(case=source if isinstance(source, str) else str(path.absolute())), None


def droop_case(path: Path) -> Grid | None:
    """The grid of a scenario file that has droop, at its first set-points. None for others."""
    if "case" not in read_toml(path).data:
        return None
    plan, grid = open_scenario(path)
    assert grid
    if not (plan.droop or grid.droop):
        return None
    return with_droop(starting_point(grid, plan.control.control), plan.droop)


def _scenario(document: Document, folder: Path) -> tuple[Scenario, Grid | None]:
    problems, data = Problems(document.source), document.data
    _normalise(data)
    found = {place: _resolve(document, place, folder, problems) for place in PATH_KEYS}
    for index in range(len(_tables(data, "profile"))):
        _resolve(document, ("profile", index, "file"), folder, problems)
    scenario = validated(document, Scenario, problems)
    tables: dict[Place, Any] = {("control",): data.get("control")}
    tables |= {("event", index): keys for index, keys in enumerate(_tables(data, "event"))}
    for place, keys in tables.items():
        causes = misnamed(keys, method_choices()) if isinstance(keys, dict) else {}
        for role, cause in causes.items():
            problems.add(document.line([*place, role]), cause)
    grid = None
    if found["case",]:
        try:
            grid = read_case(data["case"])
        except InputError as error:
            problems.add(document.line(["case"]), str(error))
        else:
            _check_references(document, grid, problems)
            for name, index, cause in misfits(scenario, grid) if scenario else ():
                problems.add(document.line([name, index]), cause)
            if scenario and scenario.droop:
                _check_droop(document, scenario.droop, grid, problems)
    problems.check()
    assert scenario is not None
    return scenario, grid


def _normalise(data: dict[str, Any]) -> None:
    """Put what TOML has a type of its own for, or a user may capitalise, as the model has it."""

    def convert(table: Any, key: str, kind: Any, how: Callable[[Any], Any]) -> None:
        if isinstance(table, dict) and isinstance(table.get(key), kind):
            table[key] = how(table[key])

    convert(data, "areas", int, str)
    for table in data.get("load"), *_tables(data, "profile"):
        convert(table, "start", date | time, lambda start: start.isoformat())
        convert(table, "column", int, str)
    listed = (table for name in ("event", "profile", "battery") for table in _tables(data, name))
    for table in data.get("control"), data.get("plant"), *listed:
        for key in _WORDS:
            convert(table, key, str, lambda word: word.strip().lower())


def _tables(data: dict[str, Any], name: str) -> list[Any]:
    return tables if isinstance(tables := data.get(name), list) else []


def _resolve(document: Document, place: tuple[Any, ...], folder: Path, problems: Problems) -> bool:
    """Make a path absolute. False if there is none, or it leads nowhere."""
    table = document.data if len(place) == 1 else document.data.get(place[0])
    if isinstance(table, list) and isinstance(place[1], int):
        table = table[place[1]]
    if not isinstance(table, dict) or not isinstance(typed := table.get(place[-1]), str):
        return False
    builtins, typed = PATH_KEYS.get(place, "profiles"), typed.strip()
    if builtins == "areas" and re.fullmatch(r"bus|case|-?\d+", typed, re.IGNORECASE):
        table["areas"] = typed.lower()
        return True
    if builtins and (builtin := builtin_file(builtins, typed)):
        table[place[-1]] = builtin.stem
        return True
    for spelling in (typed, typed.replace("\\", "/")):  # a scenario written on Windows
        if spelling and exists(path := Path(spelling) if spelling[0] == "~" else folder / spelling):
            table[place[-1]] = str(path.expanduser())
            return True
    if place == ("plant", "points") and typed and typed.isprintable():
        table["points"] = str(folder / typed)  # `gridflock plant` may have yet to write it
        return False
    names = builtin_names(builtins) if builtins else []
    cause = f"there is no file {quoted(typed)} in {folder}{suggestion(typed, names)}"
    if not typed.isprintable():
        cause += ": write a path with / or in 'single quotes'"
    problems.add(
        document.line(place), f"`{'.'.join(p for p in place if isinstance(p, str))}`: {cause}"
    )
    return False


def _check_droop(document: Document, options: DroopOptions, grid: Grid, problems: Problems) -> None:
    causes = dict(droop_misfits(options, grid))
    given = options.model_fields_set
    if grid.is_dc:
        for key, what in {"frequency_hz": "frequency", "q_percent": "vars"}.items():
            if key in given and getattr(options, key):
                causes[key] = f"a DC bench has no {what}: remove `{key}`"
    elif "frequency_hz" in given and grid.frequency_hz not in (None, options.frequency_hz):
        causes["frequency_hz"] = f"the bench's own `frequency_hz` is {grid.frequency_hz:g}"
    for key, cause in causes.items():
        problems.add(document.line(["droop", key] if key else ["droop"]), cause)


def _check_references(document: Document, grid: Grid, problems: Problems) -> None:
    for keys in _tables(document.data, "battery"):  # which an event may trip
        with suppress(ValidationError):
            battery = BatteryOptions.model_validate(keys)
            grid = grid if missing_bus(grid, battery.bus) else with_battery(grid, battery)
    for index, keys in enumerate(_tables(document.data, "event")):
        try:
            event = Event.model_validate(keys)
        except ValidationError:
            continue  # already named with the rest of the file's keys
        if cause := misfit(event, grid):
            problems.add(document.line(["event", index]), f"{event.describe()}: {cause}")
    boards = document.data.get("boards")
    for name, bus in boards.items() if isinstance(boards, dict) else ():
        if isinstance(bus, int) and (cause := missing_bus(grid, bus)):
            problems.add(document.line(["boards", name]), f"board {quoted(name)}: {cause}")
