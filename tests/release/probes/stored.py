"""Writes the files that users keep, and reads those that they write themselves."""

import os
from pathlib import Path
from typing import get_args
from unittest.mock import patch

import gridflock
from tests.release.probes.inputs import EVENTFUL
from tests.release.values import plain
from tests.support.stand_ins.network import PASSWORD, SSID


def record():
    """The recording, and the CSV files made of it."""
    path, virtual = Path("run.jsonl").absolute(), gridflock.Deployment(runtime="virtual")
    gridflock.run(EVENTFUL, deployment=virtual, observers=[gridflock.Recorder(path)])
    tables = gridflock.write_csv(gridflock.read_recording(path), path.parent / "tables")
    return str(path), list(map(str, tables))


def read_files(scenarios, benches):
    return {
        "scenarios": {path: plain(gridflock.read_scenario(path)) for path in scenarios},
        "benches": {path: plain(gridflock.read_case(path)) for path in benches},
        "actions": get_args(gridflock.Event.model_fields["do"].annotation),
    }


def write_testbed():
    """The folder for GRIDFLOCK_CONFIG_DIR, which holds the testbed `lab`."""
    gridflock.assign({"pico-1": 4, "spare": 9}, "lab")
    return os.environ["GRIDFLOCK_CONFIG_DIR"]


def write_bundle(config, broker, wiring):
    options = gridflock.BoardOptions(
        board="pico-w", name="bench", bus=2, ssid=SSID, broker=broker, testbed="lab",
        wiring=Path(wiring),
    )  # fmt: skip
    with patch.dict(os.environ, GRIDFLOCK_CONFIG_DIR=config, GRIDFLOCK_WIFI_PASSWORD=PASSWORD):
        gridflock.bundle("bundle", options)
    return str(Path("bundle").absolute())
