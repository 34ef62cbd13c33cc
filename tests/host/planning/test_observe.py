import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from flock_sim.network import build_network
from flock_sim.readings import Reading
from gridflock.files.cases import read_case
from gridflock.model.errors import InputError
from gridflock.planning.observe import observe
from gridflock.planning.place import place
from gridflock.solvers.decoupled import unobservable_buses
from tests.support.metering import every_reading, small_grid


@st.composite
def metered_grids(draw):
    """A tree with up to five more lines, some parallel, and readings on it, not always paired."""
    size = draw(st.integers(2, 10))
    ends = [(draw(st.integers(1, bus - 1)), bus) for bus in range(2, size + 1)]
    pairs = st.lists(st.integers(1, size), min_size=2, max_size=2, unique=True).map(tuple)
    ends += draw(st.lists(pairs, max_size=5))
    # Equal reactances are common, and make some sets unobservable that the graph alone allows.
    grid = small_grid(ends, [draw(st.sampled_from([0.01, 0.02, 0.03, 0.07])) for _ in ends])
    readings = []
    for bus in range(1, size + 1):
        kinds = draw(st.sampled_from(["p q", "", "p q", "p", "q", "v", "p q v", "angle"]))
        readings += [Reading(kind, bus) for kind in kinds.split()]
    for branch, line in enumerate(ends):
        kinds = draw(st.sampled_from(["", "", "", "p q", "p", "q", "i"]))
        line = line[:: draw(st.sampled_from([1, -1]))]
        readings += [Reading(kind, *line, grid.circuit_of(branch)) for kind in kinds.split()]
    return grid, readings


def flat_jacobian(grid, readings):
    """Dense, for lossless lines at a flat start: the angles but the slack's, then magnitudes.

    If any angle is read, a last column is for the offset of the meters' clock.
    """
    size = len(grid.buses)
    incidence = np.eye(size)[grid.from_rows] - np.eye(size)[grid.to_rows]
    flows = incidence / grid.branches.x[:, None] / 100
    jacobian = np.zeros((len(readings) + 1, 2, size))
    for row, reading in zip(jacobian, readings, strict=False):
        half, bus = int(reading.kind in ("q", "v")), reading.bus - 1
        if reading.kind in ("v", "angle"):
            row[half, bus] = 1
        elif reading.kind != "i":
            flow = reading.branch(grid)
            row[half] = (incidence.T @ flows)[bus] if flow is None else flows[flow]
    by_offset = [reading.kind == "angle" for reading in readings] + [False]
    columns = [jacobian.reshape(len(jacobian), -1)[:, 1:]] + [by_offset] * any(by_offset)
    return np.column_stack(columns)


@settings(max_examples=100)
@given(metered_grids())
def test_islands_and_critical_readings_follow_the_jacobians_null_space(metered):
    grid, readings = metered
    jacobian, size = flat_jacobian(grid, readings), len(grid.buses)
    null = null_space(jacobian, rcond=1e-11)
    moves = np.hstack(np.vstack([np.zeros(null.shape[1]), null])[: 2 * size].reshape(2, size, -1))
    hidden = np.abs(moves[grid.from_rows] - moves[grid.to_rows]).max(axis=1, initial=0) > 1e-9
    joined = np.eye(size)
    joined[grid.from_rows[~hidden], grid.to_rows[~hidden]] = 1
    reach = np.linalg.matrix_power(joined + joined.T, size) > 0
    unknown = (np.flatnonzero(np.abs(moves).max(axis=1, initial=0) > 1e-9) + 1).tolist()
    critical = [
        reading.describe()
        for slot, reading in enumerate(readings)
        if null_space(np.delete(jacobian, slot, 0), rcond=1e-11).shape[1] > null.shape[1]
    ]

    result = observe(grid, readings)
    assert set(map(tuple, result.islands)) == {tuple(np.flatnonzero(row) + 1) for row in reach}
    assert len(result.unobservable_branches) == hidden.sum()
    assert result.zero_pivots == null.shape[1]
    assert result.observable == (not null.size)
    assert [meter.describe() for meter in result.critical] == critical
    assert result.unobservable_buses == unknown
    assert unobservable_buses(grid, build_network(grid), readings) == unknown


@settings(max_examples=20)
@given(metered_grids(), st.sampled_from(["priority", "variance"]))
def test_place_adds_one_reading_for_each_missing_rank(metered, method):
    grid, readings = metered
    result = place(grid, readings, method=method)
    assert result.status == "ok"
    assert len(result.added) == null_space(flat_jacobian(grid, readings), rcond=1e-11).shape[1]
    assert not null_space(flat_jacobian(grid, result.readings), rcond=1e-11).size


def test_the_sparse_feeder_has_the_expected_islands(data):
    expected = json.loads((data / "expected" / "observe_feeder33_sparse.json").read_text())
    result = observe("feeder33", data / expected["measurements"])
    assert not result.observable
    assert result.islands == expected["islands"]
    assert result.zero_pivots == 2 * expected["fewest_pq_pairs_to_add"]


def test_scaling_does_not_change_the_verdict():
    ring = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 4)]
    grid = small_grid(ring, [1e-12, 1e6, 3e-9, 0.1, 7e5, 1e-7])
    readings = [Reading("v", 1)]
    readings += [Reading(kind, bus, sigma=1e3 ** (bus - 4)) for bus in range(2, 6) for kind in "pq"]
    assert observe(grid, readings).observable
    repeated = [*readings[:-2], *(replace(r, sigma=1e-9) for r in readings[1:-2])]
    assert observe(grid, repeated).zero_pivots == 2


def test_a_balanced_bridge_hides_a_flow_that_an_unbalanced_one_shows():
    bridge = [(1, 2), (1, 3), (2, 4), (3, 4), (2, 3)]
    places = [(2,), (3,), (2, 3)]
    readings = [Reading("v", 1), *(Reading(kind, *at) for at in places for kind in "pq")]
    assert not observe(small_grid(bridge, [0.1, 0.2, 0.3, 0.6, 0.5]), readings).observable
    assert observe(small_grid(bridge, [0.1, 0.2, 0.3, 0.7, 0.5]), readings).observable


def test_without_a_voltmeter_one_island_is_still_unobservable():
    grid = read_case("ieee14")
    result = observe(grid, every_reading(grid, ("p", "q"))[0])
    assert (result.observable, result.zero_pivots, len(result.islands)) == (False, 1, 1)


def test_dark_buses_do_not_count_against_observability():
    grid = read_case("feeder33")
    grid = grid.with_branches(in_service=grid.branches.in_service & (grid.branches.to_bus != 31))
    result = observe(grid, [*every_reading(grid)[0], Reading("p", 32)])
    assert result.observable and not result.unobservable_branches
    assert result.dark_buses == [31, 32, 33]


def test_a_large_grid_is_observable_from_injections_until_two_are_lost(shared):
    grid = read_case(shared / "matpower" / "case1354pegase.m")
    buses = grid.buses.number.tolist()
    readings = [Reading("v", buses[0]), *(Reading(kind, bus) for bus in buses for kind in "pq")]
    assert observe(grid, readings[:-2]).observable
    assert observe(grid, readings[:-4]).zero_pivots == 2


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        (Reading("v", 99), "no such bus"),
        (Reading("p", 1, 2, 2), "no such branch"),
        (Reading("p", 1, sigma=0), "sigma"),
    ],
)
def test_a_reading_that_does_not_fit_is_named(reading, cause):
    with pytest.raises(InputError, match=cause):
        observe("ieee14", [reading])
