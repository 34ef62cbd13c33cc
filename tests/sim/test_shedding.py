"""Against circuits solved by hand.

From 1 p.u. through a resistance r, a load P sees V = (1 + sqrt(1 - 4 r P)) / 2, so the nose is at
P = 1 / 4r. Between two buses held at 1 p.u., a reactance x carries 1 / x at most.
"""

import numpy as np
import pytest

from flock_sim.plant import PowerSystem
from gridflock.files.cases import read_case
from gridflock.model.errors import InputError
from gridflock.studies.estimate import estimate
from gridflock.studies.optimize import optimize
from tests.sim.test_powerflow import bus, case, generator, line

pytestmark = pytest.mark.filterwarnings("error")


def feeder(p_mw=1.0):
    return case([bus(1, 3), bus(2, p_mw=p_mw)], [generator(1)], [line(1, 2, r=0.1)])


def exporter(far_load_mw=0.0):
    buses = [bus(1, 3, p_mw=1), bus(2, 2), bus(3, p_mw=far_load_mw)]
    lines = [line(1, 2, x=0.5), line(1, 3, r=0.1)]
    return case(buses, [generator(1), generator(2, 1)], lines)


@pytest.mark.parametrize("demand_mw", [2.51, 3, 40, 1e6])
def test_four_fifths_of_the_most_that_can_be_carried_is_served(demand_mw):
    system = PowerSystem(feeder())
    for _ in range(3):
        flow = system.settle(demand_mw)
        served_mw = system.served[1] * demand_mw
        assert served_mw == pytest.approx(2, rel=0.01)
        assert flow.converged and system.grid.buses.pd_mw[1] == demand_mw
        assert abs(flow.voltage[1]) == pytest.approx((1 + (1 - 0.4 * served_mw) ** 0.5) / 2)
        assert flow.p_mw[0] == pytest.approx(served_mw + flow.losses_mw)


def test_nothing_is_shed_while_there_is_a_solution():
    system = PowerSystem(feeder())
    assert abs(system.settle(2.499).voltage[1]) == pytest.approx(0.51)
    assert system.served.tolist() == [1, 1]


def test_a_case_with_no_solution_of_its_own_is_lit_at_the_first_scan():
    system = PowerSystem(feeder(4))
    assert not system.flow.converged
    assert system.settle().converged and system.served[1] == pytest.approx(0.5, rel=0.01)


def test_load_returns_at_once_as_far_as_the_margin_and_then_by_steps():
    system, served = PowerSystem(feeder()), []
    for demand_mw in (40, 1.9, 40, 2.4, 2.4, 2.4, 2.4, 2.4):
        system.settle(demand_mw)
        served.append(system.served[1])
    assert served[1] == served[-1] == 1
    assert served[3:7] == pytest.approx(2 / 2.4 + 0.05 * np.arange(4), abs=0.01)


def test_each_island_has_its_own_fate():
    buses = [bus(1, 3), bus(2, p_mw=1.6), bus(3, 2), bus(4, p_mw=1), bus(5, p_mw=1)]
    lines = [line(1, 2, r=0.1), line(3, 4, r=0.1)]
    system = PowerSystem(case(buses, [generator(1), generator(3)], lines))
    system.load_scale[3] = 10
    flow = system.settle()
    assert system.served[[0, 1, 4]].tolist() == [1, 1, 0]
    assert system.served[3] == pytest.approx(0.2, rel=0.01)
    assert np.abs(flow.voltage[[1, 4]]) == pytest.approx([0.8, 0])


def test_too_much_generation_is_curtailed_and_no_load_is_shed():
    system = PowerSystem(exporter(far_load_mw=1))
    system.command(1, 8, 0, 1)
    assert system.settle().p_mw[1] == pytest.approx(1.6, rel=0.01)
    assert system.served.tolist() == [1, 1, 1] and system.grid.generators.p_mw[1] == 8
    system.command(1, 1.5, 0, 1)
    assert system.settle().p_mw[1] == 1.5


def test_too_much_load_in_one_place_and_too_much_generation_in_another():
    system = PowerSystem(exporter(far_load_mw=10))
    system.command(1, 4, 0, 1)
    assert system.settle().p_mw[1] == pytest.approx(1.6, rel=0.01)
    assert system.served[2] == pytest.approx(0.2, rel=0.01)


def test_too_much_load_curtails_no_generator():
    grid = read_case("ieee14")
    system = PowerSystem(grid)
    flow = system.settle(40)
    assert flow.p_mw[1:].tolist() == grid.generators.p_mw[1:].tolist()
    assert np.abs(flow.voltage[grid.generator_rows]) == pytest.approx(grid.generators.vm)


def test_a_negative_load_is_curtailed_as_generation():
    buses = [bus(1, 3, p_mw=1), bus(2, p_mw=-10)]
    system = PowerSystem(case(buses, [generator(1)], [line(1, 2, x=0.1)]))
    system.settle()
    assert system.served == pytest.approx([1, 0.4], rel=0.01)  # the nose is at 1 / 2x


def test_a_voltage_that_cannot_be_held_leaves_nobody_dark():
    buses = [bus(1, 3, p_mw=1), bus(2, 2)]
    system = PowerSystem(case(buses, [generator(1), generator(2)], [line(1, 2, 0.1, 0.01)]))
    system.command(1, 0, 0, 1.1)
    assert system.settle().voltage.all() and system.served.tolist() == [1, 1]


def test_a_warm_start_does_not_stay_on_a_low_voltage_solution():
    """With P = 0 and Q drawn through x, V = (1 +- sqrt(1 - 4 x k Q)) / 2k, where k = 1 - x B."""
    grid = case([bus(1, 3), bus(2)], [generator(1)], [line(1, 2, x=0.1)])
    grid = grid.with_buses(qd_mvar=np.array([0, 1.0]), bs_mvar=np.array([0, 5.0]))
    system = PowerSystem(grid)
    assert system.settle().converged
    system.flow.voltage[1] = 0.95  # just below the nose, from where Newton's method finds 0.8
    assert abs(system.settle(4.8).voltage[1]) == pytest.approx(1.2)


def test_a_study_refuses_what_has_no_solution(monkeypatch):
    with pytest.raises(InputError, match="no solution"):
        estimate(feeder(3), method="central")
    assert optimize(feeder(3), method="central").status != "ok"
    command = PowerSystem.command
    monkeypatch.setattr(PowerSystem, "command", lambda self, row, *_: command(self, row, 8, 0, 1))
    result = optimize(exporter(), method="central")
    assert (result.status, result.losses_mw) == ("not converged", None)
