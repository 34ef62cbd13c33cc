"""What the forecaster may know a day ahead: old values, the calendar and the weather."""

import re
from collections.abc import Mapping

import numpy as np

from flock_sim.grid import Flags, Floats, Ints
from gridflock.files.series.stamps import DAY_S, HOUR_S

LONGEST_LAG_DAYS = 7
LAG_HOURS = (24, 25, 26, 47, 48, 72, 96, 120, 144, 168)
WEATHER_LAG_HOURS = (1, 3, 24)  # buildings answer to the last few hours' heat

_WEATHER = re.compile(
    r"temp|°[cf]|weather|wetter|humid|feucht|dew|cloud|bewölk|rain|precip|snow|wind|pressure"
    r"|irrad|radia|strahl|insol|sunsh|zenith|w/m|(?<![a-z])(ghi|dni|dhi|poa|rh|t2m|tamb)(?![a-z])"
)
# These follow the quantity itself, so their present value would give the answer away.
_NOT_WEATHER = re.compile(
    r"load|demand|power|gener|erzeug|output|shore|module|cell|invert"
    r"|(?<![a-z])[kmg]?wh?(?![a-z]|.?m)"
)

Inputs = dict[str, Floats]


def is_weather(column: str) -> bool:
    return bool(_WEATHER.search(column.lower())) and not _NOT_WEATHER.search(column.lower())


def history_inputs(values: Floats, step_s: int) -> Inputs:
    """Values that are at least a day old. The first is the same time yesterday."""
    day = DAY_S // step_s
    filled = _filled_from_the_past(values, day)
    lags = sorted({hours * HOUR_S // step_s for hours in LAG_HOURS})
    inputs = {f"{lag * step_s / HOUR_S:g} h before": shifted(filled, lag) for lag in lags}
    inputs["mean of 24 to 48 h before"] = shifted(running_mean(filled, day), day)
    return inputs


def calendar_inputs(local_s: Ints, with_season: bool) -> Inputs:
    days = local_s / DAY_S
    cycles = {"day": days, "half day": 2 * days, "third of a day": 3 * days}
    if with_season:
        cycles["year"] = days / 365.2425
    inputs = {
        f"{wave.__name__} of the {name}": wave(2 * np.pi * turns)
        for name, turns in cycles.items()
        for wave in (np.sin, np.cos)
    }
    weekday = (local_s // DAY_S + 3) % 7  # 1970 began on a Thursday
    # Monday's yesterday misleads, and Friday's evening is the weekend's.
    names = {"Monday": 0, "Friday": 4, "Saturday": 5, "Sunday": 6}
    return inputs | {name: (weekday == number).astype(float) for name, number in names.items()}


def weather_inputs(columns: Mapping[str, Floats], step_s: int) -> Inputs:
    """NaN where a column has no present value."""
    day, inputs = DAY_S // step_s, {}
    for name, values in columns.items():
        filled = _filled_from_the_past(values, day)
        inputs[name] = values
        for lag in sorted({hours * HOUR_S // step_s for hours in WEATHER_LAG_HOURS} - {0}):
            inputs[f"{name}, {lag * step_s / HOUR_S:g} h before"] = shifted(filled, lag)
        inputs[f"{name}, mean of the last 24 h"] = mean = running_mean(filled, day)
        inputs[f"{name}, mean of 24 to 48 h before"] = shifted(mean, day)
    return inputs


def ranked(inputs: Inputs, values: Floats, rows: Flags) -> dict[str, float]:
    """Each input's correlation with the values (Pokhrel et al. 2019, equation 11), best first."""
    correlations = {}
    for name, column in inputs.items():
        known = rows & ~np.isnan(column)
        p, q = (part[known] - part[known].mean() for part in (column, values))
        spread = np.sqrt((p @ p) * (q @ q))
        correlations[name] = float(p @ q / spread) if spread else 0.0
    return dict(sorted(correlations.items(), key=lambda item: -abs(item[1])))


def shifted(values: Floats, steps: int) -> Floats:
    return np.append(np.full(steps, np.nan), values)[: len(values)]


def _filled_from_the_past(values: Floats, day: int) -> Floats:
    """A gap takes the last value at its time of day, or else the last of all: never a later one."""
    by_day = np.append(values, np.full(-len(values) % day, np.nan)).reshape(-1, day)
    same_time = _carried_forward(by_day).reshape(-1, 1)[: len(values)]
    return _carried_forward(same_time)[:, 0]


def _carried_forward(table: Floats) -> Floats:
    latest = np.maximum.accumulate(np.arange(len(table))[:, None] * ~np.isnan(table), axis=0)
    return np.take_along_axis(table, latest, axis=0)


def running_mean(values: Floats, steps: int) -> Floats:
    """Of each value and those before it. Only the first values may be NaN."""
    sums = np.nancumsum(values)
    return np.where(np.isnan(shifted(values, steps)), np.nan, sums - shifted(sums, steps)) / steps
