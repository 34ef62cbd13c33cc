import numpy as np
import pytest

from flock_sim.network import build_network
from flock_sim.readings import MeterModel, Reading
from gridflock.files.cases import read_case
from tests.support.metering import every_reading

KINDS = ("v", "p", "q", "i", "angle")


@pytest.fixture(scope="module")
def grid():
    """IEEE 14 has taps, charging and a shunt. This adds phase shifts and line conductance."""
    grid = read_case("ieee14")
    return grid.with_branches(shift_deg=3.0 * (grid.branches.ratio != 1), g=grid.branches.b / 10)


def test_values_are_the_power_flows(grid):
    readings, voltage = every_reading(grid, KINDS)
    values = MeterModel(grid, build_network(grid), readings).values(voltage)
    assert values == pytest.approx([reading.value for reading in readings], abs=1e-7)


def test_flows_at_both_ends_of_a_line_differ_by_its_loss(grid):
    voltage = every_reading(grid)[1]
    ends = [Reading("p", 4, 5), Reading("p", 5, 4), Reading("i", 5, 4)]
    sent, returned, current = MeterModel(grid, build_network(grid), ends).values(voltage)
    assert sent + returned == pytest.approx(100 * 0.01335 * current**2)


def test_jacobian_matches_finite_differences(grid):
    readings, voltage = every_reading(grid, KINDS)
    readings += [Reading(r.kind, r.to, r.bus) for r in readings if r.to is not None]
    model = MeterModel(grid, build_network(grid), readings)
    state = np.append(np.angle(voltage), np.abs(voltage))
    state += np.random.default_rng(1).normal(0, 0.01, len(state))

    def phasors(x):
        return x[14:] * np.exp(1j * x[:14])

    columns = [
        (model.values(phasors(state + step)) - model.values(phasors(state - step))) / 2e-7
        for step in 1e-7 * np.eye(len(state))
    ]
    jacobian = model.jacobian(phasors(state)).toarray()
    np.testing.assert_allclose(jacobian, np.transpose(columns), rtol=1e-6, atol=1e-5)


def test_jacobian_is_finite_where_nothing_flows(grid):
    readings = every_reading(grid, KINDS)[0]
    model = MeterModel(grid, build_network(grid), readings)
    for level in 0, 1:
        assert np.isfinite(model.jacobian(np.full(14, level, complex)).data).all()
