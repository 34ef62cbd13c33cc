"""The CSV file of a forecast: time,forecast,sigma,actual."""

from datetime import timedelta, timezone
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flock_sim.grid import Floats
from gridflock.readers.problems import fault
from gridflock.readers.series import read_series
from gridflock.recording.files import exported

if TYPE_CHECKING:
    from gridflock.planning.forecast import Forecast


class ForecastCurve(NamedTuple):
    """`forecast` and its standard deviation `sigma` are in the units of the original column."""

    times_s: Floats  # from the first row
    forecast: Floats
    sigma: Floats


def write_forecast(path: str | Path, result: "Forecast") -> None:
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


def read_forecast(path: str | Path) -> ForecastCurve:
    """Read what `gridflock forecast --out` wrote. Rows without a forecast are left out."""
    series = read_series(path, "forecast")
    if "sigma" not in series.others:
        raise fault(path, None, "there is no column `sigma`, which `gridflock forecast` writes")
    rows = np.flatnonzero(~np.isnan(series.values))
    sigma = series.others["sigma"][rows]
    if not (sigma > 0).all():
        when = series.local[rows[np.argmin(sigma > 0)]]
        raise fault(path, None, f"the forecast for {when} needs a sigma above zero")
    return ForecastCurve((rows - rows[0]) * float(series.step_s), series.values[rows], sigma)
