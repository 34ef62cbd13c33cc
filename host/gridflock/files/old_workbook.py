"""The worksheets of an .xls workbook, as Excel wrote them until 2007."""

import io
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import xlrd

from gridflock.files.text import Cell, plain_cell
from gridflock.model.problems import fault
from gridflock.model.text import quoted

_LAST_DAY = 2_950_000  # near the year 9999, where dates end

Rows = Iterator[tuple[int, list[Cell]]]


def worksheets(data: bytes, source: str) -> list[tuple[str, Callable[[], Rows]]]:
    try:
        # xlrd would print its remarks on standard output.
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # it lets through whatever a damaged record raises
        cause = f"this is not an .xls workbook, or it is damaged or has a password: {quoted(error)}"
        raise fault(source, None, cause) from None
    pages = [page for page in book.sheets() if not page.visibility]
    names = [f"{source}, sheet {quoted(p.name)}" if len(pages) > 1 else source for p in pages]
    return [
        (name, partial(_cells, page, book.datemode))
        for name, page in zip(names, pages, strict=True)
    ]


def _cells(page: Any, date_mode: int) -> Rows:
    for index in range(page.nrows):
        yield index + 1, [_cell(cell, date_mode) for cell in page.row(index)]


def _cell(cell: Any, date_mode: int) -> Cell:
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _LAST_DAY:
        moment: datetime = xlrd.xldate_as_datetime(cell.value, date_mode)
        if cell.value == 1:  # 24:00
            return timedelta(days=1)
        return moment.time() if cell.value < 1 else moment
    if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return float(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    return plain_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
