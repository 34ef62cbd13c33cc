"""Small grids that stand for a kind of trouble, against IPOPT, PYPOWER and pandapower."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flock_sim.grid import PQ, PV, SLACK
from flock_sim.limits import worst_violation
from gridflock import Deployment, estimate, optimize, powerflow, read_case, run
from tests.support.metering import small_grid
from tests.support.watching import watch_file

FAULTS = Path(__file__).parents[2] / "data" / "faults"
UNSOLVABLE = FAULTS / "unsolvable_as_stored.m"

both_methods = pytest.mark.parametrize("method", ["central", "sweep"])


@pytest.mark.parametrize("name", ["blank.csv", "sigma_inf.csv"])
def test_a_dead_meter_is_left_out(name):
    result = estimate(FAULTS / "three_buses.m", FAULTS / name)
    assert [bus.vm for bus in result.buses] == pytest.approx([1.02, 1.014335, 1.011164], abs=1e-6)


def test_a_product_in_the_costs_does_not_matter():
    assert powerflow(FAULTS / "cost_product.m").losses_mw == pytest.approx(0.0116867, abs=1e-7)


@both_methods
def test_a_stored_point_with_no_power_flow_is_only_a_hint(method):
    result = optimize(UNSOLVABLE, method=method, control="pq")
    assert result.losses_mw == pytest.approx(0.220756, rel=2e-4)
    assert "load shared" in result.warnings[0]


def behind_a_resistance(load_mw):
    """Through r = 0.1 p.u., at most V² / 0.4 arrives. Sharing tries no voltage above 1.1 p.u."""
    grid = small_grid([(1, 2)], [1e-3]).with_branches(r=np.array([0.1]))
    return grid.with_buses(
        pd_mw=np.array([0, load_mw]), qd_mvar=np.zeros(2),
        vm_min=np.full(2, 0.5), vm_max=np.full(2, 1.3),
    )  # fmt: skip


@pytest.fixture
def no_central_solver(monkeypatch):
    monkeypatch.delattr("gridflock.solvers.optimizer.optimize_centrally")


@pytest.mark.usefixtures("no_central_solver")
def test_the_nodes_find_their_own_start_by_way_of_a_lighter_load():
    result = optimize(behind_a_resistance(400.0), control="pq")
    assert result.losses_mw == pytest.approx(250, rel=1e-3)  # 5 p.u. of current, from 1.3 to 0.8
    assert "lighter load" in result.warnings[0]


@pytest.mark.usefixtures("no_central_solver")
def test_the_nodes_say_so_where_there_is_no_start():
    result = optimize(behind_a_resistance(430.0), control="pq")
    assert (result.status, result.losses_mw) == ("not converged", None)
    assert "no power flow" in result.reason


def test_the_central_method_needs_no_start_to_call_a_load_infeasible():
    result = optimize(behind_a_resistance(430.0), method="central", control="pq")
    assert result.status == "infeasible"


def test_the_power_flow_is_of_the_case_as_stored():
    result = powerflow(UNSOLVABLE)
    assert result.status == "not converged"
    assert "as stored has no solution" in result.reason


def test_readings_are_simulated_at_a_found_point():
    result = estimate(UNSOLVABLE, noise=0)
    assert (result.status, result.buses[0].vm) == ("ok", pytest.approx(1))


def test_a_run_starts_from_a_found_point():
    result = run(UNSOLVABLE, control="pq", deployment=Deployment(runtime="virtual"))
    assert result.initial_losses_mw < 0.5  # all of the load on one line loses 0.55 MW
    assert result.losses_mw == pytest.approx(0.220756, rel=0.02)


@pytest.mark.parametrize("name", ["case3_lmbd", "case39_epri__api", "case179_goc"])
def test_pglib_cases_with_no_power_flow_as_stored(shared, name):
    grid = read_case(shared / "pglib" / f"pglib_opf_{name}.m")
    result = optimize(grid, method="central", control="pq")
    assert (powerflow(grid).status, result.status) == ("not converged", "ok")
    assert worst_violation(result.grid, result.after, 1e-6) is None


@both_methods
@pytest.mark.parametrize(
    ("name", "losses_mw"), [("ext_grid", 0.039686), ("gen", 0.029784), ("xward", 0.037988)]
)
def test_a_fixed_voltage_stays(method, name, losses_mw):
    result = optimize(FAULTS / f"fixed_{name}.json", method=method, control="pq")
    assert result.losses_mw == pytest.approx(losses_mw, rel=1e-4)


@pytest.mark.parametrize("control", ["p", "pq"])
def test_a_closed_switch_in_the_central_optimizer(control):
    result = optimize(FAULTS / "bus_switch.json", method="central", control=control)
    assert (result.status, result.losses_mw) == ("ok", pytest.approx(0.0070545, abs=1e-7))


@both_methods
@pytest.mark.parametrize(("control", "bus_type"), [("p", PQ), ("pq", PQ), ("pq", PV)])
def test_infeasible_names_the_voltage_and_not_a_fixed_unit(method, control, bus_type):
    grid = read_case(FAULTS / "weak_lateral.m").with_buses(type=np.array([SLACK, PQ, bus_type]))
    grid = grid.with_buses(vm_max=np.array([1, 1.1, 1.1]))  # so that "pq" cannot raise the slack
    result = optimize(grid, method=method, control=control)
    named, _, best = result.reason.partition(": the best that can be reached is ")
    assert named.endswith("no dispatch keeps the voltage limit Vmin at bus 3 (0.9 p.u.)")
    assert float(best.removesuffix(" p.u.")) == pytest.approx(0.828, abs=5e-4)


def with_angle_limit(degrees):
    grid = read_case(FAULTS / "angle_limit.m")
    return replace(grid, angle_limits=(grid.angle_limits[0]._replace(max_deg=degrees),))


@both_methods
def test_an_angle_limit_that_no_dispatch_keeps_is_named(method):
    """IPOPT finds none either."""
    result = optimize(FAULTS / "angle_limit.m", method=method, control="pq")
    assert result.status == "infeasible"
    assert "no dispatch keeps the angle limit of line 1-2 (2 degrees)" in result.reason


@both_methods
def test_an_angle_limit_is_kept(method):
    """Without it, the optimum has 3.83 degrees."""
    result = optimize(with_angle_limit(3.7), method=method, control="pq")
    assert np.angle(result.after.voltage[1], deg=True) == pytest.approx(-3.7, abs=2e-3)
    assert result.losses_mw == pytest.approx(0.744572, rel=2e-4)  # IPOPT's
    assert "the angle limit of line 1-2 (3.7 degrees)" in result.binding
    assert (result.reason, result.warnings) == ("", [])


def test_a_run_keeps_an_angle_limit_by_a_margin(tmp_path):
    case = tmp_path / "grid.m"
    case.write_text((FAULTS / "angle_limit.m").read_text().replace("-2\t2;", "-2\t3.75;"))
    _, scans = watch_file(case, duration_s=12, control="pq")
    angles = [-np.angle(scan.flow.voltage[1], deg=True) for scan in scans[-4:]]
    assert 3.7 < min(angles) <= max(angles) < 3.745


def test_a_method_that_breaks_an_angle_limit_has_it_named_beside_the_json():
    command = "optimize", FAULTS / "angle_limit.m", "--method", "tracing", "--json"
    done = subprocess.run(
        [sys.executable, "-m", "gridflock", *command], capture_output=True, text=True
    )
    broken = "line 1-2 is at 4.65 degrees against its angle limit of 2"
    assert json.loads(done.stdout)["reason"] == broken
    assert broken in done.stderr


def test_a_run_names_the_angle_limit_that_it_ends_beyond(caplog):
    result = run(FAULTS / "angle_limit.m", duration_s=2, deployment=Deployment(runtime="virtual"))
    assert "no dispatch keeps the angle limit of line 1-2 (2 degrees)" in result.alarms
    assert "against its angle limit of 2" in caplog.text


def test_a_held_q_outside_its_limits_and_reversed_limits_are_named():
    grid = read_case("microgrid9a")
    grid = grid.with_buses(type=np.where(grid.buses.number == 3, 1, grid.buses.type))
    grid = grid.with_generators(q_mvar=np.array([0, 0, 2.5]), p_min_mw=np.array([0, 4.5, 0]))
    assert optimize(grid, method="central").warnings[:2] == [
        "Pmin is above Pmax for the generator at bus 2",
        "the Q that is held lies outside its limits, and is moved to the nearer one, for the"
        " generator at bus 3",
    ]
