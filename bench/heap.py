"""A MicroPython node's heap over 10,000 scans of the microgrid."""

from typing import Any

import numpy as np

from bench.rows import EachScan, Row, row
from gridflock.loop.run import run
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment

SCANS = 10_000
HEAP = 512 * 1024


def measure() -> list[Row]:
    by_scan: dict[int, list[int]] = {}

    def watch(snapshot: Snapshot) -> None:
        if (behind := snapshot.nodes[0].behind) is not None:
            by_scan[snapshot.scan - behind] = [node.free_heap or 0 for node in snapshot.nodes]
        if len(by_scan) == SCANS:
            raise KeyboardInterrupt

    deployment = Deployment(runtime="micropython", heap=str(HEAP))
    options: dict[str, Any] = {"areas": 3, "scan_s": 0.01, "duration_s": 1500}
    run("microgrid9a", deployment=deployment, observers=[EachScan(watch)], **options)
    free = list(by_scan.values())
    # A node may be anywhere in a scan when it looks, so compare the most that is free in a stretch.
    early, late = np.max(free[200:3200], axis=0), np.max(free[-3000:], axis=0)
    growth = int((early - late).max())
    measured = (
        f"{len(free):,} scans solved; the largest change in any node's use is {growth:+,} bytes"
    )
    met = len(free) == SCANS and growth < 1024
    return [row("A MicroPython node's heap over 10,000 scans", "Does not grow", measured, met)]
