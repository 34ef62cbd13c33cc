"""Numbers with a decimal point or comma, where the rest of the file shows which is meant."""

import math
import re
from collections.abc import Iterable

from gridflock.files.text import Cell
from gridflock.model.text import quoted


def _number(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = (
        rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})++|[1-9]\d?(?:{grouping}\d\d)+{grouping}\d{{3}}"
    )
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:{decimal}\d*+)?"
        rf"|(?:\d++(?:{decimal}\d*+)?|{decimal}\d++)(?:[eE][-+]?\d++)?)",
        re.ASCII,
    )


_FORMS = {".": _number(r"\.", ","), ",": _number(",", r"\.")}
_CLEAN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}

SENTINELS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0)  # loggers' "no value"
_MISSING = re.compile("|n[aedv]|ka|nan|null|none|nil|missing|nodata|div0|value|ref|num")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[^()]*+)\)|(\d[^-]*+)-")


def _signed(text: str) -> str:
    """Spreadsheets and billing systems write -5 as (5) or 5-."""
    found = text.endswith((")", "-")) and _ACCOUNTANTS_MINUS.fullmatch(text)
    return f"-{found[1] or found[2]}" if found else text


def _marks(text: str) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(_signed(text))]


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(_marks(cell)))


def is_missing(cell: Cell) -> bool:
    """Whether it is empty, or a mark such as `N/A`, `-` or `#DIV/0!`."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(re.sub(r"[\W_]+", "", cell.lower())))


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The marks that some cell leaves no doubt about: `0,5` shows one, `1,234` does not."""
    possible = (_marks(cell) for cell in cells if isinstance(cell, str))
    return {marks[0] for marks in possible if len(marks) == 1}


class NumberFormat:
    """Reads the cells of one column, or of columns that share a format."""

    def __init__(self, shown: set[str], delimiter: str) -> None:
        self._mark = next(iter(shown)) if len(shown) == 1 else None
        # Whoever separates fields with commas writes decimal points.
        self._point_is_decimal = delimiter in (",", " ") and not shown

    def read(self, cell: Cell) -> float:
        """Raises ValueError with the cause."""
        value = cell if isinstance(cell, float) else self._parse(_signed(str(cell)))
        if not math.isfinite(value):
            raise ValueError(f"{quoted(cell)} is not a finite number")
        return value

    def _parse(self, text: str) -> float:
        if self._mark and _FORMS[self._mark].fullmatch(text):
            return float(text.translate(_CLEAN[self._mark]))
        values = [float(text.translate(_CLEAN[mark])) for mark in _marks(text)]
        if not values:
            raise ValueError(f"{quoted(text)} is not a number" if text else "is empty")
        if values[0] == values[-1] or (self._point_is_decimal and "." in text):
            return values[0]
        small, large = sorted(values, key=abs)
        raise ValueError(
            f"{quoted(text)} may be {small:g} or {large:g}, and the other values do not show which:"
            f" save the file without thousands separators, or with four decimals ({text}0)"
        )


def whole_number(cell: Cell) -> int:
    """A label or a count, such as `5` or a spreadsheet's `5.0`. Raises ValueError."""
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if whole := re.fullmatch(r"([-+]?\d{1,18})(?:[.,](?:0{0,2}|0{4,}))?", str(cell), re.ASCII):
        return int(whole[1])
    if (
        re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+?[01]?[0-9]", str(cell))
        and float(str(cell)).is_integer()
    ):
        return int(float(str(cell)))
    raise ValueError(f"{quoted(cell)} is not a whole number" if cell != "" else "is empty")
