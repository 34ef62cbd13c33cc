"""Finds a time series' header and rows between its preamble and its footer."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile
from pathlib import Path

from gridflock.files.limits import MAX_SERIES_CELLS
from gridflock.files.numbers import is_number
from gridflock.files.series.stamps import parse_stamp
from gridflock.files.table import Row, Sheet, fits, is_unit, plain_name, read_sheets
from gridflock.files.text import Cell
from gridflock.model.problems import Problems, fault
from gridflock.model.text import quoted

# Headings of columns that give the time, or a part of it, as a plain number.
_PARTS = {
    "year": "year|yr|jahr",
    "month": "month|mo|monat",
    "day": "day|dy|tag",
    "hour": "hours?|hr|he|stunde|hora|timeh|(delivery|opr)(hour|hr)|(hour|hr)(end|beg|start).*",
    "minute": "minutes?|timemin",
    "second": "seconds?|times|ts|elapseds?",
    "period": "(settlement|trading)?period",
    "serial": ".*(time|date|zeit|datum|epoch|unix|utc|interval).*",
}
_WITH_UNIT = re.compile(r"[-+]?[\d.,' ]*\d ?([kMG]?(?:Wh?|VA|var)|%|°[CF])")
SAMPLE = 40  # rows that show which column holds what


@dataclass(frozen=True)
class TableShape:
    source: str
    delimiter: str
    names: list[str]
    rows: list[Row]
    warnings: list[str]
    units: Row | None  # the row between the header and the data

    def column(self, place: int) -> list[Cell]:
        return [row.cell(place) for row in self.rows]

    def sample(self, place: int) -> list[Cell]:
        return [row.cell(place) for row in self.rows[:: len(self.rows) // SAMPLE + 1]]


@dataclass(frozen=True)
class _Start:
    sheet: Sheet
    header: Row | None
    line: int  # of the first row of data
    key: int  # the column that tells a row of data from a note
    score: tuple[bool, int]  # a header counts for more than the rows that look like data


def part_of(heading: Cell) -> str | None:
    name = plain_name(heading)
    return next((part for part, form in _PARTS.items() if re.fullmatch(form, name)), None)


def read_layout(path: str | Path) -> TableShape:
    tops = [(sheet, sheet.top()) for sheet in read_sheets(path)]
    for by_spaces, find in ((False, _stamped), (False, _numbered), (True, _stamped)):
        tried = ((sheet, top) for sheet, top in tops if (sheet.delimiter == " ") == by_spaces)
        if starts := [start for sheet, top in tried if (start := find(sheet, top))]:
            best = max(starts, key=lambda start: start.score)
            layout = _layout(best)
            if len(starts) > 1 and not best.sheet.delimiter:
                layout.warnings.append(f"only {layout.source} is read, not the other sheets")
            return layout
    example = "such as `2024-01-31 13:00,5.2`"
    for sheet, top in tops:
        if len(top) > 1:
            row = top[len(top) // 2]
            shown = quoted((sheet.delimiter or ",").join(map(str, row.cells)))
            cause = f"no row has a time and a number, {example}: this one has {shown}"
            raise fault(sheet.source, row.line, cause)
    raise fault(path, None, f"there are no rows of data, {example}")


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or unit_of(cell) is not None


def unit_of(cell: Cell) -> str | None:
    """The unit of a value such as `1.5 kW`."""
    found = isinstance(cell, str) and len(cell) < 50 and _WITH_UNIT.fullmatch(cell)
    return found[1] if found else None


def _is_footer(row: Row, key: int) -> bool:
    legend = len(row.cells) > 1 and not any(map(_is_value, row.cells))
    return _is_words(row, key) or (legend and not parse_stamp(row.cell(key)))


def _is_words(row: Row, key: int) -> bool:
    """A heading or a note, where a damaged time would still be mostly digits."""
    cell = row.cell(key)
    if not isinstance(cell, str) or is_number(cell):
        return False
    if not cell:
        return not any(map(is_number, row.cells))
    if cell[0].isdigit() and sum(map(str.isdigit, cell)) >= sum(map(str.isalpha, cell)):
        return False
    return not parse_stamp(cell)


def _stamped(sheet: Sheet, top: list[Row]) -> _Start | None:
    found = Counter(
        place
        for row in top
        if any(map(_is_value, row.cells))
        for place, cell in enumerate(row.cells[:12])
        if parse_stamp(cell)
    )
    if not found:
        return None
    key = min(place for place, count in found.items() if 2 * count > max(found.values()))
    if sheet.delimiter == " " and key:  # these are the words of a time in an unknown form
        return None
    # A preamble may hold dates too, but not row after row.
    blocks: list[list[int]] = [[]]
    for index, row in enumerate(top):
        if _is_words(row, key):
            blocks.append([])
        else:
            blocks[-1].append(index)

    def weight(block: list[int]) -> int:
        rows = (top[index] for index in block)
        return sum(bool(parse_stamp(row.cell(key))) and len(row.cells) > 1 for row in rows)

    block = max(blocks, key=lambda block: min(weight(block), 3))
    if not weight(block):
        return None
    data = next(top[index] for index in block if len(top[index].cells) > 1)
    alike = next(index for index, row in enumerate(top) if _is_like(row, data, key))
    first = _first_row(top, min(block[0], alike), data, key)
    header = _header(top[:first], data, key)
    return _Start(sheet, header, top[first].line, key, (bool(header), found[key]))


def _is_like(row: Row, data: Row, key: int) -> bool:
    """The first rows may be cut off from the rest by a note, or by the header again."""
    timed = parse_stamp(row.cell(key)) and any(map(_is_value, row.cells))
    return row is data or bool(timed and len(row.cells) == len(data.cells))


def _first_row(top: list[Row], first: int, data: Row, key: int) -> int:
    """Rows whose time is unreadable still belong to the data if a header stands above them."""
    places = [place for place, cell in enumerate(data.cells) if is_number(cell)]
    for index in range(first - 1, -1, -1):
        row = top[index]
        if _is_words(row, key) and part_of(row.cell(key)):
            return index + 1
        if not any(is_number(row.cell(place)) for place in places):
            return index + 1 if len(row.cells) >= len(data.cells) else first
    return first


def _header(above: list[Row], data: Row, key: int) -> Row | None:
    if not above or len(above[-1].cells) < 2:
        return None
    if len(above) > 1 and len(above[-2].cells) >= len(above[-1].cells):
        units = above[-1].cells[key + 1 :]
        if all(map(is_unit, units)) and len(above[-2].cells) >= len(data.cells):
            return above[-2]
    return above[-1]


def _numbered(sheet: Sheet, top: list[Row]) -> _Start | None:
    """The last such header, because a preamble may have a `Time Zone` above a number too."""
    for header, data in reversed(list(pairwise(top[: SAMPLE * 5]))):
        for key, cell in enumerate(header.cells[:12]):
            if len(header.cells) > 1 and is_number(data.cell(key)) and part_of(cell):
                first = next(row for row in top if row.cells == header.cells)
                return _Start(sheet, first, first.line + 1, key, (True, len(top)))
    return None


def _layout(start: _Start) -> TableShape:
    sheet, header = start.sheet, start.header
    problems, warnings = Problems(sheet.source), []
    rows = [row for row in sheet.rows() if row.line >= start.line]
    while len(rows) > 1 and _is_footer(footer := rows[-1], start.key):
        if any(map(is_number, rows.pop().cells)):
            warnings.append(f"line {footer.line} has no time and is left out")
    width = len(header.cells) if header else max(len(row.cells) for row in rows[:SAMPLE])
    if width * len(rows) > MAX_SERIES_CELLS:
        raise fault(sheet.source, None, f"more than the limit of {MAX_SERIES_CELLS:,} values")
    data = []
    for row in rows:
        if not _is_words(row, start.key):
            if fits(row, width, sheet.delimiter, problems):
                data.append(row)
        elif len(row.cells) > 1 and not (header and row.cells == header.cells):
            problems.add(row.line, f"{quoted(row.cell(start.key))} is not a date or a time")
    problems.check()
    above = takewhile(lambda row: row.line < start.line, sheet.rows())
    units = next((row for row in above if header and row.line > header.line), None)
    return TableShape(sheet.source, sheet.delimiter, _names(header, width), data, warnings, units)


def _names(header: Row | None, width: int) -> list[str]:
    names: dict[str, None] = {}
    for place in range(width):
        cell = header.cell(place) if header else ""
        name = f"{cell:g}" if isinstance(cell, float) else " ".join(str(cell).split())
        name = "".join(filter(str.isprintable, name)) or f"column {place + 1}"
        while name in names:
            name = f"{name} (column {place + 1})"
        names[name] = None
    return list(names)
