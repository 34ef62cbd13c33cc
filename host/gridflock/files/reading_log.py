"""Logs: measurement files with a column of times."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import nan
from pathlib import Path
from typing import cast, get_args

import numpy as np

from flock_sim.grid import Grid
from flock_sim.readings import Kind, Reading
from gridflock.files.fields import PLACE_COLUMNS, RowFields, one_of
from gridflock.files.notices import warn
from gridflock.files.numbers import NumberFormat, decimal_marks, is_missing, is_number
from gridflock.files.series.stamps import DAY_S, ORDERS, Stamp, parse_stamp
from gridflock.files.table import read_table
from gridflock.files.text import Cell
from gridflock.files.units import scale_of
from gridflock.model.points import TimedReading
from gridflock.model.problems import fault
from gridflock.model.references import misplaced
from gridflock.model.text import quoted

_COLUMNS = {
    "time": ("t", "ts", "times", "timestamp", "datetime", "seconds"), "kind": ("type",),
    **PLACE_COLUMNS, "value": (), "sigma": ("std", "stddev"), "source": (), "unit": ("units",),
}  # fmt: skip
_SERIAL_DAYS = 36_526, 73_050  # the years from 2000 to 2099


def read_log(path: str | Path, grid: Grid) -> list[TimedReading]:
    """In the order of their times. A dead meter's value is NaN. Raises InputError."""
    table, problems = read_table(path, _COLUMNS, ("time", "kind", "bus", "value", "sigma"))
    numeric = (table.cell(row, name) for row in table.rows for name in ("time", "value", "sigma"))
    numbers = NumberFormat(decimal_marks(numeric), table.delimiter)
    found: list[tuple[float | Stamp, Reading]] = []
    guesses: set[str] = set()
    for row in table.rows:
        fields = RowFields(table, row, problems)
        time = fields.needed("time", partial(_time, numbers))
        kind = fields.needed("kind", one_of(get_args(Kind)))
        place, is_dead = fields.place(), is_missing(table.cell(row, "value"))
        value = nan if is_dead else fields.needed("value", numbers.read)
        sigma = 1.0 if is_dead else fields.needed("sigma", numbers.read)
        is_pseudo = fields.optional("source", one_of(("real", "pseudo"))) == "pseudo"
        if time is None or kind is None or value is None or sigma is None or not fields.sound:
            continue
        if cause := misplaced(grid, kind, *place):
            fields.fault(cause)
        elif found and _form(time) != _form(found[0][0]):
            fields.fault(f"its time is not like the first, which is {_form(found[0][0])}")
        elif sigma <= 0:
            fields.fault(f"sigma is {sigma:g}, but must be above zero")
        reading = Reading(cast(Kind, kind), *place, value, sigma, "pseudo" if is_pseudo else "real")
        if fields.sound and not is_dead:
            reading = (
                fields.optional("unit", partial(_converted, reading, grid, guesses)) or reading
            )
        found.append((time, reading))
    problems.check()
    if not found:
        raise fault(problems.source, None, "there are no readings below the header")
    try:
        times = _seconds([time for time, _ in found])
    except ValueError as error:
        raise fault(problems.source, None, str(error)) from None
    for guess in sorted(guesses - {""}):
        warn(problems.source, guess)
    log = map(TimedReading, times, (reading for _, reading in found))
    return sorted(log, key=lambda entry: entry.t_s)


def _converted(given: Reading, grid: Grid, guesses: set[str], unit: Cell) -> Reading:
    size = max(abs(given.value), given.sigma)
    factor, guess = scale_of(str(unit), given.kind, given.bus, grid, size)
    guesses.add(guess)
    return replace(given, value=given.value * factor, sigma=given.sigma * factor)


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
