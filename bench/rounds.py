"""Rounds and bytes that each estimator takes to come within 1e-4 of the central estimate.

Both are counts on the virtual runtime, so they do not depend on the machine.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.rows import Row, row
from gridflock.studies.estimate import estimate
from gridflock.studies.estimate_result import EstimateResult

_READINGS = Path(__file__).parent.parent / "tests" / "data" / "measurements"
_NEAR = 1e-4  # in per unit and radians
_TIGHT = 1e-7  # a stop that ADMM reaches only well after that
_TIMES_FEWER = 10

# Each with the starting penalty that Zou et al. use.
_GRIDS = (
    ("IEEE 14 in 4 areas", "ieee14", "ieee14_84.csv", "ieee14_4", 1e5),
    ("IEEE 118 in 3 areas", "ieee118", "ieee118_573.csv", "ieee118_3", 3e5),
)


@dataclass(frozen=True)
class Cost:
    rounds: int
    bytes: float

    def __str__(self) -> str:
        return f"{self.rounds} rounds, {self.bytes / 1000:,.0f} kB"


def measure() -> list[Row]:
    rows = []
    for title, case, file, areas, penalty in _GRIDS:
        central = estimate(case, _READINGS / file, method="central")
        options: dict[str, Any] = {"areas": areas, "tol": _TIGHT, "penalty": penalty, "trace": True}
        sweep, admm, consensus = (
            _cost(estimate(case, _READINGS / file, method=method, **options), central)
            for method in ("sweep", "admm", "consensus")
        )
        for name, rival in ("ADMM", admm), ("consensus", consensus):
            times = rival.rounds / sweep.rounds
            what = f"Rounds to within 1e-4 of the central estimate, {title}"
            target = f"Sweep: at least {_TIMES_FEWER} times fewer than {name}"
            measured = f"{times:.1f} times fewer. Sweep: {sweep}; {name}: {rival}"
            rows.append(row(what, target, measured, times >= _TIMES_FEWER))
    return rows


def _cost(result: EstimateResult, central: EstimateResult) -> Cost:
    """Up to the first iteration from which the estimate stays near.

    A method's iterations all send about the same, so the bytes are that share of the whole run's.
    """
    vm, va_deg = np.array([(bus.vm, bus.va_deg) for bus in central.buses]).T
    first = None
    for iterate in sorted(result.iterates, key=lambda iterate: -iterate.iteration):
        if max(abs(iterate.vm - vm).max(), np.radians(abs(iterate.va_deg - va_deg)).max()) > _NEAR:
            break
        first = iterate
    if first is None:
        raise RuntimeError(f"{result.method} did not come near: {result.reason or result.status}")
    return Cost(first.rounds, result.traffic.bytes * first.iteration / result.iterations)
