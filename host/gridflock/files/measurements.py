"""Measurement files: one reading a row, as kind,bus,to,circuit,value,sigma[,source]."""

import csv
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar, get_args

from flock_sim.grid import ISOLATED, Grid
from flock_sim.readings import Kind, Reading, Source
from gridflock.files.numbers import NumberFormat, decimal_marks, whole_number
from gridflock.files.table import Row, Table, read_table
from gridflock.files.text import Cell
from gridflock.model.problems import Problems, fault
from gridflock.model.references import missing_bus, missing_line
from gridflock.model.text import quoted, suggestion

Value = TypeVar("Value")

_COLUMNS = {
    "kind": ("type",),
    "bus": ("from", "frombus", "fbus"),
    "to": ("tobus", "tbus"),
    "circuit": ("ckt",),
    "value": (),
    "sigma": ("std", "stddev"),
    "source": (),
}
_KINDS: dict[str, Kind] = {kind: kind for kind in get_args(Kind)}
_SOURCES: dict[str, Source] = {"real": "real", "pseudo": "pseudo"}


def read_measurements(path: str | Path, grid: Grid) -> list[Reading]:
    """Read a CSV file or a workbook. Raises InputError with every row that does not fit `grid`."""
    table, problems = read_table(path, _COLUMNS, ("kind", "bus", "value", "sigma"))
    numeric = (table.cell(row, name) for row in table.rows for name in ("value", "sigma"))
    numbers = NumberFormat(decimal_marks(numeric), table.delimiter)
    found = (_reading(table, row, numbers, grid, problems) for row in table.rows)
    readings = [reading for reading in found if reading]
    problems.check()
    if not readings:
        raise fault(problems.source, None, "there are no readings below the header")
    return readings


def write_measurements(path: str | Path, readings: Iterable[Reading]) -> None:
    """Write a file that reads back exactly. Zero injections follow from the case and stay out."""
    kept = [reading for reading in readings if reading.source != "zero"]
    width = 7 if any(reading.source != "real" for reading in kept) else 6
    rows = [list(_COLUMNS)[:width]]
    for reading in kept:
        line = ("", "") if reading.to is None else (reading.to, reading.circuit)
        value, sigma = float(reading.value), float(reading.sigma)
        cells = reading.kind, reading.bus, *line, value, sigma, reading.source
        rows.append([str(cell) for cell in cells[:width]])
    try:
        with Path(path).open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows(rows)
    except OSError as error:
        raise fault(path, None, f"cannot be written: {error.strerror}") from None


def _reading(
    table: Table, row: Row, numbers: NumberFormat, grid: Grid, problems: Problems
) -> Reading | None:
    """What the row holds, as far as it can be read. Its faults are added to `problems`."""

    def field(name: str, read: Callable[[Cell], Value], optional: bool = False) -> Value | None:
        cell = table.cell(row, name)
        if optional and str(cell).lower() in ("", "-", "na", "n/a", "nan", "none", "null"):
            return None
        try:
            return read(cell)
        except ValueError as error:
            problems.add(row.line, f"{name} {error}")
            return None

    kind = field("kind", lambda cell: _choice(cell, _KINDS))
    bus, to = field("bus", whole_number), field("to", whole_number, optional=True)
    circuit = field("circuit", whole_number, optional=True)
    value, sigma = field("value", numbers.read), field("sigma", numbers.read)
    source = field("source", lambda cell: _choice(cell, _SOURCES), optional=True)
    if sigma is not None and sigma <= 0:
        problems.add(row.line, f"sigma is {sigma:g}, but must be above zero")
    elif sigma is not None and not 1e-15 <= sigma <= 1e15:
        problems.add(row.line, f"sigma is {sigma:g}, but must lie between 1e-15 and 1e15")
    if value is not None and (cause := _implausible(kind, value)):
        problems.add(row.line, cause)
    if bus is not None and (cause := _misplaced(grid, kind, bus, to, circuit)):
        problems.add(row.line, cause)
    if kind is None or bus is None or value is None or sigma is None:
        return None
    return Reading(kind, bus, to, circuit or 1, value, sigma, source or "real")


def _choice(cell: Cell, choices: dict[str, Value]) -> Value:
    if str(cell).lower() not in choices:
        near = suggestion(cell, choices)
        raise ValueError(f"{quoted(cell)} is none of {', '.join(choices)}{near}")
    return choices[str(cell).lower()]


def _implausible(kind: Kind | None, value: float) -> str | None:
    """A wrong reading is for the bad-data test to find, but a wrong unit is an input error."""
    if kind == "v" and not 0 <= value <= 3:
        return f"a voltage of {value:g} is not in per unit"
    if abs(value) > 1e15:
        return f"value {value:g} is too large to be a reading"
    return None


def _misplaced(
    grid: Grid, kind: Kind | None, bus: int, to: int | None, circuit: int | None
) -> str | None:
    if to is None:
        if cause := missing_bus(grid, bus):
            return cause
        if circuit not in (None, 1):
            return f"circuit {circuit} is given, but `to` is empty"
        isolated = grid.buses.type[grid.index[bus]] == ISOLATED
        return f"bus {bus} is isolated (type 4) in {grid.name}" if isolated else None
    if kind in ("v", "angle"):
        return f"`{kind}` is measured at a bus, so `to` must be empty"
    circuit = 1 if circuit is None else circuit
    if cause := missing_line(grid, bus, to, circuit):
        return cause
    parallel = grid.branches_between(bus, to)
    if grid.closed[parallel[circuit - 1]]:
        return None
    which = f"circuit {circuit} of " if len(parallel) > 1 else ""
    return f"{which}the line between buses {bus} and {to} is open (out of service)"
