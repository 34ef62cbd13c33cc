"""Logs: measurement files with a column of times."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from flock_sim.grid import Grid
from flock_sim.readings import Reading
from gridflock.files.fields import RowFields, one_of
from gridflock.files.measurements import COLUMNS, RowReader
from gridflock.files.notices import warn
from gridflock.files.numbers import NumberFormat, is_missing, is_number
from gridflock.files.series.stamps import DAY_S, ORDERS, Stamp, parse_stamp
from gridflock.files.table import read_table
from gridflock.files.text import Cell
from gridflock.model.points import FrequencyReading, TimedReading
from gridflock.model.problems import fault
from gridflock.model.references import misplaced
from gridflock.model.text import listed, quoted

_COLUMNS = {"time": ("t", "ts", "times", "timestamp", "datetime", "seconds"), **COLUMNS}
_SERIAL_DAYS = 36_526, 73_050  # the years from 2000 to 2099


def read_log(path: str | Path, grid: Grid) -> list[TimedReading]:
    """In the order of their times. A dead meter's value is NaN. Raises InputError."""
    table, problems = read_table(path, _COLUMNS, ("time", "kind", "bus", "value", "sigma"))
    reader = RowReader(table, grid, problems, is_log=True)
    found: list[tuple[float | Stamp, Reading | FrequencyReading]] = []
    for row in table.rows:
        fields = RowFields(table, row, problems)
        time = fields.needed("time", partial(_time, reader.numbers))
        is_frequency = str(table.cell(row, "kind")).lower() == "f"
        reading = _frequency(fields, reader.numbers, grid) if is_frequency else reader.read(row)
        if time is None or reading is None:
            continue
        if found and _form(time) != _form(found[0][0]):
            fields.fault(f"its time is not like the first, which is {_form(found[0][0])}")
        found.append((time, reading))
    problems.check()
    if not found:
        raise fault(problems.source, None, "there are no readings below the header")
    try:
        times = _seconds([time for time, _ in found])
    except ValueError as error:
        raise fault(problems.source, None, str(error)) from None
    if reader.dead:
        warn(problems.source, f"gaps, with no reading: {listed(reader.dead)}")
    for guess in reader.guesses:
        warn(problems.source, guess)
    log = map(TimedReading, times, (reading for _, reading in found))
    return sorted(log, key=lambda entry: entry.t_s)


def _frequency(fields: RowFields, numbers: NumberFormat, grid: Grid) -> FrequencyReading | None:
    bus, to, circuit = fields.place()
    value = fields.needed(
        "value", lambda cell: math.nan if is_missing(cell) else numbers.read(cell)
    )
    sigma = fields.optional("sigma", numbers.read)
    fields.optional("unit", one_of(["Hz"]))
    if sigma is not None and sigma <= 0:
        fields.fault(f"sigma is {sigma:g}, but must be above zero")
    if fields.sound and (cause := misplaced(grid, "f", bus, to, circuit)):
        fields.fault(cause)
    if value is None or not fields.sound:
        return None
    return FrequencyReading(bus, value=value, sigma=sigma or 0.0)


def _time(numbers: NumberFormat, cell: Cell) -> float | Stamp:
    if is_number(cell) or cell == "":
        return numbers.read(cell)
    stamp = parse_stamp(cell)
    if not stamp or stamp.seconds is None:
        raise ValueError(f"{quoted(cell)} is neither seconds nor like 2025-03-01 14:30:05")
    return stamp


def _form(time: float | Stamp) -> str:
    if not isinstance(time, Stamp):
        return "seconds"
    zone = "no zone" if time.offset_s is None else "a zone"
    return f"a date with {zone}" if time.days else "a time of day"


def _seconds(times: Sequence[float | Stamp]) -> list[float]:
    """Since the first. The order of day and month matters only if it changes that."""
    stamps = [time for time in times if isinstance(time, Stamp)]
    numbers = [time for time in times if not isinstance(time, Stamp)]
    low, high = _SERIAL_DAYS
    if all(low < time < high for time in numbers) and any(round(t, 3) != t for t in numbers):
        cause = "the times may be a spreadsheet's count of days"
        raise ValueError(f"{cause}: write them as dates, or as seconds from the start")
    choices = [numbers] if numbers else []
    for order in range(len(ORDERS) if stamps else 0):
        days = [stamp.days[order] if stamp.days else 0 for stamp in stamps]
        if None not in days:
            pairs = zip(days, stamps, strict=True)
            choices.append(
                [(d or 0) * DAY_S + (s.seconds or 0) - (s.offset_s or 0) for d, s in pairs]
            )
    # To the microsecond, which is as fine as a Unix time's float.
    found = {tuple(np.round(np.subtract(each, min(each)), 6).tolist()) for each in choices}
    if len(found) != 1:
        raise ValueError("the dates do not show one order of day and month: write 2025-03-01")
    return list(found.pop())
