"""The sweep dispatch on the virtual runtime, judged by the plant's own power flow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flock_sim.limits import worst_violation
from gridflock.files.cases import read_case
from gridflock.model.deployment import Deployment
from gridflock.solvers.optimizer import optimize_centrally
from gridflock.studies.optimize import optimize
from tests.support.optima import (
    awkward_microgrid,
    grid_of,
    infeasible_microgrids,
    rebased,
    rows,
    with_random_limits,
)

SINGLE = Deployment(float32=True)


def assert_optimal(result, losses_mw):
    assert result.status == "ok", result.reason
    assert result.losses_mw == pytest.approx(losses_mw, rel=1e-3, abs=1e-7)
    assert worst_violation(result.grid, result.after, 1e-4) is None


@rows()
def test_it_reaches_ipopts_optimum(row, request):
    grid = grid_of(row, request)
    result = optimize(grid, control=row["control"], areas=6 if len(grid.buses) > 100 else "bus")
    assert_optimal(result, row["losses_mw"])
    assert result.iterations <= (6 if "microgrid" in row["case"] else 15)


@rows("microgrid", "feeder")
def test_it_does_so_in_single_precision(row, request):
    result = optimize(grid_of(row, request), control=row["control"], deployment=SINGLE)
    assert_optimal(result, row["losses_mw"])


@pytest.mark.parametrize("areas", [1, "ieee14_4"])
def test_it_does_so_in_areas(areas):
    assert_optimal(optimize("ieee14", control="pq", areas=areas), 0.545384)


@pytest.mark.parametrize("factor", [0.01, 1000])
def test_the_mva_base_does_not_matter(factor):
    assert_optimal(optimize(rebased(read_case("microgrid9_limits"), factor)), 0.091056)


@pytest.mark.parametrize("control", ["p", "pq"])
def test_shared_buses_storage_and_open_limits(control):
    grid = awkward_microgrid()
    result = optimize(grid, control=control)
    assert_optimal(result, optimize_centrally(grid, control).losses_mw)
    assert result.generators[4].p_mw < -0.1  # it absorbs what its neighbour must give


def test_control_p_moves_no_voltage_and_no_reactive_set_point():
    assert [unit.vm for unit in optimize("microgrid9a").generators] == pytest.approx(
        [1.109, 1.1056, 1.1058], abs=1e-12
    )
    assert [unit.q_mvar for unit in optimize("feeder33_dg").generators[1:]] == [0, 0, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda grid: grid.with_branches(r=np.zeros(8)),
        lambda grid: grid.with_buses(pd_mw=np.zeros(9), qd_mvar=np.zeros(9)),
        lambda grid: grid.with_branches(in_service=np.arange(8) != 3),
        lambda grid: grid.with_buses(
            vm_min=np.where(grid.buses.number == 5, 1.08, 0.9),
            vm_max=np.where(grid.buses.number == 5, 1.08, 1.12),
        ),
    ],
    ids=["no losses", "no load", "two islands", "Vmin = Vmax"],
)
def test_degenerate_grids(change):
    grid = change(read_case("microgrid9a"))
    assert_optimal(optimize(grid, control="pq"), optimize_centrally(grid, "pq").losses_mw)


@infeasible_microgrids()
def test_an_infeasible_grid_names_its_limit_and_is_left_alone(fault, grid):
    result = optimize(grid)
    assert result.status == "infeasible"
    assert fault in result.reason
    assert result.losses_mw == pytest.approx(result.initial_losses_mw)


@settings(max_examples=40)
@given(
    size=st.integers(3, 16),
    seed=st.integers(0, 10**6),
    loops=st.sampled_from([0, 0, 2]),
    control=st.sampled_from(["p", "pq"]),
    squeeze=st.sampled_from([1, 1, 0.7]),
)
def test_it_agrees_with_the_central_solver_under_random_limits(size, seed, loops, control, squeeze):
    grid = with_random_limits(size, seed, loops, squeeze)
    central, result = optimize_centrally(grid, control), optimize(grid, control=control)
    assert result.status == central.status
    if squeeze == 1 or central.status == "ok":
        assert_optimal(result, central.losses_mw)


@rows("microgrid", "feeder33_dg", "ieee14")
def test_it_stops_as_near_to_the_optimum_as_the_manual_says(row, request):
    result = optimize(grid_of(row, request), control=row["control"], areas=1)
    assert result.losses_mw == pytest.approx(row["losses_mw"], rel=5e-5)
