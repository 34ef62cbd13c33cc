"""Angle meters read against a clock of their own, which has no tie to the slack."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flock_sim.meters import standard_meters
from gridflock import Deployment, Reading, Scenario, estimate, observe, place, read_case
from gridflock.files.loading import load_scenario
from gridflock.files.measurements import read_measurements
from gridflock.loop.run import run_loaded
from gridflock.model.results import MeterName
from gridflock.plants.simulator import Simulator
from tests.support.metering import every_reading, small_grid, with_noise
from tests.support.micropython import micropython

ROOT = Path(__file__).parents[3]
FAULTS = ROOT / "tests" / "data" / "faults"
VM, VA_DEG = [1.02, 1.014335, 1.011164], [0, -0.4487, -0.6386]  # PYPOWER's
KINDS = "v", "p", "q", "angle"

every_method = pytest.mark.parametrize("method", ["sweep", "admm", "consensus", "central"])


def turned(readings, offset_deg, buses=None):
    return [
        replace(r, value=(r.value + offset_deg + 180) % 360 - 180)
        if r.kind == "angle" and (buses is None or r.bus in buses)
        else r
        for r in readings
    ]


def three_buses(offset_deg, **options):
    grid = read_case(FAULTS / "three_buses.m")
    readings = read_measurements(FAULTS / "phasors.csv", grid)  # the slack reads 1 degree
    return estimate(grid, turned(readings, offset_deg - 1), **options)


def voltages(result):
    assert result.status == "ok", result.reason
    return np.array([bus.vm * np.exp(1j * np.radians(bus.va_deg)) for bus in result.buses])


@every_method
@pytest.mark.parametrize("offset_deg", [0, 1, 30, 180.3])  # the last has readings on both sides
def test_the_offset_does_not_matter(method, offset_deg):
    result = three_buses(offset_deg, method=method, tol=1e-9)
    assert [bus.vm for bus in result.buses] == pytest.approx(VM, abs=2e-6)
    assert [bus.va_deg for bus in result.buses] == pytest.approx(VA_DEG, abs=1e-4)
    assert (result.bad_data, result.degrees_of_freedom) == ([], 12 - 5 - 1)


@pytest.mark.parametrize("method", ["sweep", "consensus", ROOT / "examples" / "huber_method.py"])
def test_single_precision_at_the_wrap(method):
    result = three_buses(180.3, method=str(method), deployment=Deployment(float32=True))
    assert [bus.va_deg for bus in result.buses] == pytest.approx(VA_DEG, abs=1e-3)


@pytest.mark.parametrize("method", ["sweep", "consensus"])
def test_under_micropython(method):
    micropython()
    result = three_buses(180.3, method=method, deployment=Deployment(runtime="micropython"))
    assert [bus.va_deg for bus in result.buses] == pytest.approx(VA_DEG, abs=1e-4)


@every_method
def test_an_angle_is_the_difference_of_two_readings_with_both_their_errors(method):
    readings = [Reading("v", bus, value=1, sigma=0.01) for bus in (1, 2)]
    readings += [
        Reading("angle", 1, value=-179, sigma=0.3),
        Reading("angle", 2, value=179, sigma=0.4),
    ]
    near, far = estimate(small_grid([(1, 2)], [0.1]), readings, method=method, tol=1e-9).buses
    assert (near.va_deg, near.va_std_deg) == pytest.approx((0, 0), abs=1e-9)
    assert (far.va_deg, far.va_std_deg) == pytest.approx((-2, 0.5))


@every_method
def test_one_angle_alone_tells_nothing(method):
    grid = small_grid([(1, 2)], [0.1])
    readings = [Reading("v", bus, value=1, sigma=0.01) for bus in (1, 2)]
    readings.append(Reading("angle", 2, value=-2, sigma=0.4))
    assert estimate(grid, readings, method=method).unobservable_buses == [2]
    assert observe(grid, readings).unobservable_buses == [2]
    assert [meter.kind for meter in place(grid, readings).added] == ["p"]


@pytest.mark.parametrize("method", ["sweep", "consensus", "central"])
@pytest.mark.parametrize("areas", [1, 2, "bus"])
def test_each_island_has_its_own_offset_or_none(method, areas):
    """The islands are 1-7, 2-4-5-8 and 3-6-9, and the first has no angle meter."""
    grid = read_case("microgrid9a")
    ends = map(set, zip(grid.branches.from_bus, grid.branches.to_bus, strict=True))
    grid = grid.with_branches(in_service=np.array([end not in ({4, 7}, {5, 6}) for end in ends]))
    readings, truth = every_reading(grid, KINDS)
    readings = [r for r in readings if r.kind != "angle" or r.bus not in (1, 7, 2)]
    readings = turned(turned(readings, 180.1, (4, 5, 8)), -70, (3, 6, 9))
    result = estimate(grid, readings, method=method, areas=areas)
    assert voltages(result) == pytest.approx(truth, abs=1e-6)
    assert result.degrees_of_freedom == len(readings) - (2 * 9 - 3) - 2


@pytest.mark.parametrize("method", ["sweep", "consensus", "central"])
def test_a_false_angle_is_named_and_the_rest_are_kept(method):
    readings, truth = every_reading(read_case("ieee14"), KINDS)
    readings = turned(turned(with_noise(readings, np.random.default_rng(3)), -170), 1, [9])
    result = estimate("ieee14", readings, method=method, areas="ieee14_4", remove_bad_data=True)
    assert result.bad_data == [MeterName("angle", 9, None)]
    assert voltages(result) == pytest.approx(truth, abs=4e-3)


def test_a_lone_angle_does_not_flatter_a_plan():
    readings, _ = every_reading(read_case("ieee14"), KINDS)
    others = [
        r for r in readings if (r.to is None and r.kind in "pq") or (r.kind, r.bus) == ("v", 1)
    ]
    lone = [*others, Reading("angle", 14, sigma=1e-4)]
    plans = [
        place("ieee14", each, method="variance", target_percent=0.2) for each in (others, lone)
    ]
    assert plans[0].added and plans[1].added == plans[0].added
    assert plans[1].error_percent == pytest.approx(plans[0].error_percent)


class Turning(Simulator):
    """Off the nominal frequency, all angles turn from scan to scan."""

    def read(self, t_s):
        seen = super().read(t_s)
        angles = [meter.kind == "angle" for meter in self.meters]
        seen.sample.value[angles] = (seen.sample.value[angles] + 180.5 * t_s + 180) % 360 - 180
        return seen


@pytest.mark.parametrize("estimator", ["sweep", "consensus"])
def test_a_run_follows_a_turning_clock_and_outlives_a_node(estimator):
    kill = {"at_s": 9, "do": "kill-node", "bus": 6}
    control = {"estimator": estimator}
    areas = "bus" if estimator == "sweep" else "3"
    scenario = Scenario(
        case="microgrid9a", areas=areas, duration_s=14, event=[kill], control=control
    )
    loaded = load_scenario(scenario)
    meters = standard_meters(loaded.grid) + [Reading("angle", bus) for bus in (3, 7, 8)]
    plant = Turning(loaded.grid, meters, 0.002, 1, loaded.loads)
    result = run_loaded(replace(loaded, meters=meters), plant, Deployment(runtime="virtual"), [])
    assert max(scan.max_vm_error for scan in result.scans) < 0.005
    assert not [line.text for line in result.log if "angle" in line.text]
    assert result.losses_mw == pytest.approx(0.088164, rel=0.01)  # IPOPT's
