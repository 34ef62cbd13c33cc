"""A day-ahead forecast of load or PV, scored on data that it has not seen."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flock_sim.grid import Flags, Floats
from gridflock.files.output import exported
from gridflock.files.series import Series, read_series
from gridflock.files.series.stamps import DAY_S
from gridflock.model.problems import fault
from gridflock.model.text import listed, quoted, suggestion
from gridflock.planning.forecast_inputs import (
    LONGEST_LAG_DAYS,
    Inputs,
    calendar_inputs,
    history_inputs,
    is_weather,
    ranked,
    shifted,
    weather_inputs,
)
from gridflock.planning.forecast_network import predict

LEARNING_DAYS = 14
TESTED_SHARE = 0.2
FEWEST_TESTED_DAYS = 7  # unless the user chooses the date
LAGS_KEPT = 8
SMALLEST_SCORED = (
    0.1  # of the mean size: a percentage of next to nothing, as of PV at dawn, is noise
)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The arrays run from `test_from` to a day past the last value, where `actual` is NaN.

    The baseline is the same time yesterday. `coverage_percent` is how often the actual value lay
    within 1.96 deviations. `inputs` gives each input's correlation, the strongest first.
    """

    status: str
    reason: str
    column: str
    rows: int  # in the file
    trained_rows: int
    tested_rows: int
    test_from: str
    mape_percent: float
    baseline_mape_percent: float
    mae: float
    baseline_mae: float
    coverage_percent: float
    weather: list[str]
    inputs: dict[str, float]
    warnings: list[str]
    times: NDArray[np.datetime64] = field(repr=False)  # on the file's clock
    utc_offset_s: NDArray[np.int64] | None = field(repr=False)
    forecast: Floats = field(repr=False)
    sigma: Floats = field(repr=False)
    actual: Floats = field(repr=False)


def forecast(
    file: str | Path,
    *,
    column: str | None = None,
    test_from: str | date | None = None,
    weather: Sequence[str] | None = None,
) -> Forecast:
    """Learn from the rows before `test_from` (by default, all but the last fifth).

    `weather` names the columns that are known a day ahead. By default they are found by name.

    >>> forecast("load.csv", test_from="2019-01-01").mape_percent
    """
    series = _with_next_day(read_series(file, column))
    values, first = series.values, _first_tested(series, test_from)
    past = np.arange(len(values)) < first
    inputs, train = _base_inputs(series, past)
    columns, warnings = _weather_columns(series, weather, train)
    from_weather = weather_inputs(columns, series.step_s)
    expected, sigma = _predict(series, inputs, from_weather, train, first)
    yesterday = shifted(values, DAY_S // series.step_s)
    scored = ~past & ~np.isnan(values + yesterday)
    actual, offsets = values[scored], (series.local - series.times).astype(np.int64)
    errors, baseline = np.abs(expected[scored] - actual), np.abs(yesterday[scored] - actual)
    return Forecast(
        status="ok",
        reason="",
        column=series.column,
        rows=series.rows,
        trained_rows=int(train.sum()),
        tested_rows=len(actual),
        test_from=str(series.local[first]),
        mape_percent=_mape(errors, actual),
        baseline_mape_percent=_mape(baseline, actual),
        mae=float(errors.mean()),
        baseline_mae=float(baseline.mean()),
        coverage_percent=float(100 * (errors <= 1.96 * sigma[scored]).mean()),
        weather=list(columns),
        inputs=ranked(inputs | from_weather, values, train),
        warnings=[*series.warnings, *warnings],
        times=series.local[first:],
        utc_offset_s=offsets[first:] if series.zoned else None,
        forecast=expected[first:],
        sigma=sigma[first:],
        actual=values[first:],
    )


def _with_next_day(series: Series) -> Series:
    """End it a day after its last value, keeping any weather that the file has for that day."""
    if DAY_S % series.step_s:
        cause = f"a day-ahead forecast needs a step that divides a day, not {series.step_s} s"
        raise fault(series.source, None, cause)
    day = DAY_S // series.step_s
    size = np.flatnonzero(~np.isnan(series.values))[-1] + 1 + day
    later = np.arange(1, day + 1) * np.timedelta64(series.step_s, "s")

    def padded(values: Floats) -> Floats:
        return np.append(values, np.full(day, np.nan))[:size]

    return replace(
        series,
        times=np.append(series.times, series.times[-1] + later)[:size],
        local=np.append(series.local, series.local[-1] + later)[:size],
        values=padded(series.values),
        others={name: padded(values) for name, values in series.others.items()},
    )


def _first_tested(series: Series, test_from: str | date | None) -> int:
    day, known = DAY_S // series.step_s, np.flatnonzero(~np.isnan(series.values))
    if test_from is None:
        needed = LONGEST_LAG_DAYS + LEARNING_DAYS + FEWEST_TESTED_DAYS
        if len(known) < needed * day:
            test = f", and {FEWEST_TESTED_DAYS} to test on"
            raise _too_short(series, "it holds", len(known), needed, test)
        first = known[-day * max(FEWEST_TESTED_DAYS, int(TESTED_SHARE * len(known) / day))]
    else:
        first = _row_at(series, test_from)
    if np.isnan(series.values + shifted(series.values, day))[first:].all():
        cause = f"nothing is left to test on: the values end at {series.local[known[-1]]}"
        raise fault(series.source, None, cause)
    return int(first)


def _row_at(series: Series, when: str | date) -> int:
    try:
        moment, clock = datetime.fromisoformat(str(when)), series.local
    except ValueError:
        cause = f"the test's start {quoted(when)} is not a date such as 2019-01-31"
        raise fault(series.source, None, cause) from None
    start = np.datetime64(moment.replace(tzinfo=None), "s")
    if series.zoned and (offset := moment.utcoffset()) is not None:
        start, clock = start - np.timedelta64(offset), series.times
    return int(np.append(clock >= start, True).argmax())


def _too_short(series: Series, where: str, rows: int, days: int, test: str = "") -> Exception:
    day = DAY_S // series.step_s
    cause = (
        f"the history is too short: {where} {10 * rows // day / 10:g} days of values, and a"
        f" forecast needs at least {days} days ({days * day} rows): {LONGEST_LAG_DAYS} for the"
        f" lags, {LEARNING_DAYS} to learn from{test}"
    )
    return fault(series.source, None, cause)


def _base_inputs(series: Series, past: Flags) -> tuple[Inputs, Flags]:
    """The best correlated lags with the calendar, and the rows to learn from."""
    values, day = series.values, DAY_S // series.step_s
    history, known = history_inputs(values, series.step_s), past & ~np.isnan(values)
    train = known & ~np.isnan(sum(history.values()))
    if train.sum() < LEARNING_DAYS * day:
        needed = LONGEST_LAG_DAYS + LEARNING_DAYS
        raise _too_short(series, "before the test it holds", int(known.sum()), needed)
    if np.ptp(values[train]) == 0:
        cause = f"column {quoted(series.column)} never changes, so there is nothing to learn"
        raise fault(series.source, None, cause)
    best = list(ranked(history, values, train))[:LAGS_KEPT]
    # From less than a year, a season's effect could only be extrapolated.
    calendar = calendar_inputs(series.local.astype(np.int64), train.sum() >= 355 * day)
    return {name: history[name] for name in best} | calendar, train


def _weather_columns(
    series: Series, wanted: Sequence[str] | None, train: Flags
) -> tuple[Inputs, list[str]]:
    wanted = wanted and [unicodedata.normalize("NFC", name) for name in wanted]  # as headings are
    for name in set(wanted or ()) - set(series.others):
        cause = f"there is no other column {quoted(name)}{suggestion(name, series.others)}"
        raise fault(series.source, None, cause)
    names = list(filter(is_weather, series.others)) if wanted is None else wanted
    columns: Inputs = {}
    warnings = []
    for name in names:
        trial = columns | {name: series.others[name]}
        complete = ~np.isnan(sum(weather_inputs(trial, series.step_s).values()))
        if (train & complete).sum() >= max(train.sum() / 2, LEARNING_DAYS * DAY_S / series.step_s):
            columns = trial
        else:
            warnings.append(f"{quoted(name)} has too many gaps to learn from, and is not used")
    if wanted is None and (unused := [name for name in series.others if name not in names]):
        warnings.append(f"not taken for weather, and so not used: {listed(unused, 10)}")
    return columns, warnings


def _predict(
    series: Series, inputs: Inputs, from_weather: Inputs, train: Flags, first: int
) -> tuple[Floats, Floats]:
    """Rows without weather get a forecast made without it, and its wider deviation."""
    outcome = np.full((2, len(train)), np.nan)
    for chosen in inputs | from_weather, inputs:
        if (lacking := np.isnan(outcome[0]))[first:].any():
            table = np.column_stack(list(chosen.values()))
            rows = train & ~np.isnan(table).any(axis=1)
            made = predict(table, series, rows)
            outcome = np.where(lacking, made, outcome)
    return outcome[0], outcome[1]


def _mape(errors: Floats, actual: Floats) -> float:
    counted = np.abs(actual) > SMALLEST_SCORED * np.abs(actual).mean()
    return (
        float(100 * np.mean(errors[counted] / np.abs(actual[counted]))) if any(counted) else np.nan
    )


def write_forecast(path: str | Path, result: Forecast) -> None:
    """The file that a scenario's `forecast` reads."""
    times = result.times.tolist()
    if result.utc_offset_s is not None:
        zones = (timezone(timedelta(seconds=offset)) for offset in result.utc_offset_s.tolist())
        times = [time.replace(tzinfo=zone) for time, zone in zip(times, zones, strict=True)]
    lines = ["time,forecast,sigma,actual"]
    for time, *numbers in zip(times, result.forecast, result.sigma, result.actual, strict=True):
        cells = ("" if np.isnan(number) else f"{number:.8g}" for number in numbers)
        lines.append(",".join([time.isoformat(), *cells]))
    with exported(Path(path)) as file:
        file.write("\n".join([*lines, ""]).encode())
