import numpy as np
import pytest
from scipy.optimize import minimize

from flock_sim.limits import binding_limits, worst_violation
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from gridflock.files.cases import read_case
from gridflock.solvers.loss_program import LossProgram
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.optima import awkward_microgrid, grid_of, infeasible_microgrids, rebased, rows


def applied(grid, found):
    grid = grid.with_generators(p_mw=found.p_mw, q_mvar=found.q_mvar, vm=found.vm)
    return grid, solve_flow(grid)


@rows()
def test_it_matches_ipopt(row, request):
    grid = grid_of(row, request)
    found = optimize_centrally(grid, row["control"])
    grid, flow = applied(grid, found)
    assert found.status == "ok"
    assert flow.losses_mw == pytest.approx(row["losses_mw"], rel=1e-4)
    assert worst_violation(grid, flow, 1e-6) is None


@pytest.mark.parametrize("factor", [0.01, 1000])
def test_the_mva_base_does_not_matter(factor):
    found = optimize_centrally(rebased(read_case("ieee14"), factor), "pq")
    assert found.losses_mw == pytest.approx(0.545384, rel=1e-5)


def test_it_matches_a_search_over_the_plants_own_power_flow():
    grid = awkward_microgrid()

    def losses(totals):
        p_mw = np.array([0, *totals, 0, 0, 0])
        return solve_flow(grid.with_generators(p_mw=p_mw)).losses_mw

    best = minimize(losses, [2, 0.5], bounds=[(1.2, 5), (-0.2, 0.9)], options={"ftol": 1e-14})
    grid, flow = applied(grid, optimize_centrally(grid, "p"))
    assert flow.losses_mw == pytest.approx(best.fun, rel=1e-6)
    assert worst_violation(grid, flow, 1e-6) is None


def test_the_derivatives_match_finite_differences():
    grid = awkward_microgrid().with_branches(rate_mva=np.ones(8))
    program = LossProgram(grid, build_network(grid), "pq", solve_flow(grid).voltage)
    random, x = np.random.default_rng(1), program.start
    weights, step = random.normal(size=len(program.low)), random.normal(size=len(x)) * 1e-5
    (slopes, functions, unknowns), (bends, one, other) = program.derivatives(x, weights)
    behind, here, ahead = (program.values(x + share * step) for share in (-1, 0, 1))
    predicted = np.bincount(functions, slopes * step[unknowns])
    assert predicted == pytest.approx((ahead - behind) / 2, rel=1e-4, abs=1e-11)
    bend = weights @ (ahead - 2 * here + behind)
    assert bends @ (step[one] * step[other]) == pytest.approx(bend, rel=1e-4)


@infeasible_microgrids()
def test_an_infeasible_grid_names_its_limit_and_keeps_its_set_points(fault, grid):
    found = optimize_centrally(grid)
    assert found.status == "infeasible"
    assert fault in found.reason
    assert found.p_mw.tolist() == grid.generators.p_mw.tolist()


def test_a_load_beyond_voltage_collapse_is_infeasible():
    grid = read_case("feeder33")
    assert optimize_centrally(grid.with_buses(pd_mw=grid.buses.pd_mw * 8)).status == "infeasible"


def test_it_lists_the_limits_that_the_case_says_bind():
    found = optimize_centrally(read_case("microgrid9_limits"))
    assert [limit.describe() for limit in found.binding] == [
        "Pmax of the generation at bus 3 (1.2 MW)",
        "the current limit of line 5-8 (1.1 MVA)",
    ]


def test_what_cannot_move_does_not_bind():
    grid = read_case("feeder33")  # its slack has Vmin = Vmax
    grid = grid.with_buses(vm_min=np.where(grid.buses.number == 1, 1, 0.9))
    assert binding_limits(grid, solve_flow(grid), "pq") == ()


def test_the_worst_violation_is_the_feeders_far_end():
    grid = read_case("feeder33").with_buses(vm_min=np.full(33, 0.95))
    worst = worst_violation(grid, solve_flow(grid))
    assert (worst.kind, worst.side, worst.bus) == ("v", "min", 18)
    assert worst.excess_pu == pytest.approx(0.95 - 0.9131, abs=1e-4)
