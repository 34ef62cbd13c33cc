"""One estimate and one dispatch on radial grids of 100 to 10,000 nodes, on the virtual runtime."""

import gc
import sys
import time
from types import FunctionType, ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

from bench.grids import radial_grid
from bench.rows import Row, row
from gridflock.runtimes.virtual import VirtualRuntime
from gridflock.studies.optimize import optimize

SIZES = 100, 1_000, 10_000
LINEAR = 1.2  # the most that a figure for each node may grow, from the smallest grid to the largest


def measure() -> list[Row]:
    _solve(10)  # or the smallest grid would pay for importing the firmware
    seconds, sizes, memories, sweeps = zip(*map(_solve, SIZES), strict=True)

    def line(what: str, target: str, figures: tuple[float, ...], style: str) -> Row:
        measured = " / ".join(format(figure, style) for figure in figures)
        return row(what, target, measured, figures[-1] < LINEAR * figures[0])

    heading = " / ".join(f"{size:,}" for size in SIZES)
    return [
        row(f"Iterations to dispatch {heading} nodes", "", " / ".join(map(str, sweeps)), None),
        line("Time for each node, from boot to set-points (ms)", "Constant", seconds, ".1f"),
        line("Solver traffic for each node (bytes)", "Constant", sizes, ",.0f"),
        line(
            "The median node's memory (kB, CPython)",
            "Constant",
            tuple(m[0] for m in memories),
            ".0f",
        ),
        row(
            "The largest node's memory (kB, CPython)",
            "",
            " / ".join(f"{m[1]:.0f}" for m in memories),
            None,
        ),
    ]


def _solve(size: int) -> tuple[float, float, tuple[float, float], int]:
    grid, nodes = radial_grid(size), []
    with patch.object(
        VirtualRuntime, "close", lambda runtime: nodes.extend(runtime.nodes.values())
    ):
        started = time.process_time()
        result = optimize(grid)
        seconds = time.process_time() - started
    if result.status != "ok":
        raise RuntimeError(f"{size} nodes: {result.status}: {result.reason}")
    memory = np.array([_reachable_bytes(node) for node in nodes]) / 1000
    sent = result.traffic.bytes + result.other_traffic.bytes
    kept = float(np.median(memory)), float(memory.max())
    return 1000 * seconds / size, sent / size, kept, result.iterations


def _reachable_bytes(root: Any) -> int:
    """All the data that a node holds, but not its code."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return total
