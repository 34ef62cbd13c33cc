"""Frequency in the record, from meters whose values the tests choose."""

from dataclasses import replace

import numpy as np
import pytest

import gridflock
from flock_sim.grid import Droop
from flock_sim.meters import Sample
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from gridflock.loop.frequency import FrequencyWatch, islands_of, metered_frequency
from gridflock.plants.port import DroopReadings, GridState, Synchroscope
from gridflock.plants.simulator import observe_case


@pytest.fixture
def split():
    """The IEEE 14-bus grid with bus 8, which has a generator and no load, as an island."""
    grid = gridflock.read_case("ieee14")
    grid = grid.with_branches(in_service=grid.branches.to_bus != 8)
    network, ones = build_network(grid), np.ones(len(grid.generators))
    flow = solve_flow(grid, network)
    grid = replace(grid, droop=Droop(60, ones > 0, ones, 0 * ones))

    def observe(meters, scopes=()):
        hz, sigma = np.full((2, 14), np.nan)
        for bus, reading in meters.items():
            hz[bus - 1], sigma[bus - 1] = reading
        droop = DroopReadings(np.zeros((5, 3)), hz, sigma, scopes)
        seen = replace(observe_case(grid, network, Sample.of(())), droop=droop)
        metered = replace(flow, frequency_hz=metered_frequency(grid, seen))
        return GridState(grid, metered, np.ones(14)), seen

    return observe


def test_each_island_has_the_weighted_mean_of_its_own_meters(split):
    state, _ = split({1: (59.0, 0.01), 3: (60.0, 0.02), 8: (61.0, 0.01)})
    found = [(each.bus, each.buses, each.load_mw, each.frequency_hz) for each in islands_of(state)]
    assert found == [(1, 13, pytest.approx(259), pytest.approx(59.2)), (8, 1, 0, pytest.approx(61))]


@pytest.mark.parametrize(
    ("meters", "scopes", "secondary", "alarm"),
    [
        ({8: (60.06, 1)}, (), "consensus", "island of bus 8 stays away from 60 Hz"),
        ({8: (59.94, 1)}, [Synchroscope(0, 0, 0, 9)], "consensus", "bus 8 stays away from 60 Hz"),
        ({}, (), "consensus", "no meter reads the frequency of the island of bus 8"),
        ({8: (60.04, 1)}, (), "consensus", None),
        ({8: (60.06, 1)}, (), "none", None),
        ({8: (60.06, 1)}, [Synchroscope(7, 0, 0, 9)], "consensus", None),
    ],
)
def test_a_frequency_that_is_not_restored_raises_an_alarm(split, meters, scopes, secondary, alarm):
    state, seen = split({1: (60, 1)} | meters, scopes)
    watch = FrequencyWatch(state.grid)
    *early, last = (watch.alarms(state, seen, secondary) for _ in range(11))
    assert not any(early)
    assert [alarm in text for text in last] == [True] * bool(alarm)
    assert watch.alarms(*split({1: (60, 1), 8: (60, 1)}), secondary) == []
