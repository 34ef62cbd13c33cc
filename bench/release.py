"""Today's times beside the first release's, which comes from git's history."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from bench.rows import Row, row
from tests.support.mosquitto import Mosquitto
from tests.support.release import RELEASES, ROOT, Version, unpack

_DAY_S = 3 * 3600  # the whole day's scans are all alike


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name, Mosquitto() as broker:
        folder = Path(name)
        versions = unpack(RELEASES[0], folder / "release"), Version(ROOT, folder / "today")
        timings = {
            "A steady scan on nine MicroPython processes and Mosquitto, readings to reports": (
                "steady_scan", broker.url,
            ),
            "Three hours of the ERCOT day, virtual": ("day", str(_DAY_S)),
            "`estimate` of case1354pegase, one node a bus": ("estimate", _pegase(folder)),
        }  # fmt: skip
        rows = []
        for what, arguments in timings.items():
            then, now = (_seconds(version, folder, *arguments) for version in versions)
            measured = f"{now / then:.2f} of the release's time: {now:.3g} s against {then:.3g} s"
            rows.append(row(what, "A third of the release's time", measured, now <= then / 3))
        return rows


def _seconds(version: Version, folder: Path, *arguments: str) -> float:
    command = [sys.executable, "-P", "-m", "bench.timings", *arguments]
    environment = os.environ | version.environment | {"GRIDFLOCK_CONFIG_DIR": str(folder)}
    return float(subprocess.check_output(command, cwd=folder, env=environment))


def _pegase(folder: Path) -> str:
    import pandapower.networks

    path = str(folder / "case1354pegase.json")
    with warnings.catch_warnings(action="ignore"):
        pandapower.to_json(pandapower.networks.case1354pegase(), path)
    return path
