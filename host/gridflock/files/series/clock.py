"""The wall-clock time of each row, from whichever columns a file spreads it over."""

import re
from dataclasses import dataclass

import numpy as np

from flock_sim.grid import Floats, Ints
from gridflock.files.numbers import NumberFormat, decimal_marks, is_number
from gridflock.files.series.daylight import periods_to_clock
from gridflock.files.series.shape import TableShape, part_of
from gridflock.files.series.stamps import DAY_S, HOUR_S, ORDERS, Stamp, day_number, parse_stamp
from gridflock.files.text import Cell
from gridflock.model.problems import Problems, fault
from gridflock.model.text import quoted

_ENDING = re.compile(r"(?<![a-z])(end|ending|ende|bis|to|he)(?![a-z])|(hour|time|interval)end")
_STARTING = re.compile(r"start|begin|from|von|anfang")
_AMERICAN = re.compile(r"hour.?end|\d ?[ap]\.?m", re.IGNORECASE)
UNDATED_YEAR = 2001  # for typical years and days, which state none
EXCEL_EPOCH_DAYS = 25569


@dataclass(frozen=True)
class Clock:
    """Seconds since 1970 as the file's clock shows them, and its offsets from UTC if it has any."""

    wall_s: Floats
    offset_s: Ints | None
    ending: bool  # each time marks the end of its interval
    columns: set[int]
    warnings: list[str]


def _marks_end(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return bool(_ENDING.search(words)) and not _STARTING.search(words)


class ClockReader:
    def __init__(self, layout: TableShape) -> None:
        self._layout, self._problems = layout, Problems(layout.source)
        self._warnings: list[str] = []
        self._dated: list[int] = []
        self._timed: list[int] = []
        self._parts: dict[str, int] = {}
        self._offset_s: Ints | None = None
        for place, name in enumerate(layout.names):
            cells = [cell for cell in layout.sample(place) if cell != ""]
            stamps = [stamp for cell in cells if (stamp := parse_stamp(cell))]
            if 2 * len(stamps) > len(cells):
                (self._dated if stamps[0].days else self._timed).append(place)
            elif 2 * sum(map(is_number, cells)) > len(cells) and (part := part_of(name)):
                self._parts.setdefault(part, place)

    def read(self) -> Clock:
        self._refuse_hours_across()
        if self._dated:  # such as `Real-time load`
            self._parts.pop("serial", None)
        place = self._preferred(self._dated) if self._dated else self._serial_column()
        wall_s = self._calendar() if place is None else self._stamped(place)
        ending = place is not None and _marks_end(self._layout.names[place])
        if not (wall_s % DAY_S).any():
            wall_s, ending = self._with_time_of_day(wall_s, ending)
        elif place in self._dated:
            ending = ending or self._counts_to_24(self._stamps(place))
        self._problems.check()
        columns = {*self._dated, *self._timed, *self._parts.values()}
        columns |= set() if place is None else {place}
        return Clock(wall_s, self._offset_s, ending, columns, self._warnings)

    def _serial_column(self) -> int | None:
        """A heading such as `Hour_End` may also stand above whole dates held as numbers."""
        serial = self._parts.pop("serial", None)
        if "day" in self._parts:
            return None
        for part, least in (("hour", 20_000), ("second", 3e8)):
            if part in self._parts and self._numbers(self._parts[part]).min() > least:
                return self._parts.pop(part)
        if serial is not None and self._numbers(serial).min() > 20_000:
            return serial
        return None if self._timed or self._parts else serial

    def _refuse_hours_across(self) -> None:
        hours = r"(h|he|hr|hour) ?\d\d?|\d\d?:\d\d.*"
        if sum(bool(re.fullmatch(hours, name, re.I)) for name in self._layout.names) >= 23:
            cause = "the hours run across the columns: save it with one row for each time"
            raise fault(self._layout.source, None, cause)

    def _preferred(self, places: list[int]) -> int:
        """Load follows the local clock, and an interval is known by its start."""
        names = self._layout.names
        return min(places, key=lambda at: ("utc" in names[at].lower(), _marks_end(names[at])))

    def _stamps(self, place: int) -> list[Stamp]:
        stamps, dated = [], place in self._dated
        for row in self._layout.rows:
            stamp = parse_stamp(cell := row.cell(place))
            if stamp and bool(stamp.days) == dated:
                stamps.append(stamp)
            else:
                what = f"{quoted(cell)} is not a {'date' if dated else 'time of day'}"
                self._problems.add(row.line, what if cell != "" else "the time is missing")
        self._problems.check()
        return stamps

    def _stamped(self, place: int) -> Floats:
        if place not in self._dated:
            return self._serial(place)
        stamps = self._stamps(place)
        self._take_offsets(stamps)
        seconds = [stamp.seconds or 0.0 for stamp in stamps]
        return np.asarray(self._days(stamps, place) * DAY_S + seconds)

    def _days(self, stamps: list[Stamp], place: int) -> Floats:
        """Of the orders of day and month that fit every row, the one that leaves fewest gaps."""
        days = np.array([stamp.days for stamp in stamps], dtype=float).T
        failures = np.isnan(days).sum(axis=1)
        if failures.min():
            order = int(failures.argmin())
            for index in np.flatnonzero(np.isnan(days[order])):
                row = self._layout.rows[index]
                cause = f"{quoted(row.cell(place))} is no date with the {ORDERS[order]}"
                self._problems.add(row.line, f"{cause}, as the other rows have it")
            self._problems.check()
        example = f"{self._layout.names} {self._layout.rows[0].cell(place)}"
        usual = (1, 0, 2) if _AMERICAN.search(example) else (0, 1, 2)
        fitting = [order for order in usual if not failures[order]]
        fitting.sort(key=lambda order: np.ptp(days[order]))
        best = days[fitting[0]]
        if any((days[order] != best).any() and order < 2 for order in fitting[1:]):
            row = self._layout.rows[int(np.argmax(days[fitting[0]] != days[fitting[1]]))]
            self._warnings.append(
                f"line {row.line}: {quoted(row.cell(place))} is read with the {ORDERS[fitting[0]]};"
                " if that is wrong, write the dates as YYYY-MM-DD"
            )
        return np.asarray(best)

    def _take_offsets(self, stamps: list[Stamp]) -> None:
        offsets = [stamp.offset_s for stamp in stamps]
        stated = {offset for offset in offsets if offset is not None}
        lengths = {((s.offset_s or 0) + (s.seconds or 0)) % DAY_S for s in stamps}
        if len(stated) > 1 and max(stated) <= 0 and (len(lengths) == 1 or len(stated) > 4):
            return  # 13:00-14:00 is an interval
        if None not in offsets:
            self._offset_s = np.array(offsets, dtype=np.int64)
        elif any(stamp.offset_s is not None and not stamp.named_zone for stamp in stamps):
            line = self._layout.rows[offsets.index(None)].line
            self._problems.add(line, "this time has no offset from UTC, but others have one")

    def _numbers(self, place: int) -> Floats:
        cells = self._layout.column(place)
        numbers, values = NumberFormat(decimal_marks(cells), self._layout.delimiter), []
        for row, cell in zip(self._layout.rows, cells, strict=True):
            try:
                values.append(numbers.read(_without_repeat_mark(cell)))
            except ValueError as error:
                self._problems.add(row.line, f"{self._layout.names[place]} {error}")
        self._problems.check()
        return np.asarray(np.clip(values, -1e15, 1e15))

    def _serial(self, place: int) -> Floats:
        """Unix time, a spreadsheet's count of days, or digits such as 202401311300."""
        values = self._numbers(place)
        low, high = values.min(), values.max()
        if low > 20_000 and high < 80_000:
            return (values - EXCEL_EPOCH_DAYS) * DAY_S
        digits = [f"{value:.0f}" for value in values]
        stamps = [parse_stamp(f"{text[:8]}T{text[8:] or '00'}") for text in digits]
        compact = [(stamp.days[0], stamp.seconds) for stamp in stamps if stamp and stamp.days]
        if len(compact) == len(values):
            return np.asarray(np.array(compact, dtype=float) @ [DAY_S, 1])
        for per_second in (1, 1000):
            if low > 3e8 * per_second and high < 5e9 * per_second:
                self._offset_s = np.zeros(len(values), dtype=np.int64)
                return values / per_second
        row = self._layout.rows[0]
        cause = f"{quoted(row.cell(place))} is not a time: write dates, or head the column"
        raise fault(self._layout.source, row.line, f"{cause} `hour`, `minute` or `second`")

    def _calendar(self) -> Floats:
        count = len(self._layout.rows)
        year, month, day = (
            self._numbers(self._parts[part]) if part in self._parts else np.full(count, default)
            for part, default in (("year", UNDATED_YEAR), ("month", 1), ("day", 1))
        )
        if "year" not in self._parts:
            year = year - ((month == 2) & (day == 29)).any()
            if np.ptp(day):
                self._warnings.append(f"the rows state no year, so {year[0]:.0f} is taken")
        if "month" not in self._parts:  # days are counted through
            new_year = [day_number(int(each), 1, 1) or 0 for each in year]
            return np.asarray((day - 1.0 + new_year) * DAY_S)
        days = [day_number(*map(int, date)) for date in zip(year, month, day, strict=True)]
        for row, found in zip(self._layout.rows, days, strict=True):
            if found is None:
                self._problems.add(row.line, "there is no such date")
        self._problems.check()
        return np.asarray(np.array(days, dtype=float) * DAY_S)

    def _with_time_of_day(self, midnight_s: Floats, ending: bool) -> tuple[Floats, bool]:
        names, parts = self._layout.names, self._parts
        if self._timed:
            place = self._preferred(self._timed)
            stamps = self._stamps(place)
            self._take_offsets(stamps)
            seconds = np.array([stamp.seconds for stamp in stamps], dtype=float)
            if not np.ptp(midnight_s):  # with no dates, a clock that starts again is a new day
                seconds[1:] += np.cumsum(np.diff(seconds) < -DAY_S / 2) * DAY_S
            return midnight_s + seconds, _marks_end(names[place]) or self._counts_to_24(stamps)
        units = {"hour": HOUR_S, "minute": 60, "second": 1}
        given = {part: self._numbers(parts[part]) for part in (*units, "period") if part in parts}
        if list(given) == ["period"]:
            last = given["period"].max()
            step_s = next((s for s in (HOUR_S, 1800, 900) if last * s <= DAY_S + HOUR_S), 300)
            return periods_to_clock(midnight_s, given["period"], step_s), False
        if "hour" in given and given["hour"].min() >= 1:
            from_one = _marks_end(names[parts["hour"]]) or given["hour"].max() >= 24
            if from_one and list(given) == ["hour"]:
                return periods_to_clock(midnight_s, given["hour"], HOUR_S), False
        wall_s = midnight_s + sum(given[part] * units[part] for part in units if part in given)
        return wall_s, _marks_end(names[parts["hour"]]) if "hour" in given else ending

    @staticmethod
    def _counts_to_24(stamps: list[Stamp]) -> bool:
        """A day that runs from 01:00 to 24:00 is labelled by the ends of its hours."""
        seconds = [stamp.seconds for stamp in stamps]
        return (
            DAY_S in seconds and 0 not in seconds and min(seconds[0] or 0, seconds[-1] or 0) < DAY_S
        )


def _without_repeat_mark(cell: Cell) -> Cell:
    """The repeated hour of autumn is written 2*, 02X, or 3A and 3B."""
    return re.sub(r"(?<=\d) ?([*XAB]|DST)$", "", cell) if isinstance(cell, str) else cell
