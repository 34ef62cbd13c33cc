"""The numeric columns of a time series, and the choice of one."""

import re
from dataclasses import dataclass

import numpy as np

from flock_sim.grid import Floats
from gridflock.files.numbers import SENTINELS, NumberFormat, decimal_marks, is_missing, is_number
from gridflock.files.series.quantities import Likeness, likeness
from gridflock.files.series.shape import TableShape, unit_of
from gridflock.files.table import plain_name
from gridflock.files.text import Cell
from gridflock.model.problems import fault
from gridflock.model.text import listed, quoted, suggestion

_FORECAST = re.compile(r"forecast|prognose|predict")


@dataclass(frozen=True)
class Column:
    """`faults` are the lines, and causes, of cells that are neither numbers nor marked missing."""

    values: Floats
    faults: list[tuple[int, str]]


def read_columns(layout: TableShape, skipped: set[int]) -> dict[str, Column]:
    cells = {
        name: _without_unit(layout.column(place))
        for place, name in enumerate(layout.names)
        if place not in skipped
    }
    numeric = {name: column for name, column in cells.items() if _is_numeric(column)}
    marks = {name: decimal_marks(column) for name, column in numeric.items()}
    of_file = set().union(*marks.values()) or _customary_marks(layout, numeric)
    return {
        name: _read(layout, column, NumberFormat(marks[name] or of_file, layout.delimiter))
        for name, column in numeric.items()
    }


def _customary_marks(layout: TableShape, columns: dict[str, list[Cell]]) -> set[str]:
    """Where dates are written 31.01.2024, no comma separates thousands. A point may do either."""
    dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", str(cell)) for cell in layout.rows[0].cells)
    points = (isinstance(cell, str) and "." in cell for cells in columns.values() for cell in cells)
    return {","} if dotted and not any(points) else set()


def choose_column(
    layout: TableShape, columns: dict[str, Column], wanted: str | None
) -> tuple[str, list[str]]:
    """The name, and a warning where it is a guess."""
    if not columns:
        raise fault(layout.source, layout.rows[0].line, "no column holds numbers")
    if wanted is not None:
        return _named(layout, list(columns), wanted), []
    names = [name for name, column in columns.items() if not _is_counter(name, column.values)]
    looks = {name: likeness(name, _unit(layout, name)) for name in names or columns}
    best = max(looks.values())
    least = min(best, Likeness.MAY_BE_POWER)
    rivals = [name for name in looks if looks[name] >= least]
    rivals = [name for name in rivals if not _FORECAST.search(name.lower())] or rivals
    chosen = max(rivals, key=looks.__getitem__)
    others = [name for name in (looks if best < Likeness.POWER else rivals) if name != chosen]
    warning = f"column {quoted(chosen)} is read"
    if best == Likeness.OTHER_QUANTITY:
        warning += ", though it seems to be neither a load nor a power"
    elif not others:
        return chosen, []
    return chosen, [warning + f"; name a column to read {listed(others, 10)}" * bool(others)]


def _unit(layout: TableShape, name: str) -> str:
    """From the row of units below the header, or from a cell such as `1.5 kW`."""
    place = layout.names.index(name)
    below = layout.units.cell(place) if layout.units else ""
    return str(below) or next(filter(None, map(unit_of, layout.sample(place))), "")


def _named(layout: TableShape, names: list[str], wanted: str) -> str:
    plain = plain_name(wanted)
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if plain_name(name) == plain],
        [name for name in names if plain_name(re.split(r"[(\[]", name)[0]) == plain],
    ):
        if len(matches) == 1:
            return matches[0]
    if plain in map(plain_name, set(layout.names) - set(names)):
        cause = f"column {quoted(wanted)} holds no values"
    else:
        cause = f"there is no column {quoted(wanted)}{suggestion(wanted, names)}"
    raise fault(layout.source, None, f"{cause}. The columns of numbers are {listed(names)}")


def _is_numeric(cells: list[Cell]) -> bool:
    spread = cells[:: len(cells) // 200 + 1]
    given = [cell for cell in spread if not is_missing(cell)]
    given = given or [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, given)) >= max(len(given), 1)


def _is_counter(name: str, values: Floats) -> bool:
    unnamed = re.fullmatch(r"column1|unnamed0|index|id|no|nr|row|n|", plain_name(name))
    return bool(unnamed and (np.abs(np.diff(values)) == 1).mean() > 0.5)


def _without_unit(cells: list[Cell]) -> list[Cell]:
    """Only the first row's unit comes off, so a change from kW to MW is refused."""
    first = next((cell for cell in cells if not is_missing(cell)), "")
    if not (unit := unit_of(first)):
        return cells
    return [c.removesuffix(unit).rstrip() if isinstance(c, str) else c for c in cells]


def _read(layout: TableShape, cells: list[Cell], numbers: NumberFormat) -> Column:
    values, faults = np.full(len(cells), np.nan), []
    for index, cell in enumerate(cells):
        try:
            values[index] = numbers.read(cell)
        except ValueError as error:
            if not is_missing(cell):
                faults.append((layout.rows[index].line, str(error)))
    # A net load may really be -999, but then other values are nearly as low.
    marked = np.isin(values, SENTINELS)
    if not (values[~marked] < -500).any():
        values[marked] = np.nan
    return Column(values, faults)
