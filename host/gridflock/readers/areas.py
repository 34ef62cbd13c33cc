"""Area files: bus,area, with one row for each bus."""

from pathlib import Path

from flock_sim.grid import ISOLATED, Grid
from gridflock.readers.limits import MAX_BUS_NUMBER
from gridflock.readers.numbers import is_number, whole_number
from gridflock.readers.problems import listed, quoted
from gridflock.readers.references import missing_bus
from gridflock.readers.table import Cell, read_table

_COLUMNS = {"bus": ("busi", "busnumber", "busid"), "area": ("areaid", "areanumber")}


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
        return cell.casefold()
    if not 0 <= (number := whole_number(cell)) <= MAX_BUS_NUMBER:
        raise ValueError(f"{number} is not between 0 and {MAX_BUS_NUMBER}")
    return number


def _numbered(labels: list[int | str]) -> dict[int | str, int]:
    if all(isinstance(label, int) for label in labels):
        return {label: int(label) for label in labels}
    return {label: number for number, label in enumerate(labels, 1)}
