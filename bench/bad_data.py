"""How often the nodes name a spoilt meter, and how often they blame a sound one."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from bench.rows import Row, row
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import MeterModel, Reading
from gridflock.files.cases import read_case
from gridflock.files.measurements import read_measurements
from gridflock.model.results import MeterName
from gridflock.studies.estimate import estimate
from gridflock.studies.estimate_result import EstimateResult

METERS = Path(__file__).parent.parent / "tests" / "data" / "measurements" / "ieee14_84.csv"
ALPHA = 0.01


def trial(
    seed: int, spoilt: int | None, alpha: float = ALPHA
) -> tuple[EstimateResult, list[Reading]]:
    """Fresh noise on IEEE 14's 84 meters, one of which may be off by 20 sigma."""
    grid, random = read_case("ieee14"), np.random.default_rng(seed)
    meters = read_measurements(METERS, grid)
    true = MeterModel(grid, build_network(grid), meters).values(solve_flow(grid).voltage)
    errors = random.standard_normal(len(meters))
    if spoilt is not None:
        errors[spoilt] += random.choice([-20, 20])
    readings = [
        replace(meter, value=value + error * meter.sigma)
        for meter, value, error in zip(meters, true, errors, strict=True)
    ]
    return estimate(grid, readings, areas="ieee14_4", alpha=alpha), readings


def is_named(seed: int) -> bool:
    result, readings = trial(seed, seed % 84)
    return result.bad_data == [MeterName.of(readings[seed % 84])]


def measure() -> list[Row]:
    named = sum(map(is_named, range(420)))
    clean = [trial(seed, None)[0] for seed in range(1000, 2500)]
    failed, blamed = sum(not r.consistent for r in clean), sum(bool(r.bad_data) for r in clean)
    return [
        row(
            "A 20-sigma error is named: each of IEEE 14's 84 meters, five times",
            "95 %",
            f"{named / 420:.1%}",
            named >= 0.95 * 420,
        ),
        row(
            f"False alarms in {len(clean):,} clean scans, at a level of {ALPHA:.0%}",
            "The test's level",
            f"{failed / len(clean):.2%} fail the test; {blamed / len(clean):.2%} name a meter",
            bool(binomtest(failed, len(clean), ALPHA).pvalue > 0.01),
        ),
    ]
