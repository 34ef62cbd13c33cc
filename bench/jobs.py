"""An experiment with one job and with two, from the command's start to its end."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.rows import Row, row

SEEDS = 40
REPEATS = 2  # of which the quickest counts, since a shared machine's speed comes and goes
EXPERIMENT = f"""
command = "estimate"
case = "ieee14"
areas = "ieee14_4"
seeds = {SEEDS}
[vary]
method = ["sweep", "admm", "consensus"]
"""


def _seconds(folder: Path, jobs: int) -> float:
    words = "experiment", "e.toml", "--out", f"{jobs}.csv", "--overwrite", "--jobs", str(jobs)
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "gridflock", *words], cwd=folder, check=True, capture_output=True
    )
    return time.perf_counter() - started


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "e.toml").write_text(EXPERIMENT)
        times = [[_seconds(Path(folder), jobs) for jobs in (1, 2)] for _ in range(REPEATS)]
    one_s, two_s = map(min, zip(*times, strict=True))
    return [
        row(
            f"{3 * SEEDS} estimates of IEEE 14 in four areas, with two jobs against one",
            "1.7 times as fast",
            f"{one_s / two_s:.2f} times: {two_s:.1f} s against {one_s:.1f} s",
            one_s >= 1.7 * two_s,
        )
    ]
