"""The CSV file of a forecast: time,forecast,sigma,actual."""

from pathlib import Path

import numpy as np

from flock_sim.loads import ForecastCurve
from gridflock.files.series import read_series
from gridflock.model.problems import fault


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
