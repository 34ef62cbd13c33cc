"""Made-up hourly histories of load and PV, whose noise and causes are known."""

import numpy as np


def history(days, seed=1):
    """Load follows the hour, the weekend and the heat; PV follows the sun and the clouds."""
    random, hours = np.random.default_rng(seed), np.arange(24 * days)
    noons = 24 * np.arange(days) + 12
    daily = np.sin(2 * np.pi * (hours - 9) / 24)
    temperature = 20 + 4 * daily + np.interp(hours, noons, random.normal(0, 4, days))
    weekend = hours // 24 % 7 >= 5
    load = 100 + 15 * daily - 12 * weekend + 2 * (temperature - 20)
    cloud = np.interp(hours, noons, random.random(days))
    sun = np.maximum(0, np.round(np.sin(2 * np.pi * (hours - 6) / 24), 6))
    return {
        "load_mw": load + random.normal(0, 2, len(hours)),
        "temp_c": temperature,
        "pv_kw": 50 * sun * (1 - 0.8 * cloud) * random.normal(1, 0.03, len(hours)),
        "cloud_cover": cloud,
    }


def write_history(path, columns, zone=""):
    """From Monday, 2024-01-01. NaN is an empty cell."""
    rows = np.column_stack(list(columns.values()))
    times = np.datetime64("2024-01-01T00:00") + np.arange(len(rows)) * np.timedelta64(1, "h")
    lines = [",".join(["time", *columns])]
    for time, row in zip(times, rows, strict=True):
        lines.append(",".join([f"{time}{zone}", *(f"{v:.4f}".replace("nan", "") for v in row)]))
    path.write_text("\n".join(lines) + "\n")
    return path
