"""Puts the rows' times on a regular step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flock_sim.grid import Flags, Ints
from gridflock.files.limits import MAX_STEPS
from gridflock.files.series.clock import Clock
from gridflock.files.series.daylight import ahead_at, fit_daylight
from gridflock.files.series.stamps import DAY_S, HOUR_S
from gridflock.model.problems import Problems, fault

JITTER = 0.1  # of a step: how late or early a logger may stamp a row
_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, HOUR_S, DAY_S])


@dataclass(frozen=True)
class Timeline:
    step_s: int
    time_s: Ints  # of each step
    local_s: Ints
    rows: Ints  # the rows that are placed, in the order of time
    slots: Ints  # and the step of each


def describe_step(step_s: int) -> str:
    units = ((DAY_S, "d"), (HOUR_S, "h"), (60, "min"), (1, "s"))
    return next(f"{step_s // size} {unit}" for size, unit in units if step_s % size == 0)


def describe_time(local_s: int) -> str:
    return str(np.datetime64(int(local_s), "s")).replace("T", " ").removesuffix(":00")


def build_timeline(clock: Clock, filled: Flags, lines: Ints, source: str) -> Timeline:
    """Some exports list the skipped hour of spring with no values, so empty rows are left out.

    Those at either end stay, as do those that tell the two passes through autumn's hour apart.
    """
    step_s, wall_s = _snapped(clock, lines, source)
    wall_s -= step_s * (clock.ending and step_s < DAY_S)
    _, same, counts = np.unique(wall_s, return_inverse=True, return_counts=True)
    rows = np.flatnonzero(filled | (counts[same] > 1) | (same == 0) | (same == len(counts) - 1))
    if np.sign(np.diff(wall_s)).sum() < 0:
        rows = rows[::-1]
    wall_s = wall_s[rows]
    if clock.offset_s is None:
        ahead_s, changes, _ = fit_daylight(wall_s, step_s)
    else:
        ahead_s, changes = clock.offset_s[rows], []
    steady_s = wall_s - ahead_s
    order = np.argsort(steady_s, kind="stable")
    slots = np.rint((steady_s[order] - steady_s.min()) / step_s).astype(np.int64)
    if slots[-1] >= MAX_STEPS:
        row = order[np.diff(slots).argmax() + 1]
        cause = f"with the gap before {describe_time(wall_s[row])}, there are more than"
        raise fault(source, int(lines[rows[row]]), f"{cause} the limit of {MAX_STEPS:,} steps")
    every = np.arange(slots[-1] + 1)
    time_s = steady_s.min() + every * step_s
    if clock.offset_s is None:
        local_s = time_s + ahead_at(time_s, changes)
    else:
        latest = np.searchsorted(slots, every, "right") - 1
        local_s = wall_s[order[latest]] + (every - slots[latest]) * step_s
    return Timeline(step_s, time_s, local_s, rows[order], slots)


def _snapped(clock: Clock, lines: Ints, source: str) -> tuple[int, Ints]:
    if np.abs(clock.wall_s).max() > 1e10:
        raise fault(source, int(lines[np.abs(clock.wall_s).argmax()]), "this time is out of range")
    if 0 < np.median(np.abs(np.diff(clock.wall_s))) < 0.9:
        raise fault(source, None, "the rows are less than a second apart: average them first")
    wall_s = np.rint(clock.wall_s).astype(np.int64)
    # Steps of several hours keep to either clock, so take the one on which they are even.
    candidates = [wall_s] if clock.offset_s is None else [wall_s, wall_s - clock.offset_s]
    if any(not np.ptp(times) for times in candidates):
        raise fault(source, int(lines[0]), "every row has the same time")
    step_s, error_s = min(map(_regular, candidates), key=lambda fit: np.abs(fit[1]).sum())
    problems = Problems(source)
    for row in np.flatnonzero(np.abs(error_s) > JITTER * step_s):
        cause = f"{describe_time(wall_s[row])} is off the step of {describe_step(step_s)}"
        problems.add(int(lines[row]), f"{cause} that the other rows keep")
    problems.check()
    return step_s, wall_s - error_s


def _regular(times_s: Ints) -> tuple[int, Ints]:
    """The step, and how far each time is from it."""
    gaps = np.diff(np.unique(times_s))
    common = _commonest(gaps)
    near = _USUAL_STEPS[np.abs(_USUAL_STEPS / np.median(gaps) - 1) < JITTER / 2]
    # Where the resolution changes on the way, the finest one holds every row.
    finest = int(np.gcd.reduce(gaps))
    for step_s in [*near.tolist(), common]:
        error_s = _errors(times_s, step_s)
        if np.mean(np.abs(error_s) > JITTER * step_s) <= 0.05:
            return step_s, error_s
    step_s = finest if np.ptp(times_s) <= 20 * finest * len(gaps) else common
    return step_s, _errors(times_s, step_s)


def _errors(times_s: Ints, step_s: int) -> Ints:
    def from_phase(phase_s: int) -> Ints:
        return (times_s - phase_s + step_s // 2) % step_s - step_s // 2

    phase_s = _commonest(times_s % step_s)
    jittered = from_phase(phase_s).any() and np.abs(from_phase(0)).max() <= JITTER * step_s
    return from_phase(0 if jittered else phase_s)


def _commonest(values: ArrayLike) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
