"""The sweep estimator against independent solvers' answers."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.grids import random_grid
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import MeterModel, Reading
from gridflock.files.cases import read_case
from gridflock.files.measurements import read_measurements
from gridflock.model.deployment import Deployment
from gridflock.model.results import MeterName
from gridflock.model.scenario import Network
from gridflock.studies.estimate import estimate, gather_readings


def distance(buses, expected):
    assert [bus.bus for bus in buses] == [row["bus"] for row in expected]
    return max(
        max(abs(bus.vm - row["vm"]), np.radians(abs(bus.va_deg - row["va_deg"])))
        for bus, row in zip(buses, expected, strict=True)
    )


def rows(result):
    return [vars(bus) for bus in result.buses]


def truth(grid):
    voltage = solve_flow(grid).voltage
    columns = grid.buses.number.tolist(), np.abs(voltage), np.angle(voltage, deg=True)
    return [{"bus": bus, "vm": vm, "va_deg": va} for bus, vm, va in zip(*columns, strict=True)]


@pytest.mark.parametrize("float32", [False, True], ids=["double", "single"])
@pytest.mark.parametrize(
    ("name", "areas"),
    [
        ("microgrid9a", "bus"), ("microgrid9a", 1), ("feeder33", "bus"), ("feeder33", 3),
        ("feeder69", "bus"), ("feeder69", 4), ("ieee14_xia", "bus"), ("ieee14_xia", "case"),
        ("ieee14_84", "bus"), ("ieee14_84", "ieee14_4"), ("ieee118_389", "bus"),
        ("ieee118_573", "ieee118_3"),
    ],
)  # fmt: skip
def test_the_sweep_gives_the_reference_estimate(request, data, name, areas, float32):
    expected = json.loads((data / "expected" / f"estimate_{name}.json").read_text())
    folder, file = expected["case"].split("/")
    case = file[:-2] if folder == "cases" else request.getfixturevalue("shared") / folder / file
    deployment = Deployment(float32=float32)
    result = estimate(case, data / expected["measurements"], areas=areas, deployment=deployment)
    assert distance(result.buses, expected["buses"]) < (1e-4 if float32 else 1e-6)
    assert result.iterations <= 7
    assert result.objective == pytest.approx(expected["objective"], rel=1e-3)
    deviations = [row["vm_std"] for row in expected["buses"]]
    assert [bus.vm_std for bus in result.buses] == pytest.approx(deviations, rel=0.01)


@settings(max_examples=25)
@given(st.integers(2, 25), st.integers(0, 999), st.integers(0, 4), st.sampled_from(["bus", 1, 2]))
def test_the_sweep_agrees_with_the_central_method_on_random_grids(size, seed, loops, areas):
    grid = random_grid(size, seed, loops)
    random = np.random.default_rng(seed)
    readings = gather_readings(grid, None, 0.01, seed)
    readings = [r for r in readings if r.to is None or random.random() < 0.4]
    ours, central = (
        estimate(grid, readings, areas=areas),
        estimate(grid, readings, method="central"),
    )
    assert distance(ours.buses, rows(central)) < 1e-6
    assert ours.degrees_of_freedom == central.degrees_of_freedom == len(readings) - 2 * size + 1
    for key in "vm_std", "va_std_deg":
        theirs = [row[key] for row in rows(central)]
        assert [row[key] for row in rows(ours)] == pytest.approx(theirs, rel=0.01, abs=1e-12)
    theirs = [meter.normalised_residual for meter in central.meters]
    assert [m.normalised_residual for m in ours.meters] == pytest.approx(theirs, abs=0.02)


def test_all_five_kinds_of_reading_count():
    grid = read_case("ieee14")
    meters = gather_readings(grid, None, 0.01, 1)
    extra = [Reading("i", r.bus, r.to, sigma=0.002) for r in meters if r.kind == "p" and r.value]
    extra += [Reading("angle", bus, sigma=0.01) for bus in (1, 4, 14)]
    exact = MeterModel(grid, build_network(grid), extra).values(solve_flow(grid).voltage)
    meters_too = meters + [
        replace(r, value=v + r.sigma / 2) for r, v in zip(extra, exact, strict=True)
    ]
    ours, central = estimate(grid, meters_too), estimate(grid, meters_too, method="central")
    assert distance(ours.buses, rows(central)) < 1e-6
    assert distance(ours.buses, rows(estimate(grid, meters))) > 1e-5


def test_a_zero_injection_makes_up_for_missing_meters(data):
    grid = read_case("ieee14")
    readings = read_measurements(data / "measurements" / "ieee14_84.csv", grid)
    readings = [r for r in readings if r.bus != 8 and r.to != 8 and (r.bus, r.to) != (7, None)]
    assert estimate(grid, readings).unobservable_buses == [8]
    assert distance(estimate(grid, readings, zero_injection=True).buses, truth(grid)) < 0.01


@pytest.mark.parametrize("method", ["sweep", "central"])
def test_exact_readings_give_back_the_plant_on_every_case(shared, data, method):
    for row in json.loads((data / "expected" / "powerflow.json").read_text()):
        grid = read_case(shared / row["case"])
        if len(grid.buses) <= 141:
            result = estimate(grid, method=method, noise=0)
            assert distance(result.buses, truth(grid)) < 1e-6, row["case"]


def test_a_near_zero_impedance_does_not_defeat_single_precision(shared):
    grid = read_case(shared / "matpower" / "case141.m")
    result = estimate(grid, noise=0, deployment=Deployment(float32=True))
    assert distance(result.buses, truth(grid)) < 1e-4
    assert not result.bad_data


@pytest.mark.parametrize("areas", ["bus", 3])
def test_transformers_that_shift_by_150_degrees(areas):
    grid = read_case("microgrid9a")
    grid = grid.with_branches(shift_deg=np.array([0, 0, 0, 0, 0, 150, -30, 150.0]))
    assert distance(estimate(grid, noise=0, areas=areas).buses, truth(grid)) < 1e-6


@pytest.mark.parametrize("areas", ["bus", 1])
def test_each_island_has_its_own_reference_and_a_dark_one_has_zeros(areas):
    grid = read_case("microgrid9a")
    grid = grid.with_branches(in_service=np.array([0, 1, 1, 0, 0, 1, 1, 1], dtype=bool))
    result = estimate(grid, noise=0, areas=areas)
    assert distance(result.buses, truth(grid)) < 1e-6
    assert [bus.bus for bus in result.buses if bus.va_deg == 0] == [1, 2, 3, 6]


def test_a_bad_network_gives_the_clean_answer(data):
    readings = data / "measurements" / "ieee14_84.csv"
    clean = estimate("ieee14", readings)
    bad = estimate("ieee14", readings, network=Network(loss=0.3, duplicate=0.1, jitter_ms=30))
    assert distance(bad.buses, rows(clean)) < 1e-12
    assert bad.traffic.messages > 1.3 * clean.traffic.messages


@pytest.mark.parametrize("method", ["sweep", "central"])
def test_the_bad_meter_is_named_and_can_be_removed(data, method):
    readings = data / "measurements" / "ieee14_84_one_bad.csv"
    kept = estimate("ieee14", readings, method=method)
    assert (kept.bad_data, kept.consistent) == ([MeterName("p", 2, 4)], False)
    removed = estimate("ieee14", readings, method=method, remove_bad_data=True)
    assert (removed.bad_data, removed.consistent) == ([MeterName("p", 2, 4)], True)
    assert removed.degrees_of_freedom == 56
    expected = json.loads((data / "expected" / "estimate_ieee14_84.json").read_text())["buses"]
    assert distance(removed.buses, expected) < distance(kept.buses, expected) / 3


def test_the_composed_error_recovers_the_size_of_a_gross_error():
    grid = read_case("ieee14")
    readings = gather_readings(grid, None, 0, 1)
    slot = next(n for n, r in enumerate(readings) if (r.kind, r.bus, r.to) == ("p", 4, 9))
    readings[slot] = replace(readings[slot], value=readings[slot].value + 20 * readings[slot].sigma)
    verdict = estimate(grid, readings, areas=3).meters[slot]
    assert verdict.bad and verdict.composed_normalised_error == pytest.approx(20, rel=0.01)
    share = 1 + verdict.innovation_index**-2
    assert verdict.normalised_residual * share**0.5 == pytest.approx(20, rel=0.01)


def test_a_critical_meter_is_one_whose_loss_leaves_the_grid_unobservable(data):
    grid = read_case("ieee14_xia")
    readings = read_measurements(data / "measurements" / "ieee14_xia.csv", grid)
    critical = estimate(grid, readings, areas="case").critical
    assert critical == [MeterName("p", 8, None), MeterName("q", 8, None)]
    fewer = [reading for reading in readings if MeterName.of(reading) != critical[0]]
    assert estimate(grid, fewer).unobservable_buses == [8]


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("areas", ["bus", 3])
def test_unobservable_readings_give_the_buses_and_no_state(data, areas, float32):
    readings = data / "measurements" / "feeder33_sparse.csv"
    result = estimate("feeder33", readings, areas=areas, deployment=Deployment(float32=float32))
    islands = json.loads((data / "expected" / "observe_feeder33_sparse.json").read_text())[
        "islands"
    ]
    assert result.status == "unobservable"
    assert result.unobservable_buses == sorted(bus for island in islands[1:] for bus in island)
    assert (result.buses, result.bad_data, result.objective) == ([], [], None)


def test_readings_that_no_state_can_give_do_not_converge(data):
    grid = read_case("microgrid9a")
    readings = read_measurements(data / "measurements" / "microgrid9a.csv", grid)
    random = np.random.default_rng(1)
    wild = [r if r.kind == "v" else replace(r, value=random.normal(0, 1e4)) for r in readings]
    result = estimate(grid, wild)
    assert (result.status, result.buses, result.bad_data) == ("not converged", [], [])
