"""Rows of a CSV file or a workbook, below whatever title or preamble it has."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gridflock.files.limits import MAX_COLUMNS, MAX_HEADER_LINE
from gridflock.files.notices import warn
from gridflock.files.numbers import is_number
from gridflock.files.text import Cell, decode, read_bytes
from gridflock.model.problems import Problems, fault
from gridflock.model.text import quoted, suggestion

MAX_CELL_LINES = 5
DELIMITERS = ",;\t| "
# Not a spreadsheet's error value, such as #REF!, nor the heading of a column of row numbers.
_COMMENT = re.compile(r'[ "]*+#(?![A-Z/0]++[!?]|N/A|#{4,}+[,;\t]|"?[,;\t]"?\w)')
_UNIT = re.compile(
    r"[(\[](\D|(?<=[m^-])2)*[)\]]|[kmg]?(wh?|va|varh?)(/m\^?[2²])?|°?[cf]|%|p\.?u\.?|m/s|k?[av]|deg|-|",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    cells: list[Cell]  # trimmed, and with no empty ones at the end

    def cell(self, column: int | None) -> Cell:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows: a worksheet, or the text split at one delimiter."""

    source: str
    delimiter: str  # empty for a worksheet
    cells: Callable[[], Iterator[tuple[int, Sequence[Cell]]]]  # each row's, with its line

    def rows(self) -> Iterator[Row]:
        for line, raw in self.cells():
            cells = [cell.strip() if isinstance(cell, str) else cell for cell in raw]
            while cells and cells[-1] == "":
                cells.pop()
            if cells:
                yield Row(line, cells[: MAX_COLUMNS + 1])  # enough for `fits` to refuse

    def top(self) -> list[Row]:
        return list(islice(self.rows(), MAX_HEADER_LINE))


def read_sheets(path: str | Path) -> list[Sheet]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        from gridflock.files.workbook import worksheets

        return [Sheet(name, "", cells) for name, cells in worksheets(data, str(path))]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        from gridflock.files import old_workbook

        return [Sheet(name, "", cells) for name, cells in old_workbook.worksheets(data, str(path))]
    text = unicodedata.normalize("NFC", decode(data, path))
    stated = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    delimiters = stated[1] if stated else [mark for mark in DELIMITERS if mark in text] or ","
    lines = text.split("\n")
    return [Sheet(str(path), mark, partial(_split, lines, mark)) for mark in delimiters]


def _split(lines: list[str], delimiter: str) -> Iterator[tuple[int, Sequence[Cell]]]:
    after = 0
    for index, content in enumerate(lines):
        if index < after or _COMMENT.match(content):
            continue
        if '"' not in content:
            yield index + 1, content.split(None if delimiter == " " else delimiter)
            continue
        after = index + _span(lines, index, delimiter)
        record = " ".join(lines[index:after])[: csv.field_size_limit()]
        yield index + 1, next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))


def _span(lines: list[str], index: int, delimiter: str) -> int:
    """A quoted cell may hold line ends, but a stray quote must not swallow the rows below it."""
    before = lines[index].rpartition('"')[0].rstrip(" ")
    if lines[index].count('"') % 2 and before[-1:] in ("", delimiter):
        for count in range(2, MAX_CELL_LINES + 1):
            record = " ".join(lines[index : index + count])
            if record.count('"') % 2 == 0:
                closed = lines[index + count - 1].partition('"')[2][:1] in ("", delimiter)
                return count if closed else 1
    return 1


def is_unit(cell: Cell) -> bool:
    """Whether it may stand in a row of units below the header."""
    return bool(_UNIT.fullmatch(str(cell)))


def plain_name(cell: Cell) -> str:
    """A heading without its letter case, spaces and punctuation, in one Unicode form."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(cell)).casefold())


@dataclass(frozen=True)
class Table:
    """The rows below a header, and the place of each known column."""

    delimiter: str
    columns: dict[str, int]
    rows: list[Row]

    def cell(self, row: Row, name: str) -> Cell:
        return row.cell(self.columns.get(name))


def read_table(
    path: str | Path, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[Table, Problems]:
    """Find the header with the `required` columns. `names` gives each column's other spellings.

    The problems are those of the table's shape, for the caller to add its own to. A table that
    has only two columns, the first of numbers, needs no header.
    """
    known = {spelling: name for name, others in names.items() for spelling in (name, *others)}

    def score(row: Row) -> int:
        return len({known.get(plain_name(cell)) for cell in row.cells} & set(required))

    found = [(sheet, max(top, key=score)) for sheet in read_sheets(path) if (top := sheet.top())]
    best = max((score(header) for _, header in found), default=0)
    if not best:
        if len(names) == 2 and (bare := _without_header([sheet for sheet, _ in found], [*names])):
            return bare
        raise fault(path, None, f"found no header with the columns {', '.join(required)}")
    found = [(sheet, header) for sheet, header in found if score(header) == best]
    sheet, header = found[0]
    if len(found) > 1 and not sheet.delimiter and best == len(required):
        cause = f"{len(found)} sheets have the columns {', '.join(required)}: keep only one"
        raise fault(path, None, cause)
    problems = Problems(sheet.source)
    columns = _columns(header, known, required, problems)
    problems.check()
    rows, heading = [], [plain_name(cell) for cell in header.cells]
    for row in sheet.rows():
        if row.line < header.line:
            cells = [str(row.cell(columns[name])) for name in required]
            if all(cells) and sum(cell[0] in "+-0123456789" for cell in cells) > 1:
                problems.add(row.line, "this row of data stands above the header")
        elif not _repeats(row, heading) and fits(row, len(heading), sheet.delimiter, problems):
            rows.append(row)
    if rows and all(is_unit(cell) for cell in rows[0].cells):
        del rows[0]
    return Table(sheet.delimiter, columns, rows), problems


def _without_header(sheets: list[Sheet], names: list[str]) -> tuple[Table, Problems] | None:
    starts = [(sheet, row) for sheet in sheets if (row := _first_pair(sheet))]
    if not starts or (len(starts) > 1 and not starts[0][0].delimiter):
        return None
    sheet, first = min(starts, key=lambda start: start[1].line)
    problems, width = Problems(sheet.source), len(first.cells)
    below = (row for row in sheet.rows() if row.line >= first.line)
    rows = [row for row in below if fits(row, width, sheet.delimiter, problems)]
    warn(sheet.source, f"there is no header, so the columns are taken for {' and '.join(names)}")
    return Table(sheet.delimiter, {names[0]: width - 2, names[1]: width - 1}, rows), problems


def _first_pair(sheet: Sheet) -> Row | None:
    """Only a title may stand above it. Two words there would be a header that says otherwise."""
    for row in sheet.top():
        filled = [cell for cell in row.cells if cell != ""]
        if len(filled) > 1 or is_number(filled[0]):
            is_pair = len(filled) == 2 and filled == row.cells[-2:] and is_number(filled[0])
            return row if is_pair else None
    return None


def fits(row: Row, width: int, delimiter: str, problems: Problems) -> bool:
    """In text, a field too many means that the fields have slipped. A worksheet's cannot."""
    if max(width, len(row.cells)) > MAX_COLUMNS:
        raise fault(problems.source, row.line, f"more than the limit of {MAX_COLUMNS:,} columns")
    if len(row.cells) > width and delimiter:
        hint = ": a decimal comma needs quotes, or semicolons between fields" * (delimiter == ",")
        problems.add(row.line, f"{len(row.cells)} fields, but the header has {width}{hint}")
    elif len(row.cells) < width and delimiter == " ":
        problems.add(row.line, "spaces cannot show which field is empty: use commas")
    else:
        return True
    return False


def _repeats(row: Row, heading: list[str]) -> bool:
    """Files that were joined have their header again."""
    return len(row.cells) == len(heading) and all(
        plain_name(cell) == name for cell, name in zip(row.cells, heading, strict=True)
    )


def _columns(
    header: Row, known: Mapping[str, str], required: Sequence[str], problems: Problems
) -> dict[str, int]:
    columns: dict[str, int] = {}
    for place, cell in enumerate(header.cells):
        name = known.get(plain_name(cell))
        if name in columns:
            problems.add(header.line, f"two columns hold `{name}`")
        elif name:
            columns[name] = place
    absent = [name for name in dict.fromkeys(known.values()) if name not in columns]
    for cell in header.cells:
        # Other columns are the user's own, unless one looks like a column that is absent.
        if plain_name(cell) not in known and (near := suggestion(cell, absent, cutoff=0.75)):
            problems.add(header.line, f"unknown column {quoted(cell)}{near}")
    for name in required:
        if name not in columns:
            problems.add(header.line, f"the header has no column `{name}`")
    return columns
