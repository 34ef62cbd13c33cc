import numpy as np
import pytest

from flock_sim.sharing import with_shared_load
from tests.sim.test_powerflow import bus, case, generator, line


def far_apart(p_mw):
    """A line of x = 1 carries at most 1 p.u., so the load of 6 must be met where it is."""
    grid = case([bus(1, 3), bus(2, 2, p_mw=6)], [generator(1), generator(2)], [line(1, 2, x=1)])
    return grid.with_generators(
        p_mw=np.array(p_mw, float), p_min_mw=np.zeros(2), p_max_mw=np.array([np.inf, 8])
    )


def test_a_point_that_has_a_power_flow_is_kept():
    grid = far_apart([0, 5.5])
    assert with_shared_load(grid, "pq") is grid


def test_a_load_that_no_line_can_carry_goes_to_the_nearest_generator():
    assert with_shared_load(far_apart([6, 0]), "p").generators.p_mw[1] == pytest.approx(6, abs=0.5)


def test_no_generator_is_taken_beyond_its_limits():
    grid = far_apart([6, 0]).with_generators(p_max_mw=np.array([9, 4.0]))
    assert with_shared_load(grid, "pq") is None


def test_voltages_move_only_under_pq():
    """Through r = 0.1, at most V² / 0.4 arrives."""
    grid = case([bus(1, 3), bus(2, p_mw=2)], [generator(1)], [line(1, 2, r=0.1)])
    grid = grid.with_generators(vm=np.array([0.8]))
    assert with_shared_load(grid, "p") is None
    assert with_shared_load(grid, "pq").generators.vm.tolist() == [1]


def test_an_island_that_has_a_solution_keeps_it():
    buses = [bus(1, 3), bus(2, 2, p_mw=1), bus(3, 3), bus(4, 2, p_mw=1)]
    grid = case(buses, [generator(at) for at in (1, 2, 3, 4)], [line(1, 2, x=1), line(3, 4, x=1)])
    found = with_shared_load(grid.with_generators(p_mw=np.array([0, 0.3, 0, 50])), "p")
    assert found.generators.p_mw[1] == 0.3
    assert 0 < found.generators.p_mw[3] < 2


def test_a_generator_that_holds_its_q_takes_a_reactive_load_that_the_line_cannot():
    """Through x = 1, at most V² / 4 arrives."""
    grid = case([bus(1, 3), bus(2)], [generator(1), generator(2)], [line(1, 2, x=1)])
    grid = grid.with_buses(qd_mvar=np.array([0, 2.0])).with_generators(q_max_mvar=np.full(2, 3.0))
    assert with_shared_load(grid, "p") is None
    assert with_shared_load(grid, "pq").generators.q_mvar[1] == pytest.approx(2, abs=0.25)
