"""The worksheets of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import Any

import openpyxl

from gridflock.files.limits import MAX_UNPACKED_BYTES
from gridflock.files.text import Cell, plain_cell
from gridflock.model.errors import InputError
from gridflock.model.problems import fault
from gridflock.model.text import quoted

EXCEL_ROWS = 2**20

Rows = Iterator[tuple[int, list[Cell]]]


def worksheets(data: bytes, source: str) -> list[tuple[str, Callable[[], Rows]]]:
    with _reading(source):
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            cause = f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB"
            raise fault(source, None, cause)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    names = [f"{source}, sheet {quoted(p.title)}" if len(pages) > 1 else source for p in pages]
    return [(name, partial(_cells, page, name)) for name, page in zip(names, pages, strict=True)]


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        cause = f"this is not an .xlsx workbook, or it is damaged: {quoted(error)}"
        raise fault(source, None, cause) from None


def _cells(page: Any, source: str) -> Rows:
    page.reset_dimensions()  # exporters often state them wrongly, which would cut rows off
    values = page.iter_rows(values_only=True)
    for line in range(1, EXCEL_ROWS + 1):
        with _reading(source):
            row = next(values, None)
        if row is None:
            return
        yield line, [_cell(value) for value in row]


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    if isinstance(value, datetime | time | timedelta):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    return plain_cell(value)
