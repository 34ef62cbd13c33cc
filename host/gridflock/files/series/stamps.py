"""One cell as a date, a time of day, or both."""

import re
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from gridflock.files.text import Cell

HOUR_S, DAY_S = 3600, 86400
EPOCH = date(1970, 1, 1).toordinal()
ORDERS = ("day first", "month first", "year first")

Days = tuple[int | None, ...]


class Stamp(NamedTuple):
    """`days` since 1970 has one entry for each of ORDERS, None where that gives no date."""

    days: Days | None
    seconds: float | None
    offset_s: int | None = None
    named_zone: bool = False


# English and German, and where they differ from both, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan jän ene gen", "feb fév", "mar mär mrz mrt maa", "apr avr abr", "may mai mag mei",
    "jun juin giu", "jul juil lug", "aug aoû ago", "sep set", "oct okt ott", "nov",
    "dec dez déc dic",
)  # fmt: skip
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6,
    "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10,
    "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11,
    "nzst": 12, "nzdt": 13,
}  # fmt: skip

_WORD = r"[^\W\d_]{3,10}"
_DATE = (
    r"\d{4}[-/.] ?\d\d?[-/.] ?\d\d?\.?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)(?!\d)"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_WORD}\.?[-/ ,]{{0,2}}(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_WORD}\.?[- ]\d\d?(?:st|nd|rd|th)?[-, ]{{1,2}}\d{{4}}|\d{{4}}-{_WORD}-\d\d?"
    r"|\d{8}(?=[t:_ ]\d)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d{1,9})?))?"
    r"|(?= ?[ap]\.?m)|(?(date)(?:\.?(?P<minute2>\d\d)(?:\.?(?P<second2>\d\d))?)?|(?!)))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h\b)?"
)
_ZONE = (
    r" ?[(\[]?(?P<zone>(?!to |bis )[a-z]{1,4}\b|\*)?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?[)\]]?"
    r"(?: [a-z]{3,4}|[ \[][a-z]+/[a-z_]+\]?)?"
)
_STAMP = re.compile(
    rf"'?(?:(?:{_WORD}|[a-z]{{2}})\.?,? )??(?P<date>{_DATE})?"
    rf"(?:(?:,? |[t:_,]| - | at )?{_CLOCK}{_ZONE})?(?: ?(?:[-–—/~]|to|bis) ?(?P<end>\w.{{3,}}))?"
)


def parse_stamp(cell: Cell) -> Stamp | None:
    if isinstance(cell, str):
        if not 3 < len(cell) < 100 or "\t" in cell:
            return None
        return _parse(" ".join(cell.lower().split()))
    if isinstance(cell, timedelta):
        return Stamp(None, cell.total_seconds())
    if isinstance(cell, time | datetime):
        seconds = cell.hour * HOUR_S + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        if isinstance(cell, time):
            return Stamp(None, seconds)
        if cell.date() == date(1900, 1, 1):  # how a workbook holds the time of day 24:00
            return Stamp(None, seconds + DAY_S)
        return Stamp((cell.toordinal() - EPOCH,) * len(ORDERS), seconds)
    return None


def day_number(year: int, month: int, day: int) -> int | None:
    try:
        return date(year, month, day).toordinal() - EPOCH if 1900 <= year < 2200 else None
    except (ValueError, OverflowError):
        return None


def _parse(text: str) -> Stamp | None:
    found = _STAMP.fullmatch(text)
    if not found or not (found["date"] or found["hour"]):
        return None
    if found["end"] and not _parse(found["end"]):  # an interval is known by its start
        return None
    days = _days(found["date"]) if found["date"] else None
    if days and all(day is None for day in days):
        return None
    if not found["hour"]:
        return Stamp(days, None)
    hour, minute = int(found["hour"]), int(found["minute"] or found["minute2"] or 0)
    second = float((found["second"] or found["second2"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12 and found["half"] == "a":
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    seconds = hour * HOUR_S + minute * 60 + second
    if minute > 59 or second >= 61 or seconds > DAY_S:
        return None
    if found["sign"]:
        offset_s = int(found["zone_hour"]) * HOUR_S + int(found["zone_minute"] or 0) * 60
        return Stamp(days, seconds, offset_s if found["sign"] == "+" else -offset_s)
    if found["zone"] in _ZONE_HOURS:
        return Stamp(days, seconds, int(_ZONE_HOURS[found["zone"]] * HOUR_S), found["zone"] != "z")
    return Stamp(days, seconds)


@lru_cache(maxsize=1024)
def _days(text: str) -> Days:
    numbers = re.findall(r"\d+", text)
    if word := re.search(_WORD, re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)):
        names = (tuple(spellings.split()) for spellings in _MONTHS)
        month = next((n for n, starts in enumerate(names, 1) if word[0].startswith(starts)), 0)
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return (day_number(_year(year), month, int(day)),) * len(ORDERS)
    first, middle, last = numbers if len(numbers) == 3 else (text[:4], text[4:6], text[6:])
    year_first = day_number(_year(first), int(middle), int(last))
    if len(first) == 4:
        return (year_first,) * len(ORDERS)
    day_first = day_number(_year(last), int(middle), int(first))
    if "." in text:  # nobody writes month.day.year
        return (day_first,) * len(ORDERS)
    month_first = day_number(_year(last), int(first), int(middle))
    return day_first, month_first, year_first if len(last) == 2 else None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 70 else 1900)
