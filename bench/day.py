"""The ERCOT day on IEEE 14 in four areas: time, memory and sweeps."""

import time
from collections import Counter

import psutil

from bench.rows import EachScan, Row, row
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment


def measure() -> list[Row]:
    sweeps: Counter[int] = Counter()
    memory_mb = []

    def watch(snapshot: Snapshot) -> None:
        sweeps[snapshot.estimate_iterations] += 1
        if snapshot.scan % 2160 == 0:
            memory_mb.append(psutil.Process().memory_info().rss / 1e6)

    started = time.perf_counter()
    result = run("ercot_day", deployment=Deployment(runtime="virtual"), observers=[EachScan(watch)])
    minutes, count = (time.perf_counter() - started) / 60, len(result.scans)
    worst = max(scan.max_vm_error or 0 for scan in result.scans)
    growth_mb = memory_mb[-1] - memory_mb[0]
    return [
        row(
            f"The ERCOT day, {count:,} scans",
            "About 10 minutes",
            f"{minutes:.1f} minutes; the worst voltage error is {worst:.4f} p.u.; "
            f"{sweeps[1] / count:.1%} of the estimates take one iteration",
            minutes <= 10,
        ),
        row(
            "The host's memory, from the first tenth of that day to its end",
            "Flat, but for the result's list of scans",
            f"{growth_mb:+.1f} MB, or {growth_mb * 1e6 / count / 0.9:.0f} bytes a scan",
            growth_mb * 1e6 / count < 400,
        ),
    ]
