"""The worksheets of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from typing import Any

import openpyxl

from gridflock.errors import InputError
from gridflock.readers.limits import MAX_UNPACKED_BYTES
from gridflock.readers.problems import fault, quoted
from gridflock.readers.table import Cell, Row, Sheet, tidy_rows
from gridflock.readers.text import plain_characters

EXCEL_ROWS = 2**20


def worksheets(data: bytes, source: str) -> list[Sheet]:
    with _reading(source):
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            cause = f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB"
            raise fault(source, None, cause)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    return [
        _sheet(page, source if len(pages) == 1 else f"{source}, sheet {quoted(page.title)}")
        for page in pages
    ]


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


def _sheet(page: Any, source: str) -> Sheet:
    page.reset_dimensions()  # exporters often state them wrongly, which would cut rows off

    def cells() -> Iterator[tuple[int, list[Cell]]]:
        values = page.iter_rows(values_only=True)
        for line in range(1, EXCEL_ROWS + 1):
            with _reading(source):
                row = next(values, None)
            if row is None:
                return
            yield line, [_cell(value) for value in row]

    def rows() -> Iterator[Row]:
        return tidy_rows(cells())

    return Sheet(source, "", rows)


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    if isinstance(value, datetime | time | timedelta):
        return value
    if isinstance(value, date):
        return datetime.combine(value, time())
    return " ".join(plain_characters(str(value)).split())
