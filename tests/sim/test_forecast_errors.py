"""Simulated forecasts, against the normal and chi-squared distributions."""

import numpy as np
import pytest
from scipy import stats

from flock_sim.loads import Loads, Profile
from flock_sim.meters import MeterBank, with_pseudo_injections
from flock_sim.plant import PowerSystem
from flock_sim.readings import Reading
from gridflock import Event
from gridflock.files.cases import read_case
from gridflock.plants.simulator import Simulator
from gridflock.solvers.estimator import estimate_centrally

HEAD = [Reading("v", 1), Reading("p", 1), Reading("q", 1)]


@pytest.fixture(scope="module")
def grid():
    return read_case("feeder33")


def errors(grid, seed, *times_s, sigma=0.3):
    """Each forecast's error in its stated deviations, by time, bus, and P or Q."""
    plant = Simulator(grid, with_pseudo_injections(grid, HEAD), 0, seed, Loads(sigma=sigma))
    true = -np.column_stack([grid.buses.pd_mw, grid.buses.qd_mvar])[1:].ravel()
    samples = [plant.read(t_s).sample for t_s in times_s]
    return np.reshape([(s.value[3:] - true) / s.sigma[3:] for s in samples], (-1, 32, 2))


@pytest.mark.parametrize(("past_s", "sigma"), [(0, 0.3), (1800, 0.1)])
def test_errors_are_independent_and_of_the_stated_size(grid, past_s, sigma):
    found = errors(grid, 1, *(past_s + 7200 * np.arange(100)), sigma=sigma)
    assert found.std() == pytest.approx(1, abs=0.03)
    assert stats.kstest(found.ravel(), "norm").pvalue > 0.01
    pairs = (found[..., 0], found[..., 1]), (found[:, 1:], found[:, :-1]), (found[1:], found[:-1])
    for one, other in pairs:
        assert abs(np.mean(one * other)) < 0.06


def test_errors_last_and_move_smoothly(grid):
    found = errors(grid, 1, 0, 600, 1800, 1801, 3599, 3601)
    assert np.mean(found[0] * found[1]) / np.mean(found[0] ** 2) > 0.9
    assert 0 < np.abs(found[3] - found[2]).max() < 0.005
    assert np.abs(found[5] - found[4]).max() < 0.005


def test_errors_follow_from_the_seed_and_the_time_alone(grid):
    assert (errors(grid, 1, 0, 5, 9000)[2] == errors(grid, 1, 9000)[0]).all()
    assert (errors(grid, 1, 0) != errors(grid, 2, 0)).all()


@pytest.mark.parametrize("cause", ["profile", "event", "knob"])
def test_a_forecast_does_not_know_that_the_load_is_half_of_yesterday_s(grid, cause):
    two_days = Profile(86_400 * np.arange(3.0), np.array([0.5, 1, 0.5]), ())
    loads = Loads(two_days if cause == "profile" else None, sigma=1e-6)
    plant = Simulator(grid, with_pseudo_injections(grid, HEAD), 0, 1, loads)
    if cause == "event":
        plant.act(Event(do="scale-load", factor=0.5))
    if cause == "knob":
        plant.turn_knobs(np.full(len(grid.buses), 0.5))
    value, load_mw = plant.read(0).sample.value, grid.buses.pd_mw
    assert value[1] == pytest.approx(load_mw.sum() / 2, rel=0.05)  # the head's meter, with losses
    assert value[3::2] == pytest.approx(-load_mw[1:], abs=1e-4)


def test_the_meters_noise_is_the_seeds_own_stream(grid):
    meters = with_pseudo_injections(grid, HEAD)
    plant = Simulator(grid, meters, 0.01, 7, Loads())
    each_scan = len(meters) + 4  # the generator's P and Q, for the forecasts and for itself
    noise = np.random.default_rng(7).standard_normal((3, each_scan))[:, 0]
    assert [plant.read(t_s).sample.value[0] for t_s in range(3)] == pytest.approx(1 + 0.01 * noise)


def test_the_objective_is_chi_squared(grid):
    flows = [Reading(kind, bus, bus + 1) for bus in (3, 8, 13, 19, 23, 28) for kind in "pq"]
    meters, system = with_pseudo_injections(grid, HEAD + flows), PowerSystem(grid)
    objectives = []
    for seed in range(30):
        bank = MeterBank(grid, meters, 0.002, seed)
        found = estimate_centrally(
            grid, bank.as_readings(bank.read(grid, system.network, system.flow))
        )
        objectives.append(found.objective)
    assert found.degrees_of_freedom == 14
    assert stats.kstest(objectives, "chi2", (14,)).pvalue > 0.01
