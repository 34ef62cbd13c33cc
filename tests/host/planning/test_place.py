import numpy as np
import pytest

from flock_sim.network import build_network
from flock_sim.readings import Reading
from gridflock.files.cases import read_case
from gridflock.model.errors import InputError
from gridflock.planning.accuracy import Accuracy
from gridflock.planning.observe import observe
from gridflock.planning.place import place
from gridflock.planning.sites import Survey, with_meters
from gridflock.solvers.estimator import estimate_centrally
from tests.support.metering import every_reading, small_grid

METHODS = "priority", "variance"


@pytest.fixture
def sparse(data):
    return data / "measurements" / "feeder33_sparse.csv"


@pytest.mark.parametrize("method", METHODS)
def test_twenty_pairs_make_the_sparse_feeder_observable(sparse, method):
    result = place("feeder33", sparse, method=method)
    assert result.meters == 20
    assert [meter.kind for meter in result.added] == ["p", "q"] * 20
    assert observe("feeder33", result.readings).observable
    assert [step.error_percent is None for step in result.trade_off] == [True] * 20 + [False]


def test_priority_goes_to_junctions_first_and_then_to_the_longest_feeder():
    lines = [(1, 2), (2, 3), (2, 4), (2, 5), (1, 6), (6, 7), (7, 8), (8, 9), (9, 10)]
    grid = small_grid(lines, [0.01] * 9)
    first = place(grid, [Reading("v", 1)]).trade_off[1]
    assert first.meter == "P and Q at bus 2"
    known = [Reading(kind, *line) for line in [(1, 2), (2, 3), (2, 4)] for kind in "pq"]
    known += [Reading(kind, *line) for line in lines[-4:] for kind in "pq"]
    meters = [step.meter for step in place(grid, [Reading("v", 1), *known]).trade_off[1:]]
    assert meters == ["P and Q from bus 1 to 6", "P and Q from bus 2 to 5"]


def test_variance_meets_a_target_with_fewer_meters_on_feeder33(sparse):
    priority, variance = (place("feeder33", sparse, method=m, target_percent=0.15) for m in METHODS)
    assert variance.meters < priority.meters
    for result in priority, variance:
        assert result.error_percent <= 0.15 < result.trade_off[-2].error_percent


def test_variance_meets_a_target_with_fewer_meters_on_the_69_bus_feeder(shared):
    grid = read_case(shared / "matpower" / "case69.m")
    priority, variance = (
        place(grid, [], method=method, target_percent=0.5, pseudo_sigma=0.3) for method in METHODS
    )
    assert variance.meters < priority.meters


def test_variance_swaps_its_way_to_a_usable_set_on_a_meshed_grid():
    grid = read_case("ieee14")
    readings = [Reading(kind, bus, sigma=0.1) for bus in (2, 6, 9) for kind in "pq"]
    priority, variance = (place(grid, readings, method=method) for method in METHODS)
    assert variance.meters == priority.meters == 11
    assert variance.error_percent < priority.error_percent


@pytest.mark.parametrize(("confidence", "coverage_factor"), [(0.95, 1.95996), (0.99, 2.57583)])
def test_the_error_is_the_estimators_interval(confidence, coverage_factor):
    grid = read_case("feeder33")
    result = place(grid, [], target_percent=0.5, confidence=confidence, pseudo_sigma=0.2)
    estimate = estimate_centrally(grid, result.readings)
    interval = 100 * coverage_factor * (estimate.vm_std / estimate.vm).max()
    assert result.error_percent == pytest.approx(interval, rel=1e-4)


def test_a_meter_takes_the_place_of_its_forecast():
    result = place("microgrid9a", [], target_percent=0.135, pseudo_sigma=0.3)
    assert any(meter.kind == "p" and meter.to is None for meter in result.added)
    assert len({reading.describe() for reading in result.readings}) == len(result.readings)


def test_the_effect_of_one_meter_equals_working_it_out_afresh():
    grid = read_case("ieee14")
    everything, voltage = every_reading(grid)
    survey, readings = Survey(grid, build_network(grid), voltage), everything[:30]
    readings += [r for r in everything[30:42] if r.kind != "v"]
    sites = survey.free_sites(readings, 0.01)
    afresh = [Accuracy(survey, with_meters(readings, [site])) for site in sites]
    before = Accuracy(survey, readings)
    np.testing.assert_allclose(before.worst_with(sites), [a.worst for a in afresh], rtol=1e-6)
    without = [a.worst_without([site])[0] for a, site in zip(afresh, sites, strict=True)]
    np.testing.assert_allclose(without, before.worst, rtol=1e-5)


def test_each_electrical_island_gets_a_voltmeter(shared):
    result = place(shared / "matpower" / "case16ci.m", [])
    assert [meter.bus for meter in result.added if meter.kind == "v"] == [1, 2, 3]


def test_a_grid_with_more_unknowns_than_null_vectors_is_completed():
    result = place("ieee118", [])
    assert len(result.added) == 2 * 118 - 1
    assert observe("ieee118", result.readings).observable


def test_an_observable_grid_needs_nothing(data):
    assert place("ieee14", data / "measurements" / "ieee14_84.csv").added == []


def test_an_unreachable_target_says_what_can_be_reached(sparse):
    result = place("feeder33", sparse, target_percent=0.001)
    assert result.status == "unreachable"
    assert "even a meter at every site leaves an error of 0.0" in result.reason


def test_a_grid_with_no_power_flow_has_no_plan():
    grid = read_case("feeder33")
    assert place(grid.with_buses(pd_mw=100 * grid.buses.pd_mw), []).status == "not converged"


@pytest.mark.parametrize(
    "option",
    [{"method": "best"}, {"confidence": 95}, {"target_percent": 0}, {"noise": float("nan")}],
)
def test_a_wrong_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option)).split("_")[0]):
        place("ieee14", [], **option)
