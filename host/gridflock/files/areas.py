"""What `--areas` may be: a word, a count, or a file of bus,area with one row for each bus."""

import re
import unicodedata
from pathlib import Path

from flock_sim.grid import ISOLATED, Grid
from gridflock.files.limits import MAX_BUS_NUMBER
from gridflock.files.numbers import is_number, whole_number
from gridflock.files.table import read_table
from gridflock.files.text import Cell, builtin_file, builtin_names, is_unknown_name
from gridflock.model.errors import InputError
from gridflock.model.references import missing_bus
from gridflock.model.text import listed, quoted, suggestion

_COLUMNS = {"bus": ("busi", "busnumber", "busid"), "area": ("areaid", "areanumber")}


def choose_areas(grid: Grid, areas: str | int | Path) -> dict[int, int] | int:
    """The area of each bus for "bus", "case", a built-in name or a file; or else their count."""
    word = "" if isinstance(areas, Path) else str(areas).strip().lower()
    if word == "bus":
        return {bus: bus for bus in grid.index}
    if word == "case":
        return dict(zip(grid.index, grid.buses.area.tolist(), strict=True))
    if re.fullmatch(r"[-+]?[0-9]{1,18}", word):
        return int(word)
    path = builtin_file("areas", areas) or Path(str(areas))
    if is_unknown_name(path) or not str(areas).strip():
        names = builtin_names("areas")
        raise InputError(
            f"the areas {quoted(areas)} are not known{suggestion(areas, ['bus', 'case', *names])}:"
            f" give bus, case, a count, a file of bus,area or one of {', '.join(names)}"
        )
    return read_areas(path, grid)


def read_areas(path: str | Path, grid: Grid) -> dict[int, int]:
    """The area of each bus. Areas that have names are numbered in their order in the file."""
    table, problems = read_table(path, _COLUMNS, ("bus", "area"))
    labels: dict[int, int | str] = {}
    seen: set[int] = set()
    for row in table.rows:
        try:
            bus = whole_number(table.cell(row, "bus"))
        except ValueError as error:
            problems.add(row.line, f"bus {error}")
            continue
        seen.add(bus)
        try:
            label = _label(table.cell(row, "area"))
        except ValueError as error:
            problems.add(row.line, f"area {error}")
            continue
        if cause := missing_bus(grid, bus):
            problems.add(row.line, cause)
        elif labels.setdefault(bus, label) != label:
            problems.add(row.line, f"bus {bus} is already in area {quoted(labels[bus])}")
    needed = grid.buses.number[grid.buses.type != ISOLATED].tolist()
    if absent := [bus for bus in needed if bus not in seen]:
        problems.add(None, f"no area is given for bus {listed(absent)}")
    problems.check()
    numbers = _numbered(list(dict.fromkeys(labels.values())))
    first = next(iter(labels.values()))
    return {bus: numbers[labels.get(bus, first)] for bus in grid.index}


def _label(cell: Cell) -> int | str:
    if isinstance(cell, str) and cell and not is_number(cell):
        if cell.lower() in ("-", "na", "n/a", "#n/a", "nan", "null"):
            raise ValueError(f"{quoted(cell)} names no area")
        return unicodedata.normalize("NFKC", cell).casefold()
    if not 0 <= (number := whole_number(cell)) <= MAX_BUS_NUMBER:
        raise ValueError(f"{number} is not between 0 and {MAX_BUS_NUMBER}")
    return number


def _numbered(labels: list[int | str]) -> dict[int | str, int]:
    if all(isinstance(label, int) for label in labels):
        return {label: int(label) for label in labels}
    return {label: number for number, label in enumerate(labels, 1)}
