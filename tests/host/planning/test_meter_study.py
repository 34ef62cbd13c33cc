import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gridflock.solvers.estimator import estimate_centrally
from tests.support.metering import with_noise

EXAMPLE = Path(__file__).parents[3] / "examples" / "meter_study.py"


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(EXAMPLE))


@pytest.fixture(scope="module")
def cases(example):
    return example["seven_cases"]()


def side_by_side(grid, copies):
    """Copies that no line joins, whose bus numbers are 100 apart."""

    def tiled(table):
        offsets = np.repeat(100 * np.arange(copies), len(table))
        columns = {name: np.tile(v, copies) for name, v in vars(table).items() if name != "name"}
        for name in {"number", "bus", "from_bus", "to_bus"} & set(columns):
            columns[name] += offsets
        return type(table)(**columns)

    tables = "buses", "generators", "branches"
    return replace(grid, **{name: tiled(getattr(grid, name)) for name in tables})


def test_a_quarter_of_real_readings_keeps_the_papers_accuracy(example, cases):
    for case in cases[3:]:
        outcome = example["study"](case, 5)
        assert outcome.real_percent <= 26
        assert 0 < outcome.errors_percent.max() < 0.91


def test_95_percent_intervals_hold_the_truth_95_percent_of_the_time(example, cases):
    """A feeder's errors move together, so this takes many draws: all at once, as islands."""
    draws, survey = 500, example["survey_of"](cases[3].grid)
    readings = [
        replace(r, bus=r.bus + 100 * copy, to=r.to and r.to + 100 * copy)
        for r in example["with_forecasts"](survey, cases[3].meters)
        for copy in range(draws)
    ]
    noisy = with_noise(readings, np.random.default_rng(1))
    estimate = estimate_centrally(side_by_side(survey.grid, draws), noisy, tol=1e-4)
    errors = np.abs(estimate.vm - np.tile(np.abs(survey.voltage), draws))
    assert 0.93 <= np.mean(errors <= 1.96 * estimate.vm_std) <= 0.97


def test_prints_all_seven_cases(example, capsys):
    example["main"](1)
    assert sum(line.count("%") >= 4 for line in capsys.readouterr().out.splitlines()) == 7
