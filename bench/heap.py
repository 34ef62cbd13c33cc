"""A MicroPython node's heap over 10,000 scans of the microgrid."""

import numpy as np

from bench.rows import EachScan, Row, row
from gridflock.deployment import Deployment
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot

SCANS = 10_000
HEAP = 512 * 1024


def measure() -> list[Row]:
    free: list[list[int]] = []

    def watch(snapshot: Snapshot) -> None:
        if snapshot.solve_s is not None:
            free.append([node.free_heap or 0 for node in snapshot.nodes])
        if len(free) == SCANS:
            raise KeyboardInterrupt

    deployment = Deployment(runtime="micropython", heap=str(HEAP))
    run(
        "microgrid9a",
        scan_s=0.04,
        duration_s=1500,
        deployment=deployment,
        observers=[EachScan(watch)],
    )
    # A node may be anywhere in a scan when it looks, so compare the most that is free in a stretch.
    early, late = np.max(free[200:1200], axis=0), np.max(free[-1000:], axis=0)
    growth = int((early - late).max())
    measured = (
        f"{len(free):,} scans solved; the largest change in any node's use is {growth:+,} bytes"
    )
    met = len(free) == SCANS and growth < 1024
    return [row("A MicroPython node's heap over 10,000 scans", "Does not grow", measured, met)]
