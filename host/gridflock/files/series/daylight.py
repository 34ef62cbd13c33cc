"""Daylight saving in files that give local times and no zone.

An hour that is skipped or repeated counts as a change of the clocks only on a night when some
country changed them. On any other night it is a gap or a duplicate.
"""

from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from flock_sim.grid import Floats, Ints
from gridflock.files.series.stamps import DAY_S, HOUR_S

# One zone for each set of rules.
ZONES = (
    "America/Chicago", "Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney",
    "Pacific/Auckland", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo",
    "America/Asuncion", "America/Havana", "Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran",
    "Africa/Cairo", "Africa/Casablanca",
)  # fmt: skip


class Change(NamedTuple):
    """When the clock reads `wall_s`, it is put forward by `by_s`."""

    wall_s: int
    by_s: int


class Fit(NamedTuple):
    """How far each row's clock is ahead of the clock before any of `changes`."""

    ahead_s: Ints
    changes: list[Change]
    score: float


def fit_daylight(wall_s: Ints, step_s: int) -> Fit:
    """The rules that best explain the skipped and repeated hours, or no changes at all."""
    best = Fit(np.zeros_like(wall_s), [], 0)
    if step_s > HOUR_S:
        return best
    order = np.argsort(wall_s, kind="stable")
    for zone in ZONES:
        fit = _fit(wall_s[order], order, step_s, _changes(zone, wall_s.min(), wall_s.max()))
        if fit and fit.score > best.score:
            best = fit
    return best


def ahead_at(steady_s: Ints, changes: list[Change]) -> Ints:
    """How far the clock is ahead, at times on the clock that was never changed."""
    ahead_s = np.cumsum([0, *(change.by_s for change in changes)])
    moments = np.array([change.wall_s for change in changes]) - ahead_s[:-1]
    return np.asarray(ahead_s[np.searchsorted(moments, steady_s, "right")])


def periods_to_clock(midnight_s: Floats, period: Floats, step_s: int) -> Floats:
    """Clock times of the starts of periods numbered from 1, of which a day has 23 to 25 hours."""
    wall_s = midnight_s + (period - 1) * step_s
    first, last = int(midnight_s.min()), int(midnight_s.max()) + DAY_S
    nights = {c.wall_s // DAY_S * DAY_S: c for z in ZONES[::-1] for c in _changes(z, first, last)}
    for midnight, change in nights.items():
        rows = np.flatnonzero(midnight_s == midnight)
        count = (DAY_S - change.by_s) // step_s
        if len(rows) and period[rows].max() == count:
            start_s = wall_s[rows]
            if len(rows) == count and period[rows[0]] == 1:  # some put hour 25 after hour 2
                start_s = midnight + np.arange(count) * float(step_s)
            wall_s[rows] = start_s + change.by_s * (start_s >= change.wall_s)
    return wall_s


def _fit(ordered: Ints, order: Ints, step_s: int, changes: list[Change]) -> Fit | None:
    jumps, ahead_s, score = np.zeros(len(ordered) + 1, np.int64), np.zeros_like(ordered), 0.0
    for change in changes:
        # Exporters disagree on which side of an interval the change falls.
        slips = dict.fromkeys([0, step_s, -step_s, HOUR_S, -HOUR_S])
        place = _skipped if change.by_s > 0 else _repeated
        tried = [(place(ordered, order, change.wall_s + slip, step_s), slip) for slip in slips]
        found = [(placed, slip) for placed, slip in tried if placed and (placed[0] or not slip)]
        if not found:
            return None
        (evidence, after, second), slip = max(found, key=lambda option: option[0][0])
        score += evidence * (0.9 if slip else 1)
        jumps[after] += change.by_s
        ahead_s[second] += change.by_s
    ahead_s[order] += np.cumsum(jumps)[:-1]
    return Fit(ahead_s, changes, score)


# How many rows bear the change out, where in time order the rows after it begin, and which of
# the rows before that place are a second pass through the hour.
Placed = tuple[int, int, list[int]]


def _skipped(ordered: Ints, order: Ints, at_s: int, step_s: int) -> Placed | None:
    first, after = np.searchsorted(ordered, [at_s, at_s + HOUR_S]).tolist()
    if first != after:
        return None
    exact = 0 < after < len(ordered) and ordered[after] - ordered[after - 1] == HOUR_S + step_s
    return int(exact), after, []


def _repeated(ordered: Ints, order: Ints, at_s: int, step_s: int) -> Placed:
    first, after = np.searchsorted(ordered, [at_s - HOUR_S, at_s]).tolist()
    rows = sorted(zip(order[first:after].tolist(), ordered[first:after].tolist(), strict=True))
    seen: set[int] = set()
    second, latest, turned = [], at_s - HOUR_S - 1, False
    for row, wall_s in rows:
        turned = turned or wall_s < latest
        if turned or wall_s in seen:
            second.append(row)
        seen.add(wall_s)
        latest = wall_s
    return len(rows) - len(seen), after, second


def _changes(zone: str, first_s: int, last_s: int) -> list[Change]:
    years = np.array([first_s, last_s], "datetime64[s]").astype("datetime64[Y]").astype(int)
    return [
        change
        for year in range(max(years[0], 0), min(years[1], 130) + 1)
        for change in _changes_in(zone, year)
        if first_s < change.wall_s <= last_s + HOUR_S
    ]


@lru_cache(maxsize=4096)
def _changes_in(zone: str, years_since_1970: int) -> tuple[Change, ...]:
    rules = ZoneInfo(zone)

    def offset_s(moment_s: int) -> int:
        offset = datetime.fromtimestamp(moment_s, rules).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    bounds = np.arange(years_since_1970 * 12, years_since_1970 * 12 + 13).astype("datetime64[M]")
    months = bounds.astype("datetime64[s]").astype(np.int64).tolist()
    changes = []
    for before, after in pairwise(months):
        old, new = offset_s(before), offset_s(after)
        if abs(new - old) == HOUR_S:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset_s(middle) == old else (before, middle)
            changes.append(Change(after + old, new - old))
    return tuple(changes)
