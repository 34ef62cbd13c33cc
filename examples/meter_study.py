"""The seven cases of Pokhrel et al. (Energies 12, 2230, 2019), on the 33-bus feeder.

The paper does not give its own feeder's data. Cases 1 to 4 add meters; 5 to 7 keep those of case 4
and make things hard for them. Every bus without a meter has a forecast.

    python examples/meter_study.py [DRAWS]
"""

import sys
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from flock_sim.grid import Floats, Grid
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import Reading
from gridflock.cli.output import console, table
from gridflock.files.cases import read_case
from gridflock.planning.inputs import MeterPlace
from gridflock.planning.observe import observe
from gridflock.planning.place import place
from gridflock.planning.sites import POWERS, Survey
from gridflock.solvers.estimator import estimate_centrally

METER_SIGMA = 0.005 / 3  # the paper's class 0.5, taking its limit as three deviations
FORECAST_SIGMA = 0.1
METERED_LINES = (1, 2), (6, 7), (16, 17)
FAR_BUSES = 7, 8, 18, 21, 22, 24, 25, 32, 33  # their forecasts count towards the islands


@dataclass(frozen=True)
class Case:
    name: str
    grid: Grid
    meters: list[Reading]
    flow_factor: float = 1.0  # of the meters on METERED_LINES
    forecast_factor: float = 1.0


@dataclass(frozen=True)
class Outcome:
    real_percent: float
    zero_pivots: int
    islands: int
    errors_percent: Floats  # the largest voltage error of each draw
    held_percent: float  # of the true voltages, by their 95 % intervals


def survey_of(grid: Grid) -> Survey:
    return Survey(grid, build_network(grid), solve_flow(grid).voltage)


def with_far_buses(meters: list[Reading]) -> list[Reading]:
    return meters + [Reading(kind, bus, source="pseudo") for bus in FAR_BUSES for kind in POWERS]


def with_forecasts(survey: Survey, meters: list[Reading]) -> list[Reading]:
    return survey.measure(meters, METER_SIGMA) + survey.forecasts(meters, FORECAST_SIGMA)


def up_to(
    share: float, grid: Grid, meters: list[Reading], added: list[MeterPlace]
) -> list[Reading]:
    """Add meters in order, while at most `share` of all the readings are real."""
    survey = survey_of(grid)
    for _, at_site in groupby(added, lambda meter: (meter.bus, meter.to)):
        more = meters + [Reading(meter.kind, meter.bus, meter.to) for meter in at_site]
        if len(more) > share * len(with_forecasts(survey, more)):
            break
        meters = more
    return meters


def seven_cases() -> list[Case]:
    grid, active = read_case("feeder33"), read_case("feeder33_dg")
    active = active.with_buses(pd_mw=0.3 * active.buses.pd_mw, qd_mvar=0.3 * active.buses.qd_mvar)
    active = active.with_generators(p_mw=active.generators.p_max_mw)
    first = [Reading("v", 1)] + [Reading(kind, *line) for line in METERED_LINES for kind in POWERS]
    at_random = np.random.default_rng(1).permutation(range(2, 34)).tolist()
    arbitrary = [MeterPlace(kind, bus, None, 1) for bus in at_random for kind in POWERS]
    # The paper's two stages: meters for observability, and then more for accuracy.
    for_rank = up_to(0.22, grid, first, place(grid, with_far_buses(first)).added)
    known = with_forecasts(survey_of(grid), for_rank)
    for_accuracy = place(grid, known, target_percent=0.15, noise=METER_SIGMA).added
    final = up_to(0.26, grid, for_rank, for_accuracy)
    return [
        Case("1 First meters", grid, first),
        Case("2 More at random", grid, up_to(0.30, grid, first, arbitrary)),
        Case("3 More by priority", grid, for_rank),
        Case("4 Base case", grid, final),
        Case("5 DG at light load", active, final),
        Case("6 Flow meters +5 %", grid, final, flow_factor=1.05),
        Case("7 Forecasts +10 %", grid, final, forecast_factor=1.1),
    ]


def study(case: Case, draws: int) -> Outcome:
    survey, random = survey_of(case.grid), np.random.default_rng(1)
    readings = with_forecasts(survey, case.meters)
    biased = [replace(reading, value=reading.value * bias(case, reading)) for reading in readings]
    errors, held, truth = [], [], np.abs(survey.voltage)
    for _ in range(draws):
        noisy = [replace(r, value=random.normal(r.value, r.sigma)) for r in biased]
        estimate = estimate_centrally(case.grid, noisy, tol=1e-4)
        errors.append(100 * np.abs(estimate.vm / truth - 1).max())
        held.append(100 * np.mean(np.abs(estimate.vm - truth) <= 1.96 * estimate.vm_std))
    seen = observe(case.grid, with_far_buses(case.meters))
    real_percent = 100 * len(case.meters) / len(readings)
    counts = seen.zero_pivots, len(seen.islands)
    return Outcome(real_percent, *counts, np.array(errors), float(np.mean(held)))


def bias(case: Case, reading: Reading) -> float:
    if reading.source == "pseudo":
        return case.forecast_factor
    return case.flow_factor if (reading.bus, reading.to) in METERED_LINES else 1.0


def main(draws: int) -> None:
    rows = []
    for case in seven_cases():
        outcome = study(case, draws)
        errors = [f"{summary(outcome.errors_percent):.2f} %" for summary in (np.mean, np.max)]
        counts = map(str, (outcome.zero_pivots, outcome.islands))
        real, held = (f"{share:.1f} %" for share in (outcome.real_percent, outcome.held_percent))
        rows.append([case.name, real, *counts, *errors, held])
    headers = "Case", "Real", "Pivots", "Islands", "Mean", "Worst", "Held"
    console().print(table(headers, rows, f"Largest voltage error, in {draws} draws of the noise"))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
