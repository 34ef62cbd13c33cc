"""Finds a time series' header and rows between its preamble and its footer."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from gridflock.readers.numbers import is_number
from gridflock.readers.problems import Problems, fault, quoted
from gridflock.readers.series.stamps import parse_stamp
from gridflock.readers.table import Cell, Row, Sheet, fits, plain_name, read_sheets

# Headings of columns that give the time, or a part of it, as a plain number.
_PARTS = {
    "serial": "time|timestamp|date|datetime|epoch|unix|unixtime|zeit|datum|timeutc|utc",
    "year": "year|yr|jahr",
    "month": "month|mo|monat",
    "day": "day|dy|tag",
    "hour": "hours?|hr|he|stunde|hora|timeh|(delivery|opr)(hour|hr)|(hour|hr)(end|beg|start).*",
    "minute": "minutes?|timemin",
    "second": "seconds?|times|ts|elapseds?",
    "period": "(settlement|trading)?period",
}
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kmg]?(wh?|va|varh?)(/m[2²])?|°?[cf]|%|p\.?u\.?|m/s|[av]|-|", re.I
)
SAMPLE = 40  # rows that show which column holds what


@dataclass(frozen=True)
class Layout:
    source: str
    delimiter: str
    names: list[str]
    rows: list[Row]
    warnings: list[str]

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
    score: int


def part_of(heading: Cell) -> str | None:
    name = plain_name(heading)
    return next((part for part, form in _PARTS.items() if re.fullmatch(form, name)), None)


def read_layout(path: str | Path) -> Layout:
    tops = [(sheet, sheet.top()) for sheet in read_sheets(path)]
    for by_spaces, find in ((False, _stamped), (False, _numbered), (True, _stamped)):
        tried = ((sheet, top) for sheet, top in tops if (sheet.delimiter == " ") == by_spaces)
        if starts := [start for sheet, top in tried if (start := find(sheet, top))]:
            best = max(starts, key=lambda start: start.score)
            layout = _layout(best)
            if len(starts) > 1 and not best.sheet.delimiter:
                layout.warnings.append(f"only {layout.source} is read, not the other sheets")
            return layout
    raise fault(
        path, None, "found no rows with a time and a number, such as `2024-01-31 13:00,5.2`"
    )


def _is_words(row: Row, key: int) -> bool:
    """A heading or a note, where a damaged time would still be mostly digits."""
    cell = row.cell(key)
    if not isinstance(cell, str) or is_number(cell):
        return False
    if not cell:
        return not any(map(is_number, row.cells))
    return not cell[0].isdigit() and not parse_stamp(cell)


def _stamped(sheet: Sheet, top: list[Row]) -> _Start | None:
    found = Counter(
        place
        for row in top
        if any(map(is_number, row.cells))
        for place, cell in enumerate(row.cells[:12])
        if parse_stamp(cell)
    )
    if not found:
        return None
    key = min(place for place, count in found.items() if 2 * count > max(found.values()))
    # A preamble may hold dates too, but not row after row.
    blocks: list[list[int]] = [[]]
    for index, row in enumerate(top):
        if _is_words(row, key) or (len(row.cells) == 1 and not blocks[-1]):
            blocks.append([])
        else:
            blocks[-1].append(index)

    def weight(block: list[int]) -> int:
        rows = (top[index] for index in block)
        return sum(bool(parse_stamp(row.cell(key))) and len(row.cells) > 1 for row in rows)

    block = max(blocks, key=lambda block: min(weight(block), 3))
    if not weight(block):
        return None
    first = block[0]
    while first and _is_damaged(top[first - 1], top[block[0]], key):
        first -= 1
    return _Start(sheet, _header(top[:first], top[first], key), top[first].line, key, found[key])


def _is_damaged(row: Row, data: Row, key: int) -> bool:
    """A row with no readable time, but with the data's fractions where headings would be."""
    fractions = (
        cell for cell in row.cells if is_number(cell) and re.search("[.,].*[1-9]", str(cell))
    )
    return len(row.cells) == len(data.cells) > 2 and len(list(fractions)) == len(row.cells) - 1


def _header(above: list[Row], data: Row, key: int) -> Row | None:
    if not above or len(above[-1].cells) < 2:
        return None
    if len(above) > 1 and len(above[-2].cells) >= len(above[-1].cells):
        units = (str(cell) for cell in above[-1].cells[key + 1 :])
        if all(_UNIT.fullmatch(unit) for unit in units) and len(above[-2].cells) >= len(data.cells):
            return above[-2]
    return above[-1]


def _numbered(sheet: Sheet, top: list[Row]) -> _Start | None:
    for header, data in zip(top, top[1:], strict=False):
        for key, cell in enumerate(header.cells[:12]):
            if len(header.cells) > 1 and is_number(data.cell(key)) and part_of(cell):
                return _Start(sheet, header, data.line, key, len(top))
    return None


def _layout(start: _Start) -> Layout:
    sheet, header = start.sheet, start.header
    problems, warnings = Problems(sheet.source), []
    rows = [row for row in sheet.rows() if row.line >= start.line]
    while len(rows) > 1 and _is_words(footer := rows[-1], start.key):
        if any(map(is_number, rows.pop().cells)):
            warnings.append(f"line {footer.line} has no time and is left out")
    width = len(header.cells) if header else max(len(row.cells) for row in rows[:SAMPLE])
    data = []
    for row in rows:
        if not _is_words(row, start.key):
            if fits(row, width, sheet.delimiter, problems):
                data.append(row)
        elif len(row.cells) > 1 and not (header and row.cells == header.cells):
            problems.add(row.line, f"{quoted(row.cell(start.key))} is not a date or a time")
    problems.check()
    return Layout(sheet.source, sheet.delimiter, _names(header, width), data, warnings)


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
