"""Scenario files, and the check that their events fit the grid."""

import re
from collections.abc import Callable, Iterable
from datetime import date, time
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flock_sim.grid import Grid
from gridflock.errors import InputError
from gridflock.readers.bench import is_bench
from gridflock.readers.cases import builtin_cases, read_case
from gridflock.readers.problems import Problems, quoted, suggestion
from gridflock.readers.references import missing_bus, missing_line
from gridflock.readers.text import builtin_file, builtin_names, exists, is_unknown_name
from gridflock.readers.toml import Document, Place, read_toml, validated
from gridflock.scenario import Event, Scenario
from gridflock.testbed.methods import builtin_methods

# The keys that hold a path, and the folder of the built-in names that each also takes.
_PATHS = {
    ("case",): "cases",
    ("areas",): "areas",
    ("meters", "file"): "",
    ("meters", "forecast"): "",
    ("load", "profile"): "profiles",
}
# Keys whose values are our own words, and so may have any letter case.
_WORDS = ("do", "kind", "control", "estimator", "optimizer")


def builtin_scenarios() -> list[str]:
    return builtin_names("scenarios")


def read_scenario(source: str | Path | Scenario) -> Scenario:
    """Read a scenario file or a built-in scenario, or make the default scenario of a case."""
    if isinstance(source, Scenario):
        return source
    path = builtin_file("scenarios", source) or Path(source)
    if path.suffix.lower() == ".toml":
        document = read_toml(path, as_typed=["boards"])
        if not is_bench(document):
            return _scenario(document, path.expanduser().absolute().parent)
    elif not builtin_file("cases", source) and is_unknown_name(source):
        scenarios, cases = builtin_scenarios(), builtin_cases()
        raise InputError(
            f"{quoted(source)} is neither a file nor a built-in scenario or case"
            f"{suggestion(source, scenarios + cases)}. The built-in scenarios are"
            f" {', '.join(scenarios)}. The built-in cases are {', '.join(cases)}"
        )
    return Scenario(case=source if isinstance(source, str) else str(path.absolute()))


def check_events(events: Iterable[Event], grid: Grid) -> None:
    """Raise InputError, naming every event that refers to something that the grid lacks."""
    problems = Problems("the scenario")
    for event in events:
        if cause := _misfit(event, grid):
            problems.add(None, f"{event.describe()}: {cause}")
    problems.check()


def _scenario(document: Document, folder: Path) -> Scenario:
    problems, data = Problems(document.source), document.data
    _normalise(data)
    found = {place: _resolve(document, place, folder, problems) for place in _PATHS}
    scenario = validated(document, Scenario, problems)
    _check_methods(document, problems)
    if found["case",]:
        try:
            grid = read_case(data["case"])
        except InputError as error:
            problems.add(document.line(["case"]), str(error))
        else:
            _check_references(document, grid, problems)
    problems.check()
    assert scenario is not None
    return scenario


def _normalise(data: dict[str, Any]) -> None:
    """Put what TOML has a type of its own for, or a user may capitalise, as the model has it."""

    def convert(table: Any, key: str, kind: Any, how: Callable[[Any], Any]) -> None:
        if isinstance(table, dict) and isinstance(table.get(key), kind):
            table[key] = how(table[key])

    convert(data, "areas", int, str)
    convert(data.get("load"), "start", date | time, lambda start: start.isoformat())
    convert(data.get("load"), "column", int, str)
    for table in [data.get("control"), *_events(data)]:
        for key in _WORDS:
            convert(table, key, str, lambda word: word.strip().lower())


def _events(data: dict[str, Any]) -> list[Any]:
    return events if isinstance(events := data.get("event"), list) else []


def _resolve(document: Document, place: tuple[str, ...], folder: Path, problems: Problems) -> bool:
    """Make a path absolute. False if there is none, or it leads nowhere."""
    table = document.data if len(place) == 1 else document.data.get(place[0])
    if not isinstance(table, dict) or not isinstance(typed := table.get(place[-1]), str):
        return False
    builtins, typed = _PATHS[place], typed.strip()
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
    names = builtin_names(builtins) if builtins else []
    cause = f"there is no file {quoted(typed)} in {folder}{suggestion(typed, names)}"
    if not typed.isprintable():
        cause += ": write a path with / or in 'single quotes'"
    problems.add(document.line(place), f"`{'.'.join(place)}`: {cause}")
    return False


def _check_methods(document: Document, problems: Problems) -> None:
    known = {
        "estimator": builtin_methods("estimation"),
        "optimizer": [*builtin_methods("dispatch"), "none"],
    }
    tables: dict[Place, Any] = {("control",): document.data.get("control")}
    tables |= {("event", index): keys for index, keys in enumerate(_events(document.data))}
    for (place, table), (key, names) in product(tables.items(), known.items()):
        if (
            isinstance(table, dict)
            and isinstance(name := table.get(key), str)
            and name not in names
        ):
            cause = f"{quoted(name)} is none of {', '.join(names)}{suggestion(name, names)}"
            problems.add(document.line([*place, key]), f"`{key}` {cause}")


def _check_references(document: Document, grid: Grid, problems: Problems) -> None:
    for index, keys in enumerate(_events(document.data)):
        try:
            event = Event.model_validate(keys)
        except ValidationError:
            continue  # already named with the rest of the file's keys
        if cause := _misfit(event, grid):
            problems.add(document.line(["event", index]), f"{event.describe()}: {cause}")
    boards = document.data.get("boards")
    for name, bus in boards.items() if isinstance(boards, dict) else ():
        if isinstance(bus, int) and (cause := missing_bus(grid, bus)):
            problems.add(document.line(["boards", name]), f"board {quoted(name)}: {cause}")


def _misfit(event: Event, grid: Grid) -> str | None:
    if event.do == "scale-load" and (event.factor or 0) < 0:
        return "a load cannot be scaled by a negative factor"
    if event.bus is None:
        return None
    if event.to is None:
        if cause := missing_bus(grid, event.bus):
            return cause
        if event.do.endswith("-generator") and event.bus not in grid.generators.bus:
            return f"bus {event.bus} has no generator"
        return "`circuit` is given, but not `to`" if event.circuit else None
    if event.do.endswith("-link"):  # nodes that heal a gap talk with no line between them
        same = "a link joins two different buses" if event.bus == event.to else None
        return missing_bus(grid, event.bus) or missing_bus(grid, event.to) or same
    if event.kind in ("v", "angle"):
        return f"`{event.kind}` is measured at a bus, so it takes no `to`"
    if cause := missing_line(grid, event.bus, event.to, event.circuit or 1):
        return cause
    parallel = grid.branches_between(event.bus, event.to)
    rows = [parallel[event.circuit - 1]] if event.circuit else parallel
    if event.do == "close-line" and not all(grid.branches.r[rows] + 1j * grid.branches.x[rows]):
        return "its r and x are both zero: give a closed switch an x of 1e-7"
    return None
