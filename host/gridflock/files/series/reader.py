"""A file's rows as a series on a regular step, with its gaps marked."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flock_sim.grid import Floats
from gridflock.files.limits import MAX_SERIES_CELLS
from gridflock.files.series.clock import ClockReader
from gridflock.files.series.columns import choose_column, read_columns
from gridflock.files.series.shape import TableShape, read_layout
from gridflock.files.series.timeline import Timeline, build_timeline, describe_step, describe_time
from gridflock.model.problems import Problems, fault
from gridflock.model.text import quoted

MAX_GAPS_LISTED = 10


@dataclass(frozen=True, eq=False)
class Series:
    """One entry for each step from the first time to the last, with NaN where a value is missing.

    An interval has the time of its start, also where the file gives its end. `times` rise by
    exactly `step_s`: they are UTC if the file states its offsets (`zoned`), and otherwise follow
    the first row's clock, unchanged by daylight saving. `local` is what the wall clock showed.
    """

    source: str
    column: str
    step_s: int
    times: NDArray[np.datetime64]  # in seconds
    local: NDArray[np.datetime64]
    zoned: bool
    values: Floats
    others: dict[str, Floats]  # the file's other numeric columns
    rows: int  # of data in the file
    warnings: tuple[str, ...]


def read_series(path: str | Path, column: str | None = None) -> Series:
    """Read a CSV file or a workbook. With no `column`, take the first that looks like a power."""
    layout = read_layout(path)
    if len(layout.rows) < 2:
        raise fault(layout.source, layout.rows[0].line, "a time series needs at least two rows")
    clock = ClockReader(layout).read()
    columns = read_columns(layout, clock.columns)
    name, warnings = choose_column(layout, columns, column)
    problems = Problems(layout.source)
    for line, cause in columns[name].faults:
        problems.add(line, f"{name} {cause}")
    problems.check()
    table = np.array([each.values for each in columns.values()])
    if np.isnan(columns[name].values).all():
        raise fault(layout.source, None, f"column {quoted(name)} holds no values")
    lines, filled = np.array([row.line for row in layout.rows]), ~np.isnan(table).all(axis=0)
    timeline = build_timeline(clock, filled, lines, layout.source)
    if len(columns) * len(timeline.time_s) > MAX_SERIES_CELLS:
        cause = f"with its gaps, it has more than the limit of {MAX_SERIES_CELLS:,} values"
        raise fault(layout.source, None, cause)
    warnings = [*layout.warnings, *clock.warnings, *warnings]
    warnings += _duplicates(layout, timeline, table)
    spread = np.full((len(columns), len(timeline.time_s)), np.nan)
    which, rows = np.nonzero(~np.isnan(table[:, timeline.rows]))
    spread[which, timeline.slots[rows]] = table[which, timeline.rows[rows]]
    others = dict(zip(columns, spread, strict=True))
    values = others.pop(name)
    warnings += _gaps(name, values, timeline)
    for other in others:
        if faults := columns[other].faults:
            line, cause = faults[0]
            warnings.append(f"line {line}: {other} {cause} ({len(faults)} such, read as gaps)")
    return Series(
        source=layout.source,
        column=name,
        step_s=timeline.step_s,
        times=timeline.time_s.astype("datetime64[s]"),
        local=timeline.local_s.astype("datetime64[s]"),
        zoned=clock.offset_s is not None,
        values=values,
        others=others,
        rows=len(layout.rows),
        warnings=tuple(warnings),
    )


def _duplicates(layout: TableShape, timeline: Timeline, table: Floats) -> list[str]:
    """A row that is repeated exactly is harmless. Two values for one time are refused."""
    filled = ~np.isnan(table[:, timeline.rows]).all(axis=0)
    rows, slots = timeline.rows[filled], timeline.slots[filled]
    again = np.flatnonzero(np.diff(slots) == 0)
    problems = Problems(layout.source)
    for place in again.tolist():
        one, other = rows[place : place + 2]
        if not (np.abs(table[:, one] - table[:, other]) > 0).any():
            continue
        first, second = layout.rows[one], layout.rows[other]
        when = describe_time(timeline.local_s[slots[place]])
        cause = f"{when} is also on line {first.line}, with other values"
        if 3 * len(again) > len(rows):
            cause += ". Most times come more than once: keep the rows of one zone or meter"
            raise fault(layout.source, second.line, f"{cause}, and give each its time of day")
        problems.add(second.line, cause)
    problems.check()
    if not len(again):
        return []
    line = layout.rows[rows[again[0] + 1]].line
    return [f"line {line} repeats an earlier row, and is read once ({len(again)} such)"]


def _gaps(name: str, values: Floats, timeline: Timeline) -> list[str]:
    edges = np.diff(np.isnan(values).astype(int), prepend=0, append=0)
    starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
    warnings = [
        f"gap: {name} is missing for {describe_step(int(end - start) * timeline.step_s)}"
        f" from {describe_time(timeline.local_s[start])}"
        for start, end in zip(starts[:MAX_GAPS_LISTED], ends, strict=False)
    ]
    if len(starts) > MAX_GAPS_LISTED:
        missing = int(np.isnan(values).sum())
        warnings.append(f"{len(starts)} gaps in all: {missing} of {len(values)} values are missing")
    return warnings
