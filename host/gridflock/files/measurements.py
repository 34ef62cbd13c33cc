"""Measurement files: one reading a row, as kind,bus,to,circuit,value,sigma[,source][,unit]."""

import csv
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, get_args

from flock_sim.grid import ISOLATED, Grid
from flock_sim.readings import Kind, Reading, Source
from gridflock.files.notices import warn
from gridflock.files.numbers import SENTINELS, NumberFormat, decimal_marks, is_missing, whole_number
from gridflock.files.table import Row, Table, read_table
from gridflock.files.text import Cell
from gridflock.files.units import is_reading_unit, scale_of
from gridflock.model.problems import Problems, fault
from gridflock.model.references import missing_bus, missing_line, not_on_dc
from gridflock.model.text import listed, quoted, suggestion

Value = TypeVar("Value")

COLUMNS = {
    "kind": ("type",),
    "bus": ("from", "frombus", "fbus"),
    "to": ("tobus", "tbus"),
    "circuit": ("ckt",),
    "value": (),
    "sigma": ("std", "stddev"),
    "source": (),
    "unit": ("units",),
}
_KINDS: dict[str, Kind] = {kind: kind for kind in get_args(Kind)}
_SOURCES: dict[str, Source] = {"real": "real", "pseudo": "pseudo"}
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_BEYOND_THE_LOAD = 10  # times the grid's whole load, which no real power reaches
_TO_NEUTRAL_PU = 0.52, 0.64  # 0.9 to 1.1 p.u., divided by the root of 3


def read_measurements(path: str | Path, grid: Grid) -> list[Reading]:
    """Read a CSV file or a workbook. Raises InputError with every row that does not fit `grid`.

    A dead meter is left out, with a warning.
    """
    table, problems = read_table(path, COLUMNS, ("kind", "bus", "value", "sigma"))
    reader = RowReader(table, grid, problems)
    readings = [r for r in map(reader.read, table.rows) if r and not math.isnan(r.value)]
    problems.check()
    if not readings:
        cause = "every meter is dead" if reader.dead else "there are no readings below the header"
        raise fault(problems.source, None, cause)
    if reader.dead:
        warn(problems.source, f"left out, with no reading: {listed(reader.dead)}")
    for guess in reader.guesses:
        warn(problems.source, guess)
    return readings


def write_measurements(path: str | Path, readings: Iterable[Reading]) -> None:
    """Write a file that reads back exactly. Zero injections follow from the case and stay out."""
    kept = [reading for reading in readings if reading.source != "zero"]
    width = 7 if any(reading.source != "real" for reading in kept) else 6
    rows = [list(COLUMNS)[:width]]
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


class RowReader:
    """Adds each row's faults to `problems`, and keeps what is to be warned of.

    In a log, times show the decimal mark too, and a line that the case has open may have closed.
    """

    def __init__(self, table: Table, grid: Grid, problems: Problems, is_log: bool = False) -> None:
        self._table, self._grid, self._problems, self._is_log = table, grid, problems, is_log
        self.dead: list[str] = []
        self.guesses: dict[str, None] = {}
        names = ["value", "sigma"] + ["time"] * is_log
        numeric = (table.cell(row, name) for row in table.rows for name in names)
        self.numbers = NumberFormat(decimal_marks(numeric), table.delimiter)
        self._load_mva = float(abs(grid.buses.pd_mw + 1j * grid.buses.qd_mvar).sum())
        units = {self._unit(row) for row in table.rows} - {""}
        # The column may number generating units.
        self._has_units = any(map(is_reading_unit, units))
        if units and not self._has_units:
            self.guesses["the column `unit` holds no unit such as kW or V, and is ignored"] = None

    def read(self, row: Row) -> Reading | None:
        """A dead meter's value is NaN."""
        kind = self._field(row, "kind", lambda cell: _choice(cell, _KINDS))
        bus = self._field(row, "bus", whole_number)
        to = self._field(row, "to", whole_number, optional=True)
        circuit = self._field(row, "circuit", whole_number, optional=True)
        source = self._field(row, "source", lambda cell: _choice(cell, _SOURCES), optional=True)
        dead = self._is_dead(row)
        value = None if dead else self._field(row, "value", self.numbers.read)
        sigma = None if dead else self._field(row, "sigma", self.numbers.read)
        if sigma is not None and sigma <= 0:
            self._problems.add(row.line, f"sigma is {sigma:g}, but must be above zero")
        if bus is None:
            return None
        if cause := _misplaced(self._grid, kind, bus, to, circuit, dead or self._is_log):
            self._problems.add(row.line, cause)
        if kind is None or bus not in self._grid.index:
            return None
        meter = Reading(kind, bus, to, circuit or 1, source=source or "real")
        if dead:
            return self._as_dead(row, meter)
        if value is None or sigma is None:
            return None
        return self._converted(row, replace(meter, value=value, sigma=sigma))

    def _field(
        self, row: Row, name: str, read: Callable[[Cell], Value], optional: bool = False
    ) -> Value | None:
        cell = self._table.cell(row, name)
        if optional and str(cell).lower() in ("", "-", "na", "n/a", "nan", "none", "null"):
            return None
        try:
            return read(cell)
        except ValueError as error:
            self._problems.add(row.line, f"{name} {error}")
            return None

    def _unit(self, row: Row) -> str:
        unit = str(self._table.cell(row, "unit"))
        return "" if is_missing(unit) and not is_reading_unit(unit) else unit

    def _is_dead(self, row: Row) -> bool:
        value, sigma = self._table.cell(row, "value"), self._table.cell(row, "sigma")
        return is_missing(value) or any(_INFINITE.fullmatch(str(cell)) for cell in (value, sigma))

    def _as_dead(self, row: Row, meter: Reading) -> Reading:
        self.dead.append(f"{meter.describe()} (line {row.line})")
        return replace(meter, value=math.nan, sigma=1.0)

    def _converted(self, row: Row, given: Reading) -> Reading | None:
        unit, size = self._unit(row) * self._has_units, max(abs(given.value), given.sigma)
        try:
            factor, guess = scale_of(unit, given.kind, given.bus, self._grid, size)
        except ValueError as error:
            self._problems.add(row.line, f"unit {error}")
            return None
        value, sigma = given.value * factor, given.sigma * factor
        may_be_real = given.kind in ("p", "q") and -value < _BEYOND_THE_LOAD * self._load_mva
        if given.value in SENTINELS and not may_be_real:
            return self._as_dead(row, given)
        if sigma > 0 and not 1e-15 <= sigma <= 1e15:
            cause = f"sigma is {sigma:g}, but must lie between 1e-15 and 1e15"
            self._problems.add(row.line, cause)
        if implausible := _implausible(given, value, unit):
            self._problems.add(row.line, implausible)
        in_volts = given.kind == "v" and "v" in unit.lower() and self._grid.phases == 3
        if in_volts and _TO_NEUTRAL_PU[0] < value < _TO_NEUTRAL_PU[1]:
            guess = "volts are taken to be between lines, but some look measured to neutral"
        if guess:
            self.guesses[guess] = None
        return replace(given, value=value, sigma=sigma)


def _choice(cell: Cell, choices: dict[str, Value]) -> Value:
    if str(cell).lower() not in choices:
        near = suggestion(cell, choices)
        raise ValueError(f"{quoted(cell)} is none of {', '.join(choices)}{near}")
    return choices[str(cell).lower()]


def _implausible(given: Reading, value: float, unit: str) -> str | None:
    """A wrong reading is for the bad-data test to find, but a wrong unit is an input error."""
    if given.kind == "v" and not 0 <= value <= 3:
        if value != given.value:
            return f"a voltage of {given.value:g} {quoted(unit)} would be {value:g} p.u."
        return f"a voltage of {value:g} is not in per unit: give V or kV in a column `unit`"
    if abs(value) > 1e15:
        return f"value {value:g} is too large to be a reading"
    return None


def _misplaced(
    grid: Grid, kind: Kind | None, bus: int, to: int | None, circuit: int | None, dead: bool
) -> str | None:
    """A meter on an open line or an isolated bus can only be dead."""
    if cause := kind and not_on_dc(grid, kind):
        return cause
    if to is None:
        if cause := missing_bus(grid, bus):
            return cause
        if circuit not in (None, 1):
            return f"circuit {circuit} is given, but `to` is empty"
        isolated = grid.buses.type[grid.index[bus]] == ISOLATED and not dead
        return f"bus {bus} is isolated (type 4) in {grid.name}" if isolated else None
    if kind in ("v", "angle"):
        return f"`{kind}` is measured at a bus, so `to` must be empty"
    circuit = 1 if circuit is None else circuit
    if cause := missing_line(grid, bus, to, circuit):
        return cause
    parallel = grid.branches_between(bus, to)
    if dead or grid.closed[parallel[circuit - 1]]:
        return None
    which = f"circuit {circuit} of " if len(parallel) > 1 else ""
    return f"{which}the line between buses {bus} and {to} is open (out of service)"
