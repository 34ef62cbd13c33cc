"""Inputs that fill every list of a result, so that the fields of its items are seen."""

import shutil
from dataclasses import replace
from pathlib import Path

import gridflock
from tests.support.histories import history, write_history

EVENTFUL = Path(__file__).parents[1] / "files" / "eventful.toml"
EVERY_KEY = EVENTFUL.with_name("every_key.toml")


def write_inputs(tree):
    """Into the working folder. `tree` is the release's, so that both versions read the same."""
    measurements = Path(tree, "tests", "data", "measurements")
    shutil.copy(measurements / "ieee14_84_one_bad.csv", "one_bad.csv")
    shutil.copy(measurements / "feeder33_sparse.csv", "sparse.csv")
    shutil.copy(EVENTFUL, "eventful.toml")
    columns = history(29)
    write_history(Path("load.csv"), {key: columns[key] for key in ("load_mw", "temp_c")}, "+01:00")

    readings = gridflock.read_measurements(
        measurements / "microgrid9a.csv", gridflock.read_case("microgrid9a")
    )
    bare = [r for r in readings if r.to is None and (r.bus == 1) == (r.kind == "v")]
    forecasts = [replace(r, source="pseudo") if r.bus == 5 else r for r in bare]
    gridflock.write_measurements("critical.csv", forecasts)
